import copy
import inspect
import pickle
import signal

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan import GeoplanWarning, InfeasibleError, InputError, LimitError, Study
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.roads import RoadCosts
from tests.gridtown import (
    ISLAND,
    LOTS,
    best_by_brute_force,
    lots,
    minutes,
    node,
    orders,
    place,
    trips_from,
    write_roads,
)

RENTS = dict(zip(lots()["id"], lots()["rent"], strict=True))
WHOLE = orders()["weight"].sum()


@pytest.fixture(scope="module")
def table(grid_roads):
    return minutes(grid_roads)


@pytest.mark.parametrize("k", [1, 3, len(LOTS)])
def test_the_plan_is_the_brute_force_optimum(grid_study, table, k):
    plan = grid_study.solve(k=k, gap=0)
    assert len(plan.sites) == k
    assert plan.objective == pytest.approx(best_by_brute_force(table, [k]))
    assert plan.lower_bound <= plan.objective
    assert plan.gap < 1e-6


@pytest.mark.parametrize("metric", ["time", "distance"])
@pytest.mark.parametrize("direction", ["outbound", "inbound", "round-trip"])
def test_km_and_minutes_are_of_the_path_that_the_metric_chose(grid_roads, metric, direction):
    study = Study(grid_roads, demand=orders(), candidates=lots(), metric=metric, direction=direction)
    rows, graph = study.solve(k=2).assignments, grid_roads.to_osmnx()
    for site, served in rows.groupby("site"):
        trips = trips_from(graph, node(*LOTS[site]), metric=metric, direction=direction)
        expected = np.array([trips[junction] for junction in served["junction"]])
        assert served["km"].to_numpy() == pytest.approx(expected[:, 1])
        if metric == "time":
            assert served["minutes"].to_numpy() == pytest.approx(expected[:, 0])
        else:
            # Many paths of a grid are as short; none is quicker than the quickest.
            quickest = trips_from(graph, node(*LOTS[site]), direction=direction)
            assert (served["minutes"] >= [quickest[end][0] - 1e-9 for end in served["junction"]]).all()
    assert rows["cost"].to_numpy() == pytest.approx(
        rows["weight"] * rows["minutes" if metric == "time" else "km"]
    )


def test_the_tables_add_up_and_keep_the_users_columns(grid_roads, table):
    study = Study(grid_roads, demand=orders(), candidates=lots(), rate=0.5, currency="EUR", period="year")
    plan = study.solve(opening_cost="rent", gap=0)
    sites, rows = plan.sites.set_index("id"), plan.assignments
    assert plan.objective == pytest.approx(best_by_brute_force(table, range(1, 9), opening=RENTS, rate=0.5))
    assert sites["total_cost"].sum() == pytest.approx(plan.objective)
    assert sites["opening_cost"].tolist() == sites["rent"].tolist()
    for column, summed in (("load", "weight"), ("transport_cost", "cost")):
        assert sites[column].to_dict() == pytest.approx(rows.groupby("site")[summed].sum().to_dict())
    assert sites["worst_travel"].to_dict() == pytest.approx(rows.groupby("site")["minutes"].max().to_dict())
    assert rows["id"].tolist() == orders()["id"].tolist()
    assert list(rows.columns[:7]) == ["id", "site", "weight", "km", "minutes", "cost", "snap_m"]
    assert (plan.served_weight, plan.unserved_weight) == (WHOLE, 0)
    assert plan.summary()["settings"]["currency"] == "EUR"


@pytest.mark.parametrize(
    "rents",
    [
        RENTS,
        dict(reversed(RENTS.items())),
        list(RENTS.values()),
        np.array(list(RENTS.values())),
        lots()["rent"],
        pd.Series(RENTS).sort_index(),
        "Rent",
    ],
)
def test_every_form_of_a_per_site_value_means_the_same(grid_study, table, rents):
    plan = grid_study.solve(k=3, opening_cost=rents, gap=0)
    assert plan.objective == pytest.approx(best_by_brute_force(table, [3], opening=RENTS))


