"""Improve a plan region by region, on an r-division of the Voronoi graph of its own sites.

With the boundary sites held open no client leaves its region (Claim 4), so each region is searched alone on
its own small piece of the roads. The roads need not be planar or undirected.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Indices, Mask, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.planar.division import contracted_graph, divide
from geoplan.engine.planar.local_search import objective_of
from geoplan.engine.pmedian.descent import descend, first_incumbent
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.problem import Problem
from geoplan.routing.graph import Graph


class _District(NamedTuple):
    """A region's problem, its open sites, and which of the whole problem's sites it chooses among."""

    problem: Problem
    start: Indices
    candidates: Indices


def improve_by_regions(problem: Problem, sites: Indices, r: int, control: Control) -> Indices:
    """``sites`` after swaps within regions of at most ``r`` of them. The problem must have ``RoadCosts``.

    The boundary sites stay where they are, so call it again with another ``r`` to move those too.
    """
    costs = problem.costs
    assert isinstance(costs, RoadCosts)
    outward = costs.graph.reversed() if costs.direction == "inbound" else costs.graph
    contracted, cell = contracted_graph(outward, costs.site_nodes[sites])
    division = divide(contracted, r, math.inf, control)
    held = problem.required.copy()
    held[sites[division.boundary]] = True
    # A candidate in a boundary cell goes to one region only, so that no two regions can open the same.
    owner = np.append(division.owner, -1)[cell[costs.site_nodes]]
    districts = [
        _district(
            problem, costs, np.isin(cell, region.vertices), owner == number, sites[region.vertices], held
        )
        for number, region in enumerate(division.regions)
    ]
    plans = [_swap(control, district) for district in districts]
    joined = np.unique(np.concatenate([d.candidates[plan] for d, plan in zip(districts, plans, strict=True)]))
    # Two regions may both count on winning the clients of one boundary cell.
    better = len(joined) == len(sites) and objective_of(problem, joined) < objective_of(problem, sites)
    return joined if better else sites


def induced(graph: Graph, inside: Mask) -> tuple[Graph, Indices]:
    """The subgraph on the nodes ``inside``, and each node's number in it. The others share a bare one."""
    count = int(inside.sum())
    place, tail = indices(np.where(inside, np.cumsum(inside) - 1, count)), graph.tail
    arcs = inside[tail] & inside[graph.head]
    return Graph.from_arcs(count + 1, place[tail[arcs]], place[graph.head[arcs]], graph.cost[arcs]), place


def _district(
    problem: Problem, costs: RoadCosts, inside: Mask, owned: Mask, sites: Indices, held: Mask
) -> _District:
    graph, place = induced(costs.graph, inside)
    clients = np.flatnonzero(inside[costs.client_nodes])
    candidates = indices(np.union1d(np.flatnonzero(owned & ~held), sites))
    local = Problem(
        RoadCosts(
            graph, place[costs.client_nodes[clients]], place[costs.site_nodes[candidates]], costs.direction
        ),
        problem.weights[clients],
        len(sites),
        problem.opening[candidates],
        problem.penalty[clients],
        held[candidates],
        problem.excluded[candidates],
    )
    return _District(local, indices(np.searchsorted(candidates, sites)), candidates)


def _swap(control: Control, district: _District) -> Indices:
    """The default engine's own first descent, which swaps among sampled sites."""
    seeder = Seeder(district.problem, np.random.default_rng(control.seed))
    incumbent = first_incumbent(seeder, control, district.start)
    descend(incumbent, seeder)
    return incumbent.sites
