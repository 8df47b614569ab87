"""However a matrix and its arguments are labelled or laid out, they pose the same problem."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from geoplan import GeoplanWarning, InputError, solve_matrix
from geoplan.ingest.matrix import read_matrix

COST = [[1, 4, 6], [5, 2, 7], [9, 8, 1], [3, 9, 9]]
FRAME = pd.DataFrame(COST, index=["n", "e", "s", "w"], columns=["A", "B", "C"])
PAIRS = [(row + 1, column + 1, cost) for row, costs in enumerate(COST) for column, cost in enumerate(costs)]


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("form", [pd.Series, dict])
@pytest.mark.parametrize(
    ("name", "values", "sites", "objective"),
    [
        ("weights", {"s": 10, "w": 1, "n": 1, "e": 1}, [2], 32),
        ("opening_cost", {"C": 50, "B": 0, "A": 9}, [1], 23),
        ("capacity", {"C": 4, "A": 1, "B": 1}, [2], 23),
        ("required", {"B": True, "C": False, "A": False}, [1], 23),
        ("required", {"C": 1, "B": 0, "A": 0}, [2], 23),
        ("excluded", {"C": 0, "B": 1, "A": 1}, [2], 23),
    ],
)
def test_values_are_matched_by_label(form, name, values, sites, objective):
    found = solve_matrix(FRAME, k=1, **{name: form(values)})
    assert (found.sites.tolist(), found.objective) == (sites, objective)


def test_a_label_may_be_a_number_on_one_side_and_text_on_the_other():
    columns = read_matrix(FRAME.set_axis(["01067", "20", "3"], axis=1)).columns
    assert columns.aligned("capacity", pd.Series({3: 7, 1067: 5, 20: 6})).tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("cost", "index", "note"),
    [
        (FRAME, range(4), ""),
        (COST, list("wxyz"), ""),
        (COST, [3, 5, 8, 9], ""),
        (COST, [3, 2, 1, 0], "out of order"),
        (FRAME, [3, 5, 8, 9], "none of the row labels"),
    ],
)
def test_without_labels_to_match_the_order_counts(cost, index, note):
    matrix = read_matrix(cost)
    assert matrix.weights(pd.Series([1, 2, 3, 4], index)).tolist() == [1, 2, 3, 4]
    assert [note in each for each in matrix.notes] == [True] * bool(note)


def test_weight_that_has_no_row_is_announced():
    with pytest.warns(GeoplanWarning, match="no row of cost: 'x'") as caught:
        assert solve_matrix(FRAME, weights=dict.fromkeys("xnesw", 2), k=1).objective == 36
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "given", [[0, 0, 1], np.array([0.0, 0, 1]), [False, False, True], [2], 2, ["C"], "C", {"C"}, {"C": True}]
)
def test_every_way_to_name_a_site(given):
    assert solve_matrix(FRAME, k=1, required=given).sites.tolist() == [2]


def test_numbers_are_positions_unless_they_can_only_be_labels():
    numbered = FRAME.set_axis([1, 2, 30], axis=1)
    assert solve_matrix(COST, k=2, required=[0, 1]).sites.tolist() == [0, 1]
    assert solve_matrix(numbered, k=1, required=[30]).sites.tolist() == [2]
    assert solve_matrix(numbered, k=1, required=["2"]).sites.tolist() == [1]
    with pytest.warns(GeoplanWarning, match="also labels"):
        assert solve_matrix(numbered, k=1, required=[2]).sites.tolist() == [2]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(PAIRS, columns=["OriginID", "DestinationID", "Total_TravelTime"]),
        pd.DataFrame(PAIRS[::-1], columns=["from_id", "to_id", "x"]).assign(DestinationRank=1, Name="a - b"),
        pd.DataFrame(PAIRS, columns=["customer", "depot", "km"]).iloc[:, ::-1].assign(demand=5),
        pd.DataFrame(PAIRS, columns=["destination", "warehouse", "km"]),
        pd.DataFrame(PAIRS, columns=["von", "nach", "Dauer"]),
        pd.DataFrame(PAIRS, columns=["i", "j", "cost"]).set_index(["i", "j"]),
        pd.DataFrame(COST).stack(),
        [(f"c{row}", f"s{column}", cost) for row, column, cost in PAIRS],
    ],
)
def test_a_long_table_is_pivoted(table):
    matrix = read_matrix(table)
    assert matrix.values.tolist() == COST
    assert "long table" in matrix.notes[0]


def test_a_long_table_may_lack_pairs_and_its_labels_come_back():
    table = csv("origin,destination,minutes\nb,Y,1\na,X,2\na,Y,9\n")
    with pytest.warns(GeoplanWarning, match=r"without a cost \(1\)"):
        found = solve_matrix(table, weights={"a": 2, "b": 1}, k=1)
    assert (found.details["columns"][found.sites[0]], found.objective) == ("Y", 19)
    with pytest.raises(InputError, match="no order that weights could follow"):
        solve_matrix(table, weights=[1, 2], k=1)


SQUARE = "{},701,702,703\n701,0,2,5\n702,2,0,3\n703,5,3,0\n"


@pytest.mark.parametrize(
    "table",
    [
        *(csv(SQUARE.format(corner)) for corner in ("postcode", "", "Bezirk")),
        *(csv(SQUARE.format(corner), header=None) for corner in ("postcode", "", "Bezirk")),
        np.genfromtxt(io.StringIO(SQUARE.format("")), delimiter=","),
        csv("shop_id,name,A,B,C\n7,x,0,2,5\n8,y,2,0,3\n9,z,5,3,0\n"),
        csv("A,B,C\n0,2,5\n2,0,3\n5,3,0\n", header=None),
        [["", "A", "B", "C"], ["x", 0, 2, 5], ["y", 2, 0, 3], ["z", 5, 3, 0]],
    ],
)
def test_labels_among_the_cells_are_no_trips(table):
    with pytest.warns(GeoplanWarning, match="labels"):
        found = solve_matrix(table, k=1)
    assert (found.sites.tolist(), found.objective, len(found.assignment)) == ([1], 5, 3)


def test_an_array_that_looks_labelled_is_announced():
    numbered = np.column_stack([np.arange(1, 9), np.tile(COST, (2, 1))])
    assert "first column" in read_matrix(numbered).notes[0]
    assert "first row" in read_matrix(numbered.T).notes[0]
    assert "origin-destination" in read_matrix(PAIRS).notes[0]


def test_honest_matrices_are_read_as_they_are():
    rng = np.random.default_rng(0)
    line = np.abs(np.arange(9)[:, None] - np.arange(9))
    for cost in [line, *(rng.integers(0, 9, (rng.integers(2, 9), 10)) for _ in range(60))]:
        towns = ["Madrid", "Store", "Depot 2", "Lyon", "Bath", "Ely", "Rome", "Graz", "Oslo", "Bern"]
        for headings in (towns, "ABCDEFGHIJ", range(1, 11)):
            matrix = read_matrix(pd.DataFrame(cost, columns=list(headings)[: cost.shape[1]]))
            assert (matrix.values.tolist(), matrix.notes) == (cost.tolist(), [])


@pytest.mark.parametrize("marker", [2**31 - 1, 99999, 1e9, np.finfo(float).max])
def test_no_route_is_no_trip(marker):
    cost = np.array([[10, marker], [marker, 20], [30, 40]], float)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = solve_matrix(cost, k=1)
    assert (found.objective, found.assignment.tolist(), cost[0, 1]) == (40, [0, -1, 0], marker)
    assert "no route" in str(caught[0].message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": pd.Series(1, list("nesx"))}, "no value for row 'w'"),
        ({"weights": pd.Series(1, list("neswn"))}, "label 'n' more than once"),
        ({"opening_cost": {"A": 1}}, "no value for column 'B', 'C'"),
        ({"required": ["D"]}, "names 'D', but the columns of cost are 'A'"),
        ({"required": [0, 1, 0, 0]}, "4 flags, but cost has 3 columns"),
        ({"excluded": {"A": "yes"}}, "True or False"),
        ({"cost": FRAME.assign(Demand=3)}, "'Demand', which does not look like a site"),
        ({"cost": csv("from,to,km,minutes\n1,1,2,3\n1,2,4,5\n")}, "'km', 'minutes' could be the cost"),
        ({"cost": csv("from,to,km\n1,1,2\n1,1,4\n")}, "twice, with different costs"),
        ({"cost": csv("from,to,km\n1,1,2\n1,,4\n")}, "blank"),
    ],
)
def test_what_cannot_be_matched_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_matrix(**{"cost": FRAME, "k": 1} | arguments)
