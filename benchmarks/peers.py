"""geoplan beside spopt with HiGHS and beside FasterPAM, on the same work in the same run."""

import statistics
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import geopandas
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import geoplan
from benchmarks.cities import roads_of
from benchmarks.common import Row, require, timed
from benchmarks.goals import spopt_objective
from benchmarks.instances import published


class Result(NamedTuple):
    cost: float
    seconds: float


def junctions_of(city: str) -> geopandas.GeoDataFrame:
    """Those that can all reach each other, as the peers require."""
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        study = geoplan.Study(roads_of(city), "all", "all")
    group = study._travel.road_costs.reach_groups()[1]
    return study.candidates[["geometry"]][group == np.bincount(group).argmax()].assign(weight=1)


def study_between(city: str, junctions: geopandas.GeoDataFrame) -> geoplan.Study:
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        return geoplan.Study(roads_of(city), junctions, junctions)


def scipy_matrix(study: geoplan.Study, clients: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Minutes as ``[client, node]``, by SciPy's Dijkstra on the study's own graph."""
    roads = study._travel.road_costs
    graph = roads.graph.reversed()
    arcs = csr_array((graph.cost, graph.head, graph.start), (graph.node_count,) * 2)
    return dijkstra(arcs, indices=roads.client_nodes[clients])


def fasterpam(matrix: np.ndarray, k: int, repeats: int) -> Result:
    """The median cost and the median time of several seeds, on all cores."""
    import kmedoids

    runs = [timed(lambda s=seed: kmedoids.fasterpam(matrix, k, random_state=s)) for seed in range(repeats)]
    costs = [matrix[:, found.medoids].min(axis=1).sum() for found, _ in runs]
    return Result(statistics.median(costs), statistics.median(seconds for _, seconds in runs))


def typical(solve: Callable[[], geoplan.Solution], repeats: int) -> tuple[geoplan.Solution, float]:
    return sorted((timed(solve) for _ in range(repeats)), key=lambda run: run[1])[repeats // 2]


def against_spopt(clients: int, sites: int, factor: int) -> Iterator[Row]:
    study, rng = study_between("Sample city", junctions_of("Sample city")), np.random.default_rng(0)
    junctions = len(study.candidates)
    columns = study._travel.road_costs.site_nodes[rng.choice(junctions, sites, replace=False)]
    matrix = scipy_matrix(study, rng.choice(junctions, clients, replace=False)).take(columns, axis=1)
    weights = rng.integers(1, 100, clients).astype(float)
    found, seconds = typical(lambda: geoplan.solve_matrix(matrix, weights=weights, k=10, gap=0), 21)
    optimum, peer_seconds = timed(lambda: spopt_objective("PMedian", matrix, weights, {"k": 10}))
    require(abs(found.objective / optimum - 1) < 1e-8 and found.gap < 1e-9, "spopt's optimum was not proven")
    yield Row(
        f"Sample city, {clients:,} × {sites}, k = 10, from a matrix",
        f"spopt's optimum, proven, {factor:,} times faster",
        f"{1000 * seconds:.1f} ms against {peer_seconds:.1f} s: {peer_seconds / seconds:,.0f} times faster",
        peer_seconds / seconds >= factor,
    )


def against_fasterpam_on_roads(city: str, counts: tuple[int, ...]) -> Iterator[Row]:
    junctions = junctions_of(city)
    study = study_between(city, junctions)
    matrix, matrix_seconds = timed(lambda: scipy_matrix(study))
    roads = study._travel.road_costs
    require(np.array_equal(roads.client_nodes, roads.site_nodes), "FasterPAM needs the clients as sites")
    matrix = matrix.take(roads.site_nodes, axis=1)
    for k in counts:
        peer = fasterpam(matrix, k, repeats=3)
        plan, seconds = timed(lambda k=k: study_between(city, junctions).solve(k))
        require(plan.lower_bound <= peer.cost, "a bound is above FasterPAM's plan")
        share = seconds / (matrix_seconds + peer.seconds)
        yield Row(
            f"{city}, every junction as demand and site, k = {k}, from the road graph",
            "as cheap as FasterPAM in a third of SciPy's and its time; proven within 0.1% in all of it",
            f"{1 - plan.objective / peer.cost:z.2%} cheaper and proven within {plan.gap:.3%} "
            f"in {seconds:.1f} s, {share:.0%} of {matrix_seconds:.1f} + {peer.seconds:.1f} s",
            plan.objective <= peer.cost * (1 + 1e-9) and plan.gap <= 0.001 and share <= 1 / 3,
        )


def against_fasterpam_on_a_matrix(name: str, counts: tuple[int, ...]) -> Iterator[Row]:
    for instance in published("tsplib"):
        if instance.name == name and instance.k in counts:
            matrix, k = instance.matrix, instance.k
            peer = fasterpam(matrix, k, repeats=5)
            found, seconds = typical(
                lambda matrix=matrix, k=k, limit=peer.seconds: geoplan.solve_matrix(
                    matrix, k=k, time_limit=limit
                ),
                5,
            )
            require(found.lower_bound <= instance.value, "a bound is above a published optimum")
            yield Row(
                f"{name}, k = {k}, from a matrix",
                "cheaper than FasterPAM, given its time",
                f"{found.objective / instance.value - 1:.3%} above optimal in {seconds:.2f} s, against "
                f"{peer.cost / instance.value - 1:.2%} in {peer.seconds:.2f} s",
                found.objective < peer.cost and seconds <= 1.1 * peer.seconds,
            )