@pytest.mark.parametrize("rents", [7, "rent", list(RENTS.values())])
def test_the_recorded_settings_repeat_the_run(gridtown, monkeypatch, rents):
    monkeypatch.chdir(gridtown)
    study = Study("city.osm.pbf", demand="orders.csv", candidates="lots.csv", direction="inbound", rate=2)
    first = study.solve(k=3, opening_cost=rents, capacity={"Port": 50}, required="Port", seed=4).summary()

    def arguments(function):
        names = inspect.signature(function).parameters.keys() & first["settings"].keys()
        return {name: first["settings"][name] for name in names}

    again = Study(first["settings"]["network"], **arguments(Study)).solve(**arguments(Study.solve))
    assert again.summary() == first


def test_columns_of_the_candidates_apply_unless_overridden(grid_roads, table):
    status = ["candidate", "required", "excluded", *["candidate"] * 5]
    study = Study(
        grid_roads, demand=orders(), candidates=lots().assign(opening_cost=lots()["rent"], status=status)
    )
    plan = study.solve(k=3, gap=0)
    best = best_by_brute_force(table, [3], opening=RENTS, allowed=lambda s: "Port" in s and "Mill" not in s)
    assert plan.objective == pytest.approx(best)
    assert plan.sites.query("status == 'existing'")["id"].tolist() == ["Port"]
    assert study.solve(k=3, opening_cost=0).sites["opening_cost"].sum() == 0
    assert study.solve(k=1, opening_cost={"Port": 1}).sites["opening_cost"].tolist() == [1]
    assert "Port" not in set(study.solve(k=6, excluded="Port").sites["id"])
    with pytest.raises(InputError, match="both required and excluded: 'Mill'"):
        study.solve(k=3, required=["Mill"])


def test_whole_number_ids_are_found_by_value_or_text_and_never_taken_for_positions(grid_roads):
    study = Study(grid_roads, demand=orders(), candidates=lots().assign(id=range(7, -1, -1)))
    for required in ([7], ["7"], 7, np.array([7]), {7.0}):
        assert study.solve(k=1, required=required).sites[["id", "junction"]].values.tolist() == [
            [7, node(3, 7)]
        ]
    with pytest.raises(InputError, match="row numbers or site ids"):
        study.solve(k=1, opening_cost=lots()["rent"])


def test_capacities_hold_and_the_map_follows_the_assignment(grid_study, grid_roads):
    plan = grid_study.solve(k=3, capacity=WHOLE / 3 * 1.05, gap=0)
    assert plan.sites["utilisation"].between(0.85, 1).all()
    assert plan.objective > grid_study.solve(k=3, gap=0).objective
    site_at = dict(zip(plan.assignments["junction"], plan.assignments["site"], strict=True))
    streets, drawn = grid_roads._streets, plan._with("streets").streets["site"]
    ends = zip(streets.junction_id[streets.tail], streets.junction_id[streets.head], drawn, strict=True)
    between = [(site, {site_at[a], site_at[b]}) for a, b, site in ends if a in site_at and b in site_at]
    assert len(between) > 20
    assert all(site in serving for site, serving in between)


def test_a_mapping_limits_only_the_sites_that_it_names(grid_study):
    sites = grid_study.solve(k=2, required=["Market", "North"], capacity={"Market": 50}).sites.set_index("id")
    assert sites.loc["Market", "load"] <= 50
    assert np.isnan(sites.loc["North", "capacity"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0}, "k must be a whole number of 1 or more"),
        ({"k": 9}, "only 8 candidate sites"),
        ({}, "Say how many sites"),
        ({"k": 2, "required": ["Nort"]}, "Did you mean 'North'"),
        ({"k": 2, "required": [7]}, "not among the candidates"),
        ({"k": 2, "required": [True] * 8}, "not True and False"),
        ({"k": 2, "opening_cost": {"North": 5}}, "no value for 'Port'"),
        ({"k": 2, "opening_cost": [1, 2]}, "2 values, but there are 8 candidates"),
        ({"k": 2, "opening_cost": "lease"}, "neither a number nor a column"),
        ({"k": 2, "opening_cost": float("nan")}, "opening_cost must be"),
        ({"k": 2, "capacity": "id"}, "not a number"),
        ({"k": 2, "capacity": [float("nan")] * 8}, "capacity has no value"),
        ({"k": 2, "capacity": "capacity"}, "capacity has no value"),
        ({"k": 2, "method": "kmeans"}, "method must be one of"),
        ({"k": 2, "executor": 4}, "executor must be"),
    ],
)
def test_a_bad_question_is_named(grid_study, arguments, message):
    with pytest.raises(InputError, match=message):
        grid_study.solve(**arguments)


