"""Clients and sites on a plane graph: what every scheme is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.kernels import spans
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.planar.local_search import REPEATS, objective_of
from geoplan.engine.problem import Problem
from geoplan.routing.graph import Graph
from geoplan.routing.plane import Plane

_MOST_ENTRIES_HELD = 32_000_000
_NODES_BETWEEN_CHECKS = 8_000_000


class Selection(NamedTuple):
    """A scheme's sites, as positions among the instance's, and the size of each of its stages."""

    sites: Indices
    details: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Instance:
    """Weighted clients and sites, as vertices of an undirected plane ``graph``, and the compulsory sites.

    Attributes
    ----------
    costs, matrix
        The trips by which sites are chosen: on ``graph``, as in the paper, or on the real roads.
    penalty
        The cost per unit of weight of reaching no open site.
    """

    graph: Graph
    clients: Indices
    weights: Floats
    sites: Indices
    required: Mask
    costs: RoadCosts
    penalty: float = np.inf
    matrix: MatrixCosts | None = None

    @staticmethod
    def on(
        plane: Plane,
        clients: Indices,
        weights: Floats,
        sites: Indices,
        required: Mask,
        roads: RoadCosts | None = None,
    ) -> "Instance":
        """Merge the clients of one place. ``roads`` has the real trips between the same points."""
        costs = RoadCosts(plane.graph, clients, sites) if roads is None else roads
        _, first, place = np.unique(costs.client_nodes, return_index=True, return_inverse=True)
        each = Instance(plane.graph, clients, weights, sites, required, costs)
        return each.with_clients(indices(first), np.bincount(place, weights).astype(np.float64)).reachable()

    def reachable(self) -> "Instance":
        """Only the clients that have weight and that a site reaches, with a penalty for leaving them."""
        group, _, reaches = self.costs.reach_groups()
        served = indices(np.flatnonzero((self.weights > 0) & (reaches.sum(axis=1)[group] > 0)))
        groups, island = np.unique(group[served], return_inverse=True)
        islands, penalty = np.bincount(island, self.weights[served]), np.inf
        if not reaches[groups].all():
            # Dear enough that serving the lightest island comes before any saving of travel.
            penalty = (self.costs.longest() + 1) * islands.sum() / islands.min()
        return replace(self.with_clients(served, self.weights[served]), penalty=float(penalty))

    def problem(self, k: int | None, *, opening: float = 0.0) -> Problem:
        """At most ``k`` sites. The compulsory ones are open in any case, and so cost nothing."""
        count = len(self.sites)
        penalty = np.full(len(self.clients), self.penalty + opening / self.weights.min(initial=np.inf))
        k = None if k is None else min(k, count)
        opening_costs, excluded = np.where(self.required, 0.0, opening), np.zeros(count, bool)
        costs = self.costs if self.matrix is None else self.matrix
        return Problem(costs, self.weights, k, opening_costs, penalty, self.required, excluded)

    def with_matrix(self, control: Control) -> "Instance":
        """The same with its costs as a matrix, if there is the memory and the time to make one."""
        clients, sites = self.costs.shape
        # Without a matrix every search starts from a site, which is slow where clients are far fewer.
        most = np.inf if 4 * clients < sites else _MOST_ENTRIES_HELD
        if self.matrix is not None or clients * sites > min(most, control.memory / 24):
            return self
        # One search fills a whole row or column, so the searches start from the side that has fewer.
        turned = clients < sites
        plain = self.costs.transposed() if turned else self.costs
        costs = plain.preprocessed(plain.shape[1], control)
        matrix, sources = np.empty(self.costs.shape), np.arange(costs.shape[1], dtype=np.int32)
        for run in spans(len(sources), 1 + len(sources) * plain.graph.node_count // _NODES_BETWEEN_CHECKS):
            if control.expired:
                return self
            (matrix.T if turned else matrix)[:, run] = costs.dense(sources[run])
        return replace(self, matrix=MatrixCosts(matrix))

    def with_sites(self, positions: Indices) -> "Instance":
        costs, matrix = self.costs, self._part(positions, axis=1)
        costs = costs.between(costs.client_nodes, costs.site_nodes[positions], costs.direction)
        return replace(
            self, sites=self.sites[positions], required=self.required[positions], costs=costs, matrix=matrix
        )

    def with_clients(self, positions: Indices, weights: Floats) -> "Instance":
        costs, matrix = self.costs.of_clients(positions), self._part(positions, axis=0)
        return replace(self, clients=self.clients[positions], weights=weights, costs=costs, matrix=matrix)

    def _part(self, positions: Indices, axis: int) -> MatrixCosts | None:
        if self.matrix is None or np.array_equal(positions, np.arange(self.matrix.shape[axis])):
            return self.matrix
        return MatrixCosts(self.matrix.matrix.take(positions, axis))

    def connection_cost(self, sites: Indices) -> float:
        """Σ weight × trip to the nearest of ``sites``, over the clients that they reach."""
        trips = self.costs.nearest(sites)[1]
        return float((self.weights * np.nan_to_num(trips, posinf=0.0)).sum())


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
