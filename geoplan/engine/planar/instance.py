"""Clients and sites on a plane graph: what every scheme is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geoplan.arrays import Floats, Indices, Mask
from geoplan.engine.control import Control
from geoplan.engine.costs import Costs, indices
from geoplan.engine.graph import Graph
from geoplan.engine.matrix_costs import MatrixCosts, kept
from geoplan.engine.planar.local_search import REPEATS, objective_of
from geoplan.engine.planar.plane import Plane
from geoplan.engine.problem import Problem
from geoplan.engine.road_costs import RoadCosts


class Selection(NamedTuple):
    """A scheme's sites, as positions among the instance's, and the size of each of its stages."""

    sites: Indices
    details: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Instance:
    """Weighted clients and sites, as vertices of an undirected ``graph``, and the compulsory sites.

    ``penalty`` is the price per unit of weight of reaching no open site.
    """

    graph: Graph
    clients: Indices
    weights: Floats
    sites: Indices
    required: Mask
    penalty: float

    @staticmethod
    def on(plane: Plane, clients: Indices, weights: Floats, sites: Indices, required: Mask) -> "Instance":
        """Merge the clients of one vertex, and leave out those with no weight or no site on their island."""
        total = np.bincount(clients, weights, plane.vertex_count)
        served = indices(np.flatnonzero((total > 0) & np.isin(plane.component, plane.component[sites])))
        islands = np.bincount(np.unique(plane.component[served], return_inverse=True)[1], total[served])
        # Dear enough that serving the lightest island comes before any saving of travel.
        penalty = (plane.length.sum() + 1) * islands.sum() / islands.min() if len(islands) > 1 else np.inf
        return Instance(plane.graph, served, total[served], sites, required, float(penalty))

    @cached_property
    def costs(self) -> RoadCosts:
        return RoadCosts(self.graph, self.clients, self.sites)

    def problem(self, k: int | None, *, opening: float = 0.0, memory: float = 0.0) -> Problem:
        """At most ``k`` sites. The costs are held as a matrix if one is worth keeping in ``memory``."""
        count = len(self.sites)
        penalty = np.full(len(self.clients), self.penalty + opening / self.weights.min(initial=np.inf))
        k = None if k is None else min(k, count)
        opening_costs, excluded = np.full(count, opening), np.zeros(count, bool)
        return Problem(self._held(memory), self.weights, k, opening_costs, penalty, self.required, excluded)

    def _held(self, memory: float) -> Costs:
        if len(self.clients) >= len(self.sites):
            return kept(self.costs, memory)
        # Distances are the same both ways, so the searches start from the side that has fewer.
        turned = kept(RoadCosts(self.graph, self.sites, self.clients), memory)
        return MatrixCosts(turned.matrix.T) if isinstance(turned, MatrixCosts) else self.costs

    def with_sites(self, positions: Indices) -> "Instance":
        return replace(self, sites=self.sites[positions], required=self.required[positions])

    def connection_cost(self, sites: Indices) -> float:
        """Σ weight × distance to the nearest of ``sites``, over the clients that they reach."""
        trips = self.costs.nearest(sites)[1]
        return float(self.weights @ np.nan_to_num(trips, posinf=0.0))


def best_of_repeats(
    problem: Problem, attempt: Callable[[np.random.Generator], Selection], control: Control
) -> Selection:
    """Run a scheme several times on fresh random draws, and keep the cheapest choice for ``problem``."""
    found = []
    for rng in np.random.default_rng(control.seed).spawn(REPEATS):
        found.append(attempt(rng))
        if control.expired:
            break
    best = min(found, key=lambda selection: objective_of(problem, selection.sites))
    return Selection(best.sites, {**best.details, "repeats": len(found)})
