from itertools import pairwise

import numpy as np
import pytest

from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.planar.bicriteria import bicriteria
from geoplan.engine.planar.coreset_search import coreset_search
from geoplan.engine.planar.eptas import eptas, geometric_counts, likely_counts
from geoplan.engine.planar.fpt import fpt
from geoplan.engine.planar.instance import Instance
from geoplan.engine.planar.reduction import reduce_instance
from geoplan.engine.pmedian.search import solve_pmedian
from tests.engine.planar.planes import (
    brute_force,
    cost_of,
    cost_table,
    delaunay,
    instance_on,
    path,
    real_plane,
)

WITH_K = pytest.mark.parametrize("scheme", [fpt, coreset_search, bicriteria])


@WITH_K
def test_site_count_and_cost_against_brute_force(plane, scheme):
    instance, epsilon = instance_on(plane, sites=16, required=1), 0.5
    table, sites = cost_table(plane, instance), scheme(plane, instance, 4, epsilon, Control()).sites
    assert 0 in sites
    assert len(sites) <= (4 * (1 + epsilon) if scheme is bicriteria else 4)
    assert cost_of(table, sites) <= (1 + epsilon) * brute_force(table, 4, [0])


@pytest.mark.parametrize(("epsilon", "share"), [(0.5, 0.005), (0.25, 0.0), (0.25, 10.0)])
def test_facility_location_against_brute_force(plane, epsilon, share):
    instance = instance_on(plane, sites=8)
    table = cost_table(plane, instance)
    opening = share * instance.connection_cost(indices([0]))
    best = min(brute_force(table, k) + opening * k for k in range(1, 9))
    sites = eptas(plane, instance, opening, epsilon, Control()).sites
    assert cost_of(table, sites) + opening * len(sites) <= (1 + epsilon) * best


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_cut_the_sequence_but_keep_the_best_count(seed):
    plane = delaunay(seed, 300, 0.9)
    problem = instance_on(plane, seed).with_matrix(Control()).problem(None, opening=1.0 + seed)
    fewest, most, _ = likely_counts(problem, Control(gap=0.01))
    assert fewest <= len(solve_pmedian(problem, Control(gap=0.0)).sites) <= most <= 2 * fewest


def test_every_count_has_a_count_just_above_it():
    for step in (0.01, 0.1, 0.5):
        counts = geometric_counts(3, 500, step)
        assert all(any(k <= tried <= (1 + step) * k for tried in counts) for k in range(3, 501))
        assert all(higher > (1 + step) * lower for higher, lower in pairwise(counts))


@pytest.fixture(scope="module")
def lockers():
    plane = delaunay(0, 700, 0.55)
    instance = instance_on(plane, sites=400)
    return plane, instance, bicriteria(plane, instance, 80, 0.5, Control())


def test_many_sites_really_split_into_regions_and_keep_both_promises(lockers):
    plane, instance, (sites, details) = lockers
    assert details["regions"] >= 4
    assert 0 < details["boundary_sites"] <= 40
    assert 80 < len(sites) <= 120
    optimum = solve_pmedian(instance.problem(80), Control(gap=0.01)).lower_bound
    assert cost_of(cost_table(plane, instance), sites) <= 1.05 * optimum


@pytest.mark.parametrize("scheme", [fpt, coreset_search, bicriteria, eptas])
def test_tiny_input(scheme):
    for vertices, clients in [(2, [0]), (2, [0, 1]), (3, [1]), (5, [0, 4]), (5, [2, 2])]:
        plane, everyone = path(vertices), indices(range(vertices))
        instance = Instance.on(plane, indices(clients), np.ones(len(clients)), everyone, everyone < 0)
        sites = scheme(plane, instance, 0.5 if scheme is eptas else 2, 0.25, Control()).sites
        assert instance.connection_cost(sites) == 0
        assert 1 <= len(sites) <= 2


@pytest.mark.parametrize("scheme", [fpt, coreset_search, bicriteria, eptas])
def test_out_of_time_there_is_still_a_plan_from_one_run(lockers, scheme):
    plane, instance, _ = lockers
    sites, details = scheme(plane, instance, 60, 0.5, Control(deadline=0.0))
    assert details["repeats"] == 1
    assert len(sites) > 0 if scheme is eptas else len(sites) == 60


@pytest.mark.parametrize("scheme", [fpt, coreset_search, bicriteria, eptas])
def test_on_a_real_city_nine_seeds_in_ten_are_within_epsilon_of_the_proven_optimum(real_data, scheme):
    plane, epsilon = real_plane(real_data / "osm" / "monaco.osm.gz"), 0.5
    instance = instance_on(plane, sites=200)
    table, opening = cost_table(plane, instance), instance.weights.sum() / 4 * (scheme is eptas)
    problem = instance.with_matrix(Control()).problem(None if opening else 3, opening=opening)
    optimum, within = solve_pmedian(problem, Control(gap=0.001)).lower_bound, 0
    for seed in range(10):
        sites, details = scheme(plane, instance, opening or 3, epsilon, Control(seed=seed))
        assert details["client_coreset"] < len(instance.clients) and details["facility_coreset"] < 200
        within += cost_of(table, sites) + opening * len(sites) <= (1 + epsilon) * optimum
    assert within >= 9


def test_the_search_of_the_facility_coreset_is_exact(plane):
    instance = instance_on(plane, sites=14)
    reduction = reduce_instance(plane, instance, 3, 0.5, np.random.default_rng(0).spawn(1)[0], Control())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("geoplan.engine.planar.instance.REPEATS", 1)
        sites, details = fpt(plane, instance, 3, 0.5, Control())
    table = cost_table(plane, reduction.instance)
    assert cost_of(table, np.searchsorted(reduction.kept, sites)) == pytest.approx(brute_force(table, 3))
    assert details["coreset_search_gap"] <= 1e-9
