"""A client coreset (Theorem 8 of the planar schemes): a few reweighted clients that cost plans as all do."""

import math

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets

# The constant that the theorem leaves open, chosen by measurement.
DRAWS_FACTOR = 0.5
# Each cluster holds at least 1 / (2 · clusters) of the sensitivity, so this many draws cannot miss one.
_LEAST_DRAWS_PER_CLUSTER = 4


def coreset_size(k: int, epsilon: float, client_count: int) -> int:
    """The number of draws, O(k · log n / ε²)."""
    return math.ceil(DRAWS_FACTOR * k * math.log(max(client_count, 3)) / epsilon**2)


def client_coreset(
    weights: Floats, cluster: Indices, distance: Floats, size: int, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Sample clients by sensitivity (Feldman and Langberg); return them, ascending, and their new weights.

    ``cluster`` and ``distance`` give each client's site and trip in a rough solution; clients that it misses
    (-1, ``inf``) form one more cluster. At most ``size`` clients are kept, or four for each cluster if that
    is more. Every cluster keeps its total weight.
    """
    clients = np.flatnonzero(weights > 0).astype(np.int32)
    labels, group = np.unique(cluster[clients], return_inverse=True)
    size = max(size, _LEAST_DRAWS_PER_CLUSTER * len(labels))
    weight = weights[clients]
    if len(clients) <= size:
        return clients, weight

    trip = np.nan_to_num(distance[clients], posinf=0.0)
    group_weight = np.bincount(group, weight)
    sensitivity = weight / (group_weight[group] * len(labels))
    if (cost := (weight * trip).sum()) > 0:
        sensitivity += weight * trip / cost

    draws = _stratified_draws(sensitivity, np.lexsort((rng.random(len(clients)), trip, group)), size, rng)
    kept = np.flatnonzero(draws)
    estimate = draws[kept] * weight[kept] / sensitivity[kept]
    scale = group_weight[group[kept]] / np.bincount(group[kept], estimate)[group[kept]]
    return clients[kept], estimate * scale


def _stratified_draws(mass: Floats, order: Offsets, size: int, rng: np.random.Generator) -> Indices:
    """How often each item is hit by one independent draw from each of ``size`` equal slices of the mass."""
    reached = np.cumsum(mass[order])
    hits = np.searchsorted(reached, (np.arange(size) + rng.random(size)) * (reached[-1] / size))
    return np.bincount(order[np.minimum(hits, len(order) - 1)], minlength=len(mass)).astype(np.int32)
