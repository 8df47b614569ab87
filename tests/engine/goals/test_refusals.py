import re
from dataclasses import replace

import numpy as np
import pytest

from geoplan import GeoplanError, GeoplanWarning, InfeasibleError, LimitError, NoPlanFoundError, solve_matrix
from geoplan.engine.check import check
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import BYTES_PER_PAIR
from geoplan.engine.costs.drive import Drive
from geoplan.engine.costs.limited import gathered
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.goals import checked_request
from geoplan.engine.request import Names
from geoplan.engine.solve import solve
from tests.engine.goals import plain_model

COST = np.array([[1.0, 6.0, 9.0], [6.0, 2.0, 7.0], [9.0, 8.0, 3.0], [4.0, 5.0, 9.0]])
WEIGHTS = np.array([10.0, 20.0, 30.0, 5.0])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (
            {"k": 2, "capacity": 30},
            "2 sites can hold at most 60, but the demand to be served is 65. Raise k to 3",
        ),
        ({"opening_cost": 1, "capacity": [30, 20, 1]}, "3 sites can hold at most 51, .* Add candidates"),
        ({"k": 3, "capacity": 25}, r"capacity, 25, is too small for 1 demand point \(row 2\), with up to 30"),
        ({"k": 2, "capacity": 33}, "2 sites cannot serve all the demand within the capacities"),
        (
            {"k": 3, "max_travel": 2},
            r"2 demand points \(rows 3, 2\), with a weight of 35 out of 65.* 3 sites is 4\.",
        ),
        ({"k": 2, "max_travel": 5}, r"2 sites cannot serve all .* would work with 2 sites is 6\."),
        ({"k": 2, "max_travel": 5, "goal": "minimax"}, r"would work with 2 sites is 6\."),
        (
            {"goal": "fewest", "max_travel": 2, "share": 0.9},
            r"would work is 3\. .* lower share to 0.461538\.",
        ),
        ({"goal": "fewest", "max_travel": 9, "capacity": 25}, "largest capacity, 25, is too small"),
        ({"k": 1, "required": [0, 2]}, r"2 sites are required \(columns 0, 2\), but k is 1"),
    ],
)
def test_an_impossible_request_is_explained_with_numbers(terms, message):
    with pytest.raises(InfeasibleError, match=f"^No plan exists: .*{message}"):
        solve_matrix(COST, weights=WEIGHTS, **terms)


def test_messages_use_the_users_ids_and_unit():
    request = checked_request(3, k=3, max_travel=3, names=Names(list("ABC"), list("wxyz"), "minutes"))
    with pytest.raises(InfeasibleError, match=r"max_travel=3 minutes.*\('z'\).* is 4 minutes"):
        solve(MatrixCosts(COST), WEIGHTS, request, Control())


def test_no_limit_helps_where_k_is_too_small_for_the_islands():
    with pytest.raises(InfeasibleError, match="No max_travel would work with 1 site"):
        solve_matrix([[1, np.inf], [np.inf, 1]], k=1, max_travel=5)


@pytest.mark.parametrize("seed", range(4))
def test_the_advised_limit_works_as_printed_and_nothing_lower_does(seed):
    cost, weights = plain_model.town(np.random.default_rng(seed), 30, 10)
    terms = {"weights": weights, "k": 3, "capacity": 0.4 * weights.sum() if seed % 2 else None}
    with pytest.raises(InfeasibleError) as refusal:
        solve_matrix(cost, max_travel=5, **terms)
    advice = float(re.search(r"would work with 3 sites is (\d+\.?\d*\d)", str(refusal.value))[1])
    assert solve_matrix(cost, max_travel=advice, **terms).unserved_weight == 0
    with pytest.raises(InfeasibleError):
        solve_matrix(cost, max_travel=advice * (1 - 1e-4), **terms)


def test_none_found_in_the_time_is_not_none_exists():
    cost, weights = plain_model.town(np.random.default_rng(0), 60, 30)
    tightest = solve_matrix(cost, k=4, goal="minimax", gap=0).objective
    request = checked_request(30, k=4, max_travel=tightest)
    with pytest.raises(NoPlanFoundError, match="in the time, though one may exist"):
        solve(MatrixCosts(cost), weights, request, Control(deadline=0.0))
    assert solve(MatrixCosts(cost), weights, request, Control()).travel.max() == tightest


