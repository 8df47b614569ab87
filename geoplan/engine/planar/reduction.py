"""Theorem 1 from end to end: a rough solution, the client coreset, then the facility coreset."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from geoplan._util.arrays import Indices, indices
from geoplan.engine.control import Control
from geoplan.engine.planar.facility_coreset import FacilityCoreset, facility_coreset
from geoplan.engine.planar.instance import Instance
from geoplan.engine.planar.portals import Scale
from geoplan.engine.pmedian.client_coreset import client_coreset, coreset_size
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.routing.paths import shortest_forest
from geoplan.routing.plane import Plane

R = TypeVar("R")

# Finer levels than this would only cost time: they already keep nearly every facility.
_FINEST_LEVELS = 0.005


@dataclass(frozen=True, eq=False)
class Reduction:
    """A smaller instance with nearly the same best ``k`` sites. Its sites are ``kept`` of the original's.

    ``coreset`` is None, and every site is kept, with under three vertices, no time, or a rough cost of 0.
    """

    instance: Instance
    k: int
    kept: Indices
    coreset: FacilityCoreset | None

    @property
    def details(self) -> dict[str, Any]:
        built = self.coreset
        return {
            "client_coreset": len(self.instance.clients),
            "branching_nodes": len(built.diagram.branching) if built else 0,
            "diamonds": len(built.diagram.corners) if built else 0,
            "portals": len(built.portals.reach) if built else 0,
            "facility_coreset": len(self.kept),
        }


def reduce_instance(
    plane: Plane, instance: Instance, k: int, epsilon: float, rng: np.random.Generator, control: Control
) -> Reduction:
    """Reduce for plans of up to ``k`` sites. The compulsory sites are always kept."""
    rough = rough_solution(instance, k, rng)
    cluster, trip = instance.costs.nearest(rough)
    size = coreset_size(k, epsilon, len(instance.clients))
    clients, weights = client_coreset(instance.weights, cluster, trip, size, rng)
    sampled = instance.with_clients(clients, weights)

    # Profiles are distances on the plane graph, so their unit is measured there too.
    reached = cluster >= 0
    on_plane = shortest_forest(plane.graph, instance.sites[rough]).cost[instance.clients[reached]]
    mean_trip = float(np.average(on_plane, weights=instance.weights[reached])) if reached.any() else 0.0
    if plane.vertex_count < 3 or mean_trip == 0 or control.expired:
        return Reduction(sampled, k, np.arange(len(instance.sites), dtype=np.int32), None)

    step = max(epsilon, _FINEST_LEVELS)
    coreset = facility_coreset(plane, sampled.clients, instance.sites, Scale(step * mean_trip, step), control)
    kept = indices(np.union1d(coreset.kept, np.flatnonzero(instance.required)))
    if np.isfinite(instance.penalty):
        # Roads that only cross are joined on the plane, so a stand-in may not reach what its facility did.
        stranded = clients[(sampled.costs.nearest(kept)[0] < 0) & reached[clients]]
        kept = indices(np.union1d(kept, cluster[stranded]))
    return Reduction(sampled.with_sites(kept), k, kept, coreset)


def once_for_each_coreset(search: Callable[[Reduction], R]) -> Callable[[Reduction], R]:
    """For a search with no draws of its own. Where the coresets drop nothing, every run has the same ones."""
    found: dict[tuple[int, bytes, bytes, bytes], R] = {}

    def remembering(reduction: Reduction) -> R:
        small = reduction.instance
        key = reduction.k, reduction.kept.tobytes(), small.clients.tobytes(), small.weights.tobytes()
        if key not in found:
            found[key] = search(reduction)
        return found[key]

    return remembering


def rough_solution(instance: Instance, k: int, rng: np.random.Generator) -> Indices:
    """Sites drawn near the clients that those before serve worst.

    With k draws this can cost log k times the optimum; twice as many bring it down to about the optimum, and
    neither coreset needs it to have only k sites.
    """
    return Seeder(instance.problem(2 * k), rng).first_plan(None)
