import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from benchmarks.goals import SAN_FRANCISCO, read_san_francisco
from geoplan import GeoplanWarning, InputError, solve_matrix

COST = [[1, 4, 6], [5, 2, 7], [9, 8, 1]]


@pytest.mark.parametrize("model", SAN_FRANCISCO)
def test_san_francisco_equals_spopt(real_data, model):
    """``python -m benchmarks.goals`` recomputes the expected values with spopt."""
    cost, weights = read_san_francisco(real_data)
    terms, expected = SAN_FRANCISCO[model]
    solution = solve_matrix(cost, weights=weights, gap=0, **terms)
    assert (solution.objective, solution.lower_bound) == pytest.approx((expected, expected), rel=1e-9)


def test_san_francisco_opens_the_published_stores(real_data):
    cost, weights = read_san_francisco(real_data)
    solution = solve_matrix(cost, weights=weights, k=4)
    assert set(cost.columns[solution.sites]) == {"Store_2", "Store_11", "Store_12", "Store_15"}
    assert solution.objective == pytest.approx(2_848_268_129.71, abs=0.01)


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.array,
        np.float32,
        np.uint8,
        np.asfortranarray,
        pd.DataFrame,
        lambda c: np.repeat(c, 2, 1)[:, ::2] * 1.0,
    ],
)
@pytest.mark.parametrize("method", ["auto", "local-search"])
def test_every_form_of_a_matrix_gives_the_same_solution(form, method):
    solution = solve_matrix(form(COST), weights=[3, 1, 2], k=2, method=method)
    assert (list(solution.sites), list(solution.assignment)) == ([0, 2], [0, 0, 2])
    assert repr(solution) == "Solution(sites=[0, 2], objective=10, gap=0.000%)"


def test_the_input_is_left_alone_and_the_solution_cannot_be_changed():
    cost, weights = np.array(COST, float), np.array([3.0, 1.0, 2.0])
    solution = solve_matrix(cost, weights=weights, k=2, capacity=3, rate=2)
    assert (cost.tolist(), weights.tolist(), cost.flags.writeable) == (COST, [3, 1, 2], True)
    with pytest.raises(ValueError, match="read-only"):
        solution.sites[0] = 1


def test_a_float32_trip_at_the_limit_is_within_it():
    assert solve_matrix(np.float32([[0.1, 0.3]]), k=1, max_travel=0.1).unserved_weight == 0


def test_demand_that_nothing_can_serve_is_announced():
    with pytest.warns(GeoplanWarning, match="row 1: a weight of 2 out of 5") as caught:
        solution = solve_matrix([[1, 2], [np.inf, np.inf]], weights=[3, 2], k=1)
    assert caught[0].filename == __file__
    assert (list(solution.assignment), solution.served_weight, solution.unserved_weight) == ([0, -1], 3, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": [[1, np.nan]]}, "NaN in 1 place, first at row 0, column 1"),
        ({"cost": [[1, -2]]}, "negative"),
        ({"cost": [[1, 2], [3]]}, "same number of columns"),
        ({"cost": [1, 2]}, "shape"),
        ({"cost": [["1", "2"]]}, "numbers only"),
        ({"cost": pd.DataFrame({"a": [1.0, 2, "n/a"], "b": 1.0})}, "numbers only"),
        ({"cost": csr_array(COST)}, "dense"),
        ({"cost": np.ma.masked_equal(COST, 9)}, "masked"),
        ({"weights": [1, 2]}, "transpose"),
        ({"weights": [1, -1, np.nan]}, "rows 1, 2 are not"),
        ({"k": 0}, "k must be a whole number"),
        ({"k": 1.5}, "k must be a whole number"),
        ({"k": 3, "excluded": [0]}, r"only 2 candidate sites \(1 more excluded\)"),
        ({"k": None}, "Say how many"),
        ({"required": [3]}, "columns are 0 to 2"),
        ({"required": [0], "excluded": [0]}, "both required and excluded"),
        ({"capacity": [1, 2]}, "one for each of the 3 sites"),
        ({"opening_cost": [1, -1, 1]}, "column 1"),
        ({"goal": "cover"}, "goal must be one of"),
        ({"goal": "coverage"}, "needs max_travel"),
        ({"goal": "fewest", "max_travel": 5}, "leave out k"),
        ({"goal": "minimax", "unserved_penalty": 5}, "unserved_penalty is money"),
        ({"share": 0.5}, "give max_travel too"),
        ({"goal": "fewest", "k": None, "max_travel": 5, "share": 95}, "0.95"),
        ({"method": "fpt"}, "road network"),
        ({"method": "local-search", "capacity": 5}, "method='auto'"),
        ({"gap": 5}, "0.01"),
        ({"time_limit": 0}, "time_limit"),
        ({"seed": -1}, "seed"),
        ({"rate": 1e308}, "too large"),
        ({"cost": [[1e308, np.inf]]}, "use inf"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_matrix(**{"cost": COST, "k": 1} | arguments)
