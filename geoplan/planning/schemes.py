"""A planar scheme from end to end: onto the planarised roads, and back for repair and proof."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoplan._util.arrays import Indices, indices
from geoplan._util.progress import stage
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.planar.bicriteria import bicriteria
from geoplan.engine.planar.coreset_search import coreset_search
from geoplan.engine.planar.eptas import eptas
from geoplan.engine.planar.fpt import fpt
from geoplan.engine.planar.instance import Instance, Selection
from geoplan.engine.planar.repair import SCHEME_SHARE_OF_TIME, repaired
from geoplan.engine.planar.scope import check_scope
from geoplan.engine.request import Request
from geoplan.errors import InputError
from geoplan.ingest.planarise.crossings import PlaneStreets, plane_streets
from geoplan.planning.cost_model import once_for_each_study
from geoplan.planning.question import Question
from geoplan.planning.travel.roads import RoadTravel
from geoplan.routing.plane import Plane

# Up to this many searches, one matrix for all runs and questions is quicker than one for each coreset.
_SEARCHES_WORTH_SHARING = 2000


@dataclass(eq=False)
class PlanarStudy:
    """The planarised roads with a vertex at each demand point and candidate, and all those as instances.

    Attributes
    ----------
    on_plane, on_roads
        With the plane graph's costs, and with the real ones.
    rows
        For each client of ``on_roads``, a row of the demand that lies there.
    """

    drawn: PlaneStreets
    plane: Plane
    on_plane: Instance
    on_roads: Instance
    rows: Indices

    @staticmethod
    def of(travel: RoadTravel) -> "PlanarStudy":
        demand, candidates, streets = (
            travel.placement.demand,
            travel.placement.candidates,
            travel.roads._streets,
        )
        vertex = np.concatenate([demand.node, candidates.node]).astype(np.int32)
        between = vertex >= len(streets.junction_id)
        street = np.concatenate([demand.street, candidates.street])[between]
        fraction = np.concatenate([demand.fraction, candidates.fraction])[between]
        drawn, vertex[between] = plane_streets(streets).cut_at(street, fraction)
        plane, (clients, sites) = drawn.measured(streets, travel.metric), np.split(vertex, [len(demand.node)])
        points = plane, clients, travel.weights, sites, np.zeros(len(sites), bool)
        on_roads = Instance.on(*points, travel.road_costs)
        nodes, first = np.unique(demand.node, return_index=True)
        rows = indices(first[np.searchsorted(nodes, on_roads.costs.client_nodes)])
        return PlanarStudy(drawn, plane, Instance.on(*points), on_roads, rows)

    def whole(self, planar_costs: bool, costs: Costs, control: Control) -> Instance:
        """One of the two instances, with a matrix if that is worth sharing. ``costs`` may already be one."""
        if not 0 < min(self.on_plane.costs.shape) <= _SEARCHES_WORTH_SHARING:
            return self.on_plane if planar_costs else self.on_roads
        if planar_costs:
            self.on_plane = self.on_plane.with_matrix(control)
            return self.on_plane
        if self.on_roads.matrix is None and isinstance(costs, MatrixCosts):
            self.on_roads = replace(self.on_roads, matrix=MatrixCosts(costs.matrix[self.rows]))
        self.on_roads = self.on_roads.with_matrix(control)
        return self.on_roads


def _posed(whole: Instance, request: Request, price: float) -> Instance:
    """The request's allowed sites and the clients that they reach, at ``price`` for a unit of travel."""
    priced = replace(whole, weights=price * whole.weights, required=request.required)
    return priced.with_sites(request.allowed).reachable()


@once_for_each_study
def _planarised(travel: RoadTravel) -> PlanarStudy:
    with stage("Planarising the roads"):
        return PlanarStudy.of(travel)


def solve_by_scheme(
    question: Question, costs: Costs, request: Request, control: Control, executor: Any
) -> Answer:
    travel, method, epsilon = question.travel, question.method, question.arguments["epsilon"]
    if not isinstance(travel, RoadTravel):
        raise InputError(
            f"method={method!r} works on the roads, but this study's trips come from a travel table. "
            "Use method='auto'."
        )
    check_scope(method, request, epsilon)
    began = time.perf_counter()
    step = control.for_step(share_of_time=SCHEME_SHARE_OF_TIME)
    planar = _planarised(travel)
    plane, allowed, planarised = planar.plane, request.allowed, time.perf_counter()

    planar_costs = question.arguments["planar_costs"]
    # Both legs of a round trip are equally long on an undirected graph.
    planar_price = request.rate * (2 if travel.direction == "round-trip" else 1)
    with stage(f"Running the {method} scheme"):
        whole = planar.whole(planar_costs, costs, step)
        instance = _posed(whole, request, planar_price if planar_costs else request.rate)
        selection = _select(method, plane, instance, request, epsilon, step, executor)
    on_plane = _posed(replace(planar.on_plane, matrix=None), request, planar_price)
    sites = allowed[selection.sites]
    details = {
        "planar_vertices": plane.vertex_count,
        "planar_edges": len(plane.length),
        "crossings": planar.drawn.crossings,
        "planar_clients": len(on_plane.clients),
        "planar_candidates": len(allowed),
        **selection.details,
        "planar_objective": float(request.opening[sites].sum() + on_plane.connection_cost(selection.sites)),
        "scheme_finished": not step.expired,
        "planarise_seconds": planarised - began,
        "scheme_seconds": time.perf_counter() - planarised,
    }
    return repaired(costs, travel.weights, request, Selection(sites, details), control)


def _select(
    method: str,
    plane: Plane,
    instance: Instance,
    request: Request,
    epsilon: float,
    control: Control,
    executor: Any,
) -> Selection:
    if not len(instance.clients):
        return Selection(np.union1d(np.flatnonzero(instance.required), instance.required.argmax()), {})
    if request.k is None:
        opening = float(request.opening[~request.excluded & ~request.required].max(initial=0.0))
        return eptas(plane, instance, opening, epsilon, control, executor)
    if method == "bicriteria":
        return bicriteria(plane, instance, request.k, epsilon, control, executor)
    return (fpt if method == "fpt" else coreset_search)(plane, instance, request.k, epsilon, control)
