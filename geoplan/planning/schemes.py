"""A planar scheme from end to end: onto the planarised roads, and back for repair and proof."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs import Costs
from geoplan.engine.planar.bicriteria import bicriteria
from geoplan.engine.planar.coreset_search import coreset_search
from geoplan.engine.planar.eptas import eptas
from geoplan.engine.planar.fpt import fpt
from geoplan.engine.planar.instance import Instance, Selection
from geoplan.engine.planar.plane import Plane
from geoplan.engine.planar.repair import SCHEME_SHARE_OF_TIME, repaired
from geoplan.engine.planar.scope import check_scope
from geoplan.engine.request import Request
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.placement import Placement
from geoplan.ingest.planarise_crossings import PlaneStreets, plane_streets
from geoplan.progress import stage


@dataclass(frozen=True, eq=False)
class PlanarStudy:
    """The planarised roads with a vertex at each demand point (``clients``) and candidate (``sites``)."""

    drawn: PlaneStreets
    plane: Plane
    clients: Indices
    sites: Indices

    @staticmethod
    def of(roads: RoadNetwork, placement: Placement, metric: str) -> "PlanarStudy":
        demand, candidates, streets = placement.demand, placement.candidates, roads._streets
        vertex = np.concatenate([demand.node, candidates.node]).astype(np.int32)
        between = vertex >= len(streets.junction_id)
        street = np.concatenate([demand.street, candidates.street])[between]
        fraction = np.concatenate([demand.fraction, candidates.fraction])[between]
        drawn, vertex[between] = plane_streets(streets).cut_at(street, fraction)
        clients, sites = np.split(vertex, [len(demand.node)])
        return PlanarStudy(drawn, drawn.measured(streets, metric), clients, sites)

    def instance(self, weights: Floats) -> Instance:
        """With every candidate allowed, and none compulsory."""
        return Instance.on(self.plane, self.clients, weights, self.sites, np.zeros(len(self.sites), bool))


def solve_by_scheme(
    method: str,
    *,
    roads: RoadNetwork,
    placement: Placement,
    metric: str,
    direction: str,
    costs: Costs,
    weights: Floats,
    request: Request,
    control: Control,
    epsilon: float,
    executor: Any,
    cache: dict[Any, Any],
) -> Answer:
    """``cache`` belongs to the study, and keeps the plane graph for its next question."""
    check_scope(method, request, epsilon)
    began = time.perf_counter()
    if PlanarStudy not in cache:
        with stage("Planarising the roads"):
            cache[PlanarStudy] = PlanarStudy.of(roads, placement, metric)
    planar: PlanarStudy = cache[PlanarStudy]
    plane, allowed = planar.plane, request.allowed
    # Both legs of a round trip are equally long on an undirected graph.
    priced = weights * request.rate * (2 if direction == "round-trip" else 1)
    instance = Instance.on(plane, planar.clients, priced, planar.sites[allowed], request.required[allowed])
    planarised = time.perf_counter()

    with stage(f"Running the {method} scheme"):
        step = control.for_step(share_of_time=SCHEME_SHARE_OF_TIME)
        selection = _select(method, plane, instance, request, epsilon, step, executor)
    sites = allowed[selection.sites]
    details = {
        "planar_vertices": plane.vertex_count,
        "planar_edges": len(plane.length),
        "crossings": planar.drawn.crossings,
        "planar_clients": len(instance.clients),
        "planar_candidates": len(allowed),
        **selection.details,
        "planar_objective": float(request.opening[sites].sum() + instance.connection_cost(selection.sites)),
        "scheme_finished": not step.expired,
        "planarise_seconds": planarised - began,
        "scheme_seconds": time.perf_counter() - planarised,
    }
    return repaired(costs, weights, request, Selection(sites, details), control)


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
