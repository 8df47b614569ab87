from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan import GeoplanWarning, InfeasibleError, InputError, NoPlanFoundError
from geoplan.engine import sweep as engine
from tests.gridtown import best_by_brute_force, minutes


def test_each_row_is_the_optimum_and_the_cheapest_is_marked(grid_study, grid_roads):
    curve, travel = grid_study.sweep(range(1, 9), opening_cost=60, gap=0), minutes(grid_roads)
    best = np.array([best_by_brute_force(travel, [k]) + 60 * k for k in range(1, 9)])
    table = curve.table
    assert table["total_cost"].to_numpy() == pytest.approx(best)
    assert table["opening_cost"].tolist() == [60 * k for k in range(1, 9)]
    assert table["saving"].to_numpy() == pytest.approx([np.nan, *-np.diff(best)], nan_ok=True)
    assert 0 < best.argmin() < 7
    assert table.index[table["cheapest"]].tolist() == [best.argmin()]
    assert curve.cheapest is curve[best.argmin() + 1]
    assert list(curve) == list(curve.plans) == list(range(1, 9))


def test_the_saving_is_per_further_site(grid_study):
    curve = grid_study.sweep([5, 2, 5])
    assert curve.table["saving"].iloc[1] == pytest.approx((curve[2].objective - curve[5].objective) / 3)


def test_each_k_of_a_chain_starts_from_the_one_before(grid_study, monkeypatch):
    starts, solve = [], engine.solve

    def noting(*arguments, start):
        starts.append(None if start is None else len(start))
        return solve(*arguments, start=start)

    monkeypatch.setattr(engine, "solve", noting)
    grid_study.sweep([1, 2, 3])
    assert starts == [None, 1, 2]


def test_a_k_without_a_plan_keeps_its_row_and_says_why(grid_study):
    limit = grid_study.solve(k=4, goal="minimax", required=["Port", "East"], gap=0).objective
    curve = grid_study.sweep(range(1, 6), required=["Port", "East"], max_travel=limit)
    notes = curve.table.set_index("k")["note"]
    assert "2 sites are required" in notes[1]
    assert "No plan exists" in notes[2]
    assert notes[4] == ""
    assert 2 not in curve.plans
    assert curve.summary()["sweep"][0]["total_cost"] is None
    assert "No plan exists" in curve._repr_html_()


@pytest.mark.parametrize(
    ("ks", "arguments", "error", "message"),
    [
        ([], {}, InputError, "at least one"),
        (5, {}, InputError, r"range\(1, 13\)"),
        (range(3), {}, InputError, "1 or more"),
        (range(1, 10**12), {}, InputError, "only 8 candidate"),
        ([1, 2], {"goal": "fewest", "max_travel": 5}, InputError, "use solve"),
        ([1, 2], {"max_travel": 0.01}, InfeasibleError, "No plan exists"),
        ([1, 5], {"capacity": 100, "time_limit": 1e-9}, NoPlanFoundError, "time limit before k = 5"),
        ([1], {"required": ["Port", "East"]}, InfeasibleError, "required"),
    ],
)
def test_a_sweep_with_no_plan_at_all_is_an_error(grid_study, ks, arguments, error, message):
    with pytest.raises(error, match=message):
        grid_study.sweep(ks, **arguments)


@pytest.mark.parametrize("in_threads", [False, True])
def test_an_interrupted_sweep_keeps_the_plans_so_far(grid_study, monkeypatch, in_threads):
    solve = engine.solve

    def interrupting(costs, weights, request, control, start):
        if request.k == 2:
            control.interrupted.set()
        return solve(costs, weights, request, control, start=start)

    monkeypatch.setattr(engine, "solve", interrupting)
    with ThreadPoolExecutor(1) as pool, pytest.warns(GeoplanWarning, match="interrupted"):
        curve = grid_study.sweep(range(1, 8), executor=pool if in_threads else None)
    assert list(curve) == [1, 2]
    assert curve.table["note"].str.contains("interrupted").sum() == 5
    with pytest.raises(KeyError, match="interrupted before this k"):
        curve[3]


def test_a_sweep_out_of_time_has_its_first_plan_and_says_why_it_has_no_more(grid_study):
    with pytest.warns(GeoplanWarning, match="time limit before k = 3"):
        curve = grid_study.sweep(range(2, 8), time_limit=1e-9)
    assert list(curve) == [2]
    assert curve.table["note"].str.contains("time limit").sum() == 5


def test_threads_give_the_serial_plans(grid_study):
    with ThreadPoolExecutor(3) as pool:
        spread = grid_study.sweep(range(1, 9), executor=pool)
    pd.testing.assert_frame_equal(spread.table, grid_study.sweep(range(1, 9)).table, check_exact=True)


def test_a_scheme_can_be_swept(grid_study):
    curve = grid_study.sweep([2, 3], method="local-search", epsilon=0.5)
    assert all("objective_before_repair" in plan.details for plan in curve.plans.values())


def test_a_saved_sweep_holds_its_cheapest_plan(grid_study, tmp_path):
    curve = grid_study.sweep(range(1, 6), opening_cost=60)
    curve.save(tmp_path)
    assert geoplan.load_plan(tmp_path).summary() == curve.cheapest.summary()
    assert pd.read_csv(tmp_path / "sweep.csv", encoding="utf-8-sig")["k"].tolist() == [1, 2, 3, 4, 5]
    assert len(pd.read_csv(tmp_path / "sites.csv")) == len(curve.cheapest.sites)
    assert (tmp_path / "plan.html").read_bytes() != (tmp_path / "report.html").read_bytes()
    assert curve.plot().axes
