"""Each step of the schemes, on an instance where the plan is dearer without it.

On an ordinary instance almost any search comes within 1 + ε, so that bound alone would not miss a step.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.planar import bicriteria as bicriteria_module
from geoplan.engine.planar import eptas as eptas_module
from geoplan.engine.planar import fpt as fpt_module
from geoplan.engine.planar.bicriteria import bicriteria
from geoplan.engine.planar.coreset_search import coreset_search
from geoplan.engine.planar.eptas import Counts, eptas
from geoplan.engine.planar.fpt import fpt
from geoplan.engine.planar.instance import Instance, best_of_repeats
from geoplan.engine.planar.local_search import local_search, objective_of
from geoplan.engine.pmedian.search import improve
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.routing.graph import Graph
from tests.engine.planar.planes import cost_of, cost_table, delaunay, drawn, instance_on, path, spy

EVERY_SCHEME = pytest.mark.parametrize("scheme", [fpt, coreset_search, bicriteria, eptas])


def posed(plane, clients, sites, weights=None, required=()):
    weights = np.ones(len(clients)) if weights is None else np.array(weights, float)
    return Instance.on(plane, indices(clients), weights, indices(sites), np.isin(sites, required))


def road(lengths):
    count = len(lengths) + 1
    return drawn([(x, 0) for x in range(count)], list(pairwise(range(count))), lengths)


def loose_bounds(monkeypatch, fewest, most):
    """Leave the work to Theorem 3, as where the bounds settle little and meet no good plan."""
    monkeypatch.setattr(eptas_module, "likely_counts", lambda *_: Counts(fewest, most, indices([0])))


def villages_and_a_remote_estate(required=()):
    """Four villages, each with one lot beside it, and 400 lots together at the far end of the road."""
    plane = road([1, 50] * 3 + [1, 500] + [0.001] * 399)
    return plane, posed(plane, [0, 2, 4, 6], [1, 3, 5, 7, *range(8, 408)], required=required)


@EVERY_SCHEME
def test_the_facility_coreset_keeps_the_few_good_sites_among_many_alike(scheme):
    plane, instance = villages_and_a_remote_estate()
    sites, details = scheme(plane, instance, 4, 0.2, Control())
    assert details["facility_coreset"] < 20
    assert sorted(sites) == [0, 1, 2, 3]


@EVERY_SCHEME
def test_a_required_site_opens_although_another_stands_in_for_it(scheme):
    plane, instance = villages_and_a_remote_estate(required=[200])
    assert sorted(instance.sites[scheme(plane, instance, 5, 0.1, Control()).sites]) == [1, 3, 5, 7, 200]


def test_a_road_that_only_crosses_the_others_keeps_a_site():
    """On the plane graph the estate's lots are alike. On the real roads only one reaches the last village."""
    plane, clients, sites = road([50, 50, 500] + [0.001] * 19), indices(range(3)), indices(range(3, 23))
    tail = indices([lot for lot in sites for _ in range(2) if lot != 12] + [12])
    graph = Graph.from_arcs(23, tail, indices([0, 1] * 19 + [2]), np.full(len(tail), 500.0))
    instance = Instance.on(plane, clients, np.ones(3), sites, sites < 0, RoadCosts(graph, clients, sites))
    chosen, details = fpt(plane, instance, 2, 0.5, Control())
    assert details["facility_coreset"] < 6 and 12 in sites[chosen]


@EVERY_SCHEME
def test_the_client_coreset_keeps_a_remote_client_and_the_weight_of_the_crowd(scheme):
    """The hamlet deserves the second site. The farm would take it if every draw weighed the same."""
    plane = road([3e5] + [0.01] * 1999 + [1e5])
    instance = posed(plane, range(2002), [0, 500, 1500, 2001], weights=[0.01] + [1] * 2001)
    sites, details = scheme(plane, instance, 2e4 if scheme is eptas else 2, 0.4, Control())
    assert details["client_coreset"] < 200
    assert sorted(sites) in ([1, 3], [2, 3])


RINGS = 12


def rings():
    """Ring roads far apart, each with four clients and, between them, two pairs of opposite sites.

    One pair costs 4.4, the other 6, and a mixed pair more, so no single swap leaves the worse one.
    """
    turn = np.arange(8) * np.pi / 4
    points = [(3 * ring + x, y) for ring in range(RINGS) for x, y in np.c_[np.cos(turn), np.sin(turn)]]
    edges = [(8 * ring + at, 8 * ring + (at + 1) % 8) for ring in range(RINGS) for at in range(8)]
    links = [(8 * ring, 8 * ring + 12) for ring in range(RINGS - 1)]
    plane = drawn(points, edges + links, [1, 2, 1, 1.2] * 2 * RINGS + [100] * len(links))
    return plane, posed(plane, range(1, 8 * RINGS, 2), range(0, 8 * RINGS, 2))