@pytest.mark.parametrize(
    "arguments", [{"metric": "km"}, {"direction": "both"}, {"rate": -1}, {"currency": 5}]
)
def test_a_bad_setting_is_named_before_anything_is_read(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        Study("absent.osm.pbf", demand="absent.csv", **arguments)


def test_a_job_that_cannot_fit_is_refused_with_what_it_needs(grid_study):
    with pytest.raises(LimitError, match=r"need at least .* GB.*--memory"):
        grid_study.solve(k=2, memory=1e-6)


def test_travel_costs_are_found_once(gridtown, monkeypatch):
    study = Study(
        gridtown / "city.osm.pbf", demand=gridtown / "orders.csv", candidates=str(gridtown / "lots.csv")
    )
    first = study.solve(k=2)
    monkeypatch.setattr(RoadCosts, "dense", None)
    assert study.solve(k=3).objective < first.objective


def test_a_plan_does_not_depend_on_the_questions_before_it(grid_roads, table, monkeypatch):
    monkeypatch.setattr("geoplan.planning.travel.roads._QUICKLY_SEARCHED", 0)
    study = Study(grid_roads, demand=orders(), candidates=lots())
    first = study.solve(k=3, gap=0)
    study.sweep([1, 2])
    assert study.solve(k=3, gap=0).summary() == first.summary()
    assert first.objective == pytest.approx(best_by_brute_force(table, [3]))


def test_no_demand_vanishes_on_islands_or_off_the_roads(tmp_path):
    extra = [{"id": "isle", **place(ISLAND + 1, 1), "weight": 2}, {"id": "sea", **place(18, 3), "weight": 5}]
    demand = pd.concat([orders(), pd.DataFrame(extra)], ignore_index=True)
    candidates = pd.concat(
        [lots(), pd.DataFrame([{"id": "Jetty", **place(ISLAND + 2, 2)}])], ignore_index=True
    )
    with pytest.warns(GeoplanWarning) as caught:
        study = Study(write_roads(tmp_path / "isles.osm", island=True), demand=demand, candidates=candidates)
    assert {warning.filename for warning in caught} == {__file__}
    with pytest.warns(GeoplanWarning, match="No open site can reach 1 demand point"):
        one = study.solve(k=1)
    two = study.solve(k=2, min_island=0)
    assert one.unserved.set_index("id")["weight"].to_dict() == {"isle": 2, "sea": 5}
    assert one.unserved["reason"].nunique() == 2
    assert two.unserved["id"].tolist() == ["sea"]
    assert "Jetty" in set(two.sites["id"])
    for plan in (one, two):
        assert plan.served_weight + plan.unserved_weight == WHOLE + 7
    with pytest.warns(GeoplanWarning, match="No open site can reach"):
        curve = study.sweep([1, 2], min_island=0)
    assert curve[1].objective < curve[2].objective
    assert curve.cheapest is curve[2]


def test_demand_off_the_roads_counts_in_the_penalty_the_coverage_and_the_share(grid_roads, grid_study):
    at_sea = pd.DataFrame([{"id": "sea", **place(18, 3), "weight": WHOLE / 4}])
    with pytest.warns(GeoplanWarning, match="unserved"):
        study = Study(grid_roads, demand=pd.concat([orders(), at_sea]), candidates=lots())
    priced = study.solve(k=2, unserved_penalty=3, gap=0)
    assert priced.objective == pytest.approx(priced.assignments["cost"].sum() + 3 * priced.unserved_weight)
    covering = study.solve(k=2, goal="coverage", max_travel=2, gap=0)
    assert covering.objective == pytest.approx(covering.unserved_weight)
    assert max(priced.gap, covering.gap) < 1e-6
    terms = {"goal": "fewest", "max_travel": 2, "gap": 0}
    fewest = study.solve(share=0.6, **terms)
    assert fewest.served_weight >= 0.6 * 1.25 * WHOLE
    assert fewest.objective == grid_study.solve(share=0.75, **terms).objective
    with pytest.raises(InfeasibleError, match=f"only {WHOLE} lies within max_snap"):
        study.solve(share=0.81, **terms)
    terms["max_travel"] = 1
    with pytest.raises(InfeasibleError, match="lower share to") as refusal:
        study.solve(**terms)
    advice = float(str(refusal.value).split()[-1].rstrip("."))
    assert study.solve(share=advice, **terms).served_weight == pytest.approx(advice * 1.25 * WHOLE, rel=1e-5)


def test_an_impossible_promise_is_explained(grid_study):
    with pytest.raises(InfeasibleError, match="minutes"):
        grid_study.solve(k=2, max_travel=0.1)


def test_ctrl_c_returns_the_best_plan_so_far(grid_study, table, monkeypatch):
    from geoplan.planning import planner

    def interrupted_solve(costs, weights, request, control):
        signal.raise_signal(signal.SIGINT)
        assert control.interrupted.wait(5)
        return solve(costs, weights, request, control)

    solve = planner.solve
    monkeypatch.setattr(planner, "solve", interrupted_solve)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(GeoplanWarning, match="interrupted"):
            plan = grid_study.solve(k=3, gap=0)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(plan.sites) == 3
    assert plan.lower_bound <= best_by_brute_force(table, [3]) * (1 + 1e-9) <= plan.objective * (1 + 2e-9)


def test_a_plan_cannot_be_changed(grid_study):
    plan = grid_study.solve(k=2)
    before = copy.deepcopy(plan.summary())
    with pytest.raises(AttributeError):
        plan.objective = 0
    sites = plan.sites
    sites["id"] = "x"
    plan.details.clear()
    plan.summary()["settings"].clear()
    assert plan.summary() == before
    assert plan.details


def test_a_plan_can_be_returned_from_another_process(grid_study):
    plan = grid_study.solve(k=2)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(plan)).alternatives(), plan.alternatives())