@pytest.mark.parametrize(
    ("fault", "terms", "changes"),
    [
        ("not k", {"k": 3}, {}),
        ("required site is closed", {"required": [0]}, {}),
        ("excluded site is open", {"excluded": [1]}, {}),
        ("beyond max_travel", {"max_travel": 5.9999}, {}),
        ("over its capacity", {"capacity": 34.9999}, {}),
        ("listed twice", {}, {"sites": np.array([0, 0], np.int32)}),
        ("closed site", {}, {"assignment": np.array([0, 1, 2, 1])}),
        ("must be served", {}, {"assignment": np.array([1, -1, 2, 1])}),
        (
            "must be served",
            {"k": None, "goal": "fewest", "max_travel": 9, "share": 0.7},
            {"assignment": np.array([1, -1, 2, 1])},
        ),
        ("has no reason", {}, {"assignment": np.array([1, -1, 2, 1])}),
        ("not what the costs say", {}, {"travel": np.array([5.0, 2.0, 3.0, 5.0]), "objective": 205.0}),
        ("not what the costs say", {}, {"travel": np.array([7.0, 2.0, 3.0, 5.0]), "objective": 225.0}),
        ("not that of the plan", {}, {"objective": 215.001}),
        ("bound is above", {}, {"lower_bound": 215.001}),
        ("more than max_new", {"is_new": [1, 2], "max_new": 1}, {}),
        ("less than share", {"max_travel": 5, "share": 0.8462}, {}),
        ("too long for a shift", {"drive": Drive(9.0, 1.0, 6.5, np.ones(4))}, {}),
        ("promised trip is not", {"promise": MatrixCosts(COST / 2), "max_travel": 9}, {}),
        ("not that of its trip and site", {"unit_cost": 1}, {}),
        (
            "passes a cheaper site",
            {"unit_cost": [0, 4, 0]},
            {"cost": np.array([10.0, 6.0, 3.0, 9.0]), "objective": 355.0},
        ),
    ],
)
def test_the_check_withholds_a_faulty_plan(fault, terms, changes):
    answer = solve(MatrixCosts(COST), WEIGHTS, checked_request(3, k=2), Control())
    with pytest.raises(GeoplanError, match=fault):
        check(
            MatrixCosts(COST),
            WEIGHTS,
            checked_request(3, **{"k": 2} | terms),
            replace(answer, **changes),
            lenient=False,
        )


def test_every_answer_goes_through_the_check():
    class Understating(MatrixCosts):
        def nearest(self, sites):
            site, cost = super().nearest(sites)
            return site, 0.999 * cost

    with pytest.raises(GeoplanError, match="a trip is not what the costs say"):
        solve(Understating(COST), WEIGHTS, checked_request(3, k=2), Control())


def test_a_refusal_says_when_an_island_takes_one_of_the_sites():
    cost = [[1, 2, np.inf], [2, 1, np.inf], [np.inf, np.inf, 1]]
    with pytest.raises(InfeasibleError, match=r"weight of 1, at 1 demand point \(row 2\), is cut off"):
        solve_matrix(cost, weights=[10, 10, 1], k=2, capacity=15)
    with pytest.warns(GeoplanWarning, match="row 2"):
        assert solve_matrix(cost, weights=[10, 10, 1], k=2, capacity=15, excluded=[2]).objective == 20


def test_far_too_many_pairs_are_refused_from_a_sample_of_the_sites():
    class Counting(MatrixCosts):
        asked = 0

        def columns(self, sites, caps):
            self.asked += len(sites)
            return super().columns(sites, caps)

    costs, sites = Counting(np.ones((50, 5000))), np.arange(5000, dtype=np.int32)
    with pytest.raises(LimitError, match="About 1,000 of the 5,000 candidates would fit"):
        gathered(costs, sites, np.full(50, 2.0), Control(memory=3 * BYTES_PER_PAIR * 50_000))
    assert costs.asked == 100