@pytest.mark.parametrize("scheme", [fpt, coreset_search, bicriteria, eptas, local_search])
def test_the_search_goes_on_where_single_swaps_stop(scheme, monkeypatch):
    (plane, instance), k = rings(), 2 * RINGS
    worse, first_plan = indices(range(1, 2 * k, 2)), Seeder.first_plan
    assert objective_of(instance.problem(k), improve(instance.problem(k), worse, Control())) == 6 * RINGS

    def start_with_the_worse_pairs(seeder, start, *more):
        return worse if start is None and seeder.problem.k == k else first_plan(seeder, start, *more)

    monkeypatch.setattr(Seeder, "first_plan", start_with_the_worse_pairs)
    loose_bounds(monkeypatch, k, k)
    if scheme is local_search:
        sites = local_search(instance.problem(k), 0.25, Control()).sites
    else:
        # At this ε no site beyond k is allowed.
        sites = scheme(plane, instance, 3.0 if scheme is eptas else k, 0.04, Control()).sites
    assert cost_of(cost_table(plane, instance), sites) == pytest.approx(4.4 * RINGS)


def villages(count):
    """Evenly along a road, 100 apart, each of three clients that are 1 apart. Every client is a site."""
    plane = road(([1, 1, 100] * count)[:-1])
    return plane, posed(plane, range(3 * count), range(3 * count))


def test_eptas_finds_the_best_number_of_sites_inside_a_wide_range(monkeypatch):
    loose_bounds(monkeypatch, 2, 15)
    sites, details = eptas(*villages(6), 10.0, 0.2, Control())
    assert sorted(sites) == [1, 4, 7, 10, 13, 16]
    assert (details["ladder"], details["ladder_choice"]) == (list(range(2, 16)), 6)
    assert not details["ladder_beaten"]


def test_eptas_keeps_the_plan_from_its_bounds_where_its_boundary_wastes_sites():
    sites, details = eptas(*villages(40), 10.0, 0.5, Control())
    assert details["boundary_sites"] > 0 and details["ladder_beaten"]
    assert sorted(sites) == list(range(1, 120, 3))


def test_eptas_builds_its_coresets_anew_when_more_sites_pay_than_it_guessed(monkeypatch):
    loose_bounds(monkeypatch, 14, 14)
    built = spy(monkeypatch, eptas_module, "reduce_instance")
    eptas(*villages(6), 1000.0, 0.2, Control())
    assert built[0][1].k < 14 <= built[-1][1].k


def test_eptas_solves_many_sites_by_regions_on_the_executor(monkeypatch):
    loose_bounds(monkeypatch, 40, 40)
    curves, (plane, instance) = spy(monkeypatch, bicriteria_module, "cost_curve"), villages(40)
    with ThreadPoolExecutor(1) as executor:
        submitted = spy(monkeypatch, executor, "submit")
        sites, details = eptas(plane, instance, 10.0, 0.5, Control(), executor)
    assert len(submitted) >= len(curves) >= details["regions"] >= 4
    assert all(region.costs.shape[1] <= 60 for (_, region), _ in curves)
    assert 40 < len(sites) <= 40 + details["boundary_sites"] <= 45
    assert cost_of(cost_table(plane, instance), sites) <= 2 * 40


def test_the_regions_share_k_by_need():
    """Nearly all the weight lies in one end of the road, so that end must get nearly all the sites."""
    plane = path(120)
    instance = posed(plane, range(120), range(120), weights=[1000] * 20 + [0.001] * 100)
    sites, details = bicriteria(plane, instance, 20, 0.25, Control())
    assert details["regions"] >= 4
    assert set(range(20)) <= set(sites)


@EVERY_SCHEME
def test_the_cheapest_of_the_runs_for_all_the_demand_is_kept(scheme, monkeypatch):
    plane = delaunay(0, 400, 0.8)
    instance = instance_on(plane, sites=150)
    table, opening = cost_table(plane, instance), 8.0 * (scheme is eptas)
    runs = []

    def watching(problem, attempt, control):
        return best_of_repeats(problem, lambda rng: runs.append(attempt(rng)) or runs[-1], control)

    monkeypatch.setattr(f"{scheme.__module__}.best_of_repeats", watching)
    places = set()
    for seed in range(4):
        runs.clear()
        sites = scheme(plane, instance, opening or 4, 0.9, Control(seed=seed)).sites
        costs = [cost_of(table, run.sites) + opening * len(run.sites) for run in runs]
        assert len(set(costs)) == 3
        assert np.array_equal(sites, runs[np.argmin(costs)].sites)
        places.add(np.argmin(costs))
    assert len(places) > 1


def test_fpt_searches_once_where_every_run_has_the_same_coresets(monkeypatch):
    searches = spy(monkeypatch, fpt_module, "solve_pmedian")
    assert fpt(*villages(6), 6, 0.25, Control()).details["repeats"] == 3
    assert len(searches) == 1


def test_with_k_near_the_number_of_clients_every_site_is_kept_and_the_plan_is_optimal():
    plane, instance = villages(4)
    sites, details = fpt(plane, instance, 8, 0.25, Control())
    assert (details["diamonds"], details["facility_coreset"]) == (0, 12)
    assert cost_of(cost_table(plane, instance), sites) == 4