def test_alternatives_cost_what_evaluating_them_costs(grid_study):
    plan = grid_study.solve(k=3, gap=0)
    chosen, found = plan.sites["id"].tolist(), plan.alternatives()
    assert found["replacement"].isna().sum() == 3
    for row in found.itertuples():
        sites = [site for site in [*chosen, row.replacement] if pd.notna(site) and site != row.site]
        assert grid_study.evaluate(sites).objective - plan.objective == pytest.approx(row.added_cost)


def test_results_show_themselves(grid_study):
    import folium
    from matplotlib.figure import Figure

    plan = grid_study.solve(k=2, required=["Quarry"])
    assert repr(plan).startswith("<Plan: 2 sites")
    assert "Quarry" in str(plan)
    assert "Quarry" in plan._repr_html_()
    assert isinstance(plan.map(), folium.Map)
    assert len(plan.plot().axes) and isinstance(plan.plot(), Figure)
    assert repr(grid_study) == "<Study: 40 demand points, 8 candidates, by time>"
    assert "8 sites" in grid_study._repr_html_()


def test_every_public_name_exists():
    assert all(getattr(geoplan, name).__name__ == name for name in geoplan.__all__)
    assert geoplan.__version__[0].isdigit()
    with pytest.raises(AttributeError):
        geoplan.Studdy  # noqa: B018


def test_the_search_for_alternatives_keeps_the_time_limit(grid_study, monkeypatch):
    monkeypatch.setattr("geoplan.engine.costs.base._PAIRS_AT_ONCE", 1)
    monkeypatch.setattr("geoplan.engine.costs.matrix.MatrixCosts.visit", Costs.visit)
    unhurried = grid_study.evaluate(["Port"]).alternatives()
    with pytest.warns(GeoplanWarning, match="time limit ended the search for replacement"):
        hurried = grid_study.evaluate(["Port"], time_limit=1e-9).alternatives()
    assert 1 < len(hurried) < len(unhurried)
