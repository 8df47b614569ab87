"""Sites that are given: to evaluate, or to keep."""

import pandas as pd
import pytest

from geoplan import GeoplanWarning, InputError, Study
from tests.gridtown import (
    LOTS,
    lots,
    minutes,
    orders,
)

WHOLE = orders()["weight"].sum()


@pytest.fixture(scope="module")
def table(grid_roads):
    return minutes(grid_roads)


def test_evaluate_costs_exactly_the_given_sites(grid_study, table):
    expected = orders()["weight"] @ table[["North", "Port"]].min(axis=1)
    elsewhere = lots().iloc[:2].assign(id=["a", "b"])
    for sites in (["North", "Port"], ("Port", "North"), lots()["id"][:2], lots().iloc[:2], elsewhere):
        plan = grid_study.evaluate(sites)
        assert plan.objective == pytest.approx(expected)
        assert plan.lower_bound == pytest.approx(expected)
    assert grid_study.evaluate("North").sites["id"].tolist() == ["North"]
    assert grid_study.candidates["id"].tolist() == list(LOTS)


def test_a_plans_own_sites_evaluate_to_the_same(grid_study):
    plan = grid_study.solve(k=3, opening_cost=50)
    assert grid_study.evaluate(plan.sites).objective == pytest.approx(plan.objective)


def test_values_in_the_candidates_order_follow_their_sites_into_a_table(grid_study):
    sites = grid_study.evaluate(lots().iloc[:2], opening_cost=lots()["rent"], capacity=range(300, 308)).sites
    assert sites[["id", "opening_cost", "capacity"]].values.tolist() == [
        ["North", 100, 300],
        ["Port", 115, 301],
    ]


def test_required_sites_need_not_be_candidates(grid_study, grid_roads, gridtown):
    depots = pd.read_csv(gridtown / "today.csv")
    among = Study(grid_roads, demand=orders(), candidates=pd.concat([lots(), depots]))
    expected = among.solve(k=3, required=depots["id"], gap=0)
    for table in (depots, gridtown / "today.csv", str(gridtown / "today.csv")):
        plan = grid_study.solve(k=3, required=table, gap=0)
        assert plan.sites[["id", "status"]].equals(expected.sites[["id", "status"]])
        assert plan.objective == pytest.approx(expected.objective)
    assert plan.summary()["settings"]["required_table"] == "today.csv"
    assert grid_study.sweep([2, 3], required=depots, gap=0)[3].objective == pytest.approx(expected.objective)
    assert grid_study.candidates["id"].tolist() == list(LOTS)


@pytest.mark.parametrize("opening_cost", [None, "rent"])
def test_one_plans_sites_can_be_required_in_the_next(grid_study, opening_cost):
    first = grid_study.solve(k=2, opening_cost=opening_cost)
    by_table, by_id = (
        grid_study.solve(k=3, required=kept, opening_cost=opening_cost, gap=0)
        for kept in (first.sites, first.sites["id"])
    )
    assert by_table.objective == pytest.approx(by_id.objective)
    with pytest.raises(InputError, match=r"plan\.sites"):
        grid_study.solve(k=3, required=first)


def test_evaluate_lists_a_broken_promise_instead_of_refusing(grid_study, table):
    plan = grid_study.evaluate(["Port"], max_travel=3)
    assert plan.unserved["id"].tolist() == orders()["id"][table["Port"] > 3].tolist()
    assert plan.served_weight + plan.unserved_weight == WHOLE


def test_todays_sites_without_rents_are_not_silently_free(grid_roads, gridtown):
    study = Study(grid_roads, demand=orders(), candidates=lots().rename(columns={"rent": "opening_cost"}))
    with pytest.warns(GeoplanWarning, match="No opening cost is given for 'Old yard', 'Shed'"):
        study.evaluate(gridtown / "today.csv")


@pytest.mark.parametrize(
    ("sites", "message"),
    [([], "empty"), (["Port", "Port"], "twice"), ("Prt", "Did you mean"), ("today.cvs", "today.cvs")],
)
def test_bad_sites_to_evaluate_are_named(grid_study, sites, message):
    with pytest.raises(InputError, match=message):
        grid_study.evaluate(sites)
