import pandas as pd
import pytest

import geoplan
from geoplan import GeoplanWarning, InputError, Study
from tests.gridtown import lots, minutes, orders


def test_saving_changes_and_moved_demand(grid_study, grid_roads):
    before, after = ["North", "Port"], ["North", "Quarry", "Mill"]
    comparison = geoplan.compare(
        {
            name: grid_study.evaluate(sites, opening_cost=10)
            for name, sites in (("today", before), ("new", after))
        }
    )
    travel, weights = minutes(grid_roads), orders()["weight"]
    carried = [weights @ travel[sites].min(axis=1) for sites in (before, after)]
    today, new = (row for _, row in comparison.table.iterrows())
    assert new["saving"] == pytest.approx(carried[0] - carried[1] - 10)
    assert new["saving_share"] == pytest.approx(new["saving"] / (carried[0] + 20))
    assert (new["opened"], new["closed"]) == (["Mill", "Quarry"], ["Port"])
    assert new["moved_weight"] == weights[travel[before].idxmin(axis=1) != travel[after].idxmin(axis=1)].sum()
    assert new["mean_travel_change"] == pytest.approx((carried[1] - carried[0]) / weights.sum())
    assert today[["saving", "opened", "closed", "moved_weight"]].tolist() == [0, [], [], 0]
    assert "Quarry" in str(comparison)
    assert "today" in comparison._repr_html_()


def test_sites_are_told_apart_by_place_when_two_tables_number_them_alike(grid_study):
    today, new = (grid_study.evaluate(lots().iloc[rows].assign(id=["1", "2"])) for rows in ([0, 1], [1, 3]))
    row = geoplan.compare([today, new]).table.loc["plan 2"]
    assert (row["opened"], row["closed"]) == (["2"], ["1"])
    stayed = (today.assignments["site"] == "2") & (new.assignments["site"] == "1")
    assert row["moved_weight"] == today.assignments["weight"][~stayed].sum()


def test_demand_is_matched_whatever_the_order_of_its_rows(grid_study, grid_roads):
    shuffled = Study(grid_roads, demand=orders().iloc[::-1], candidates=lots())
    plans = [study.evaluate(["North", "Port"]) for study in (grid_study, shuffled)]
    assert geoplan.compare(plans).table["moved_weight"].tolist() == [0, 0]


def test_a_saving_that_is_not_like_for_like_says_so(grid_study, grid_roads):
    today = grid_study.evaluate(["Port"])
    others = {
        "different demand": Study(grid_roads, demand=orders().iloc[:9], candidates=lots()).solve(k=1),
        "differ in rate": Study(grid_roads, demand=orders(), candidates=lots(), rate=2).solve(k=1),
        "serve different amounts": grid_study.evaluate(["Port"], max_travel=3),
        "has opening costs": grid_study.solve(opening_cost=50),
    }
    for message, plan in others.items():
        with pytest.warns(GeoplanWarning, match=message):
            comparison = geoplan.compare([today, plan])
        assert message in comparison.summary()["warnings"][-1]


def test_a_penalty_for_unserved_demand_counts_in_the_saving(grid_study):
    terms = {"max_travel": 3, "unserved_penalty": 40}
    today, new = grid_study.evaluate(["Port"], **terms), grid_study.solve(k=3, **terms)
    assert geoplan.compare([today, new]).table["saving"].iloc[1] == pytest.approx(
        today.objective - new.objective
    )


def test_a_plan_that_serves_everyone_is_a_fair_baseline_for_one_with_a_penalty(grid_study):
    today, new = grid_study.evaluate(["Port"]), grid_study.solve(k=2, unserved_penalty=2)
    row = geoplan.compare([today, new]).table.iloc[1]
    assert row["unserved_cost"] == 2 * new.unserved_weight > 0
    assert row["saving"] == pytest.approx(today.objective - new.objective)
    with pytest.warns(GeoplanWarning, match="differ in unserved_penalty"):
        geoplan.compare([new, grid_study.solve(k=2, unserved_penalty=3)])


def test_the_same_unserved_demand_priced_in_only_one_plan_is_no_saving(grid_study):
    priced = grid_study.evaluate(["Port"], max_travel=3, unserved_penalty=40)
    with pytest.warns(GeoplanWarning, match=r"differ in unserved_penalty \(40 and none\)"):
        geoplan.compare([priced, grid_study.evaluate(["Port"], max_travel=3)])


def test_what_cannot_be_compared_is_refused(grid_study, grid_roads):
    plan = grid_study.solve(k=1)
    by_distance = Study(grid_roads, demand=orders(), candidates=lots(), metric="distance").solve(k=1)
    with pytest.raises(InputError, match="different units"):
        geoplan.compare([plan, by_distance])
    for plans in (plan, [plan], {"a": plan, "b": 3}):
        with pytest.raises(InputError, match="two or more plans"):
            geoplan.compare(plans)


def test_saved_plans_compare_as_they_did_before_saving(grid_study, tmp_path):
    today, new = grid_study.evaluate(["Port"]), grid_study.solve(k=2)
    comparison = geoplan.compare({"today": today, "new": new})
    comparison.save(tmp_path)
    pd.testing.assert_frame_equal(geoplan.compare({"today": today, "new": tmp_path}).table, comparison.table)
