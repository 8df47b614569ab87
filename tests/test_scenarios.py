import itertools
import json
import math
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoplan
from geoplan import InputError, Study
from tests.gridtown import LOTS, lots, minutes, orders, place

quietly = pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning")


def zone(west, south, east, north, **columns):
    box = shapely.box(*place(west, south).values(), *place(east, north).values())
    return gpd.GeoDataFrame(columns, geometry=[box], crs=4326, index=[0])


@pytest.mark.parametrize("seed", range(6))
def test_the_robust_plan_and_every_cell_equal_brute_force(gridtown, grid_roads, seed):
    rng, slow = np.random.default_rng(seed), zone(1.5, 1.5, 5.5, 5.5, speed_factor=0.3)
    demand = orders().assign(later=rng.integers(0, 9, 40) ** 2)
    study, table = Study(grid_roads, demand, lots()), minutes(grid_roads)
    slowed = minutes(geoplan.load_network(gridtown / "city.osm.pbf", zones=slow))
    cases = {
        "now": (study, table, demand["weight"]),
        "later": (study.replace(weight="later", rate=0.7), table, 0.7 * demand["later"]),
        "works": (study.replace(zones=slow, scale=1.5), slowed, 1.5 * demand["weight"]),
    }
    chances, k, rents = rng.dirichlet([1, 1, 1]), [None, 2, 3][seed % 3], lots().set_index("id")["rent"]

    def costs(sites):
        trips = [weights @ each[list(sites)].min(axis=1) for _, each, weights in cases.values()]
        return np.array(trips) + rents[list(sites)].sum()

    studies = {name: case[0] for name, case in cases.items()}
    result = geoplan.stress(studies, chances, k=k, opening_cost="rent", gap=0)
    every = np.array([costs(s) for n in ([k] if k else range(1, 6)) for s in itertools.combinations(LOTS, n)])
    robust = result.robust
    assert (robust.objective, robust.lower_bound) == pytest.approx(((every @ chances).min(),) * 2)
    assert robust.lower_bound <= (every @ chances).min() * (1 + 1e-9)
    assert [plan.objective for plan in result.plans.values()] == pytest.approx(every.min(axis=0))
    sites = {name: plan.sites["id"] for name, plan in result.plans.items()} | {"robust": robust.sites}
    expected = pd.DataFrame.from_dict(
        {name: costs(s) for name, s in sites.items()}, "index", columns=list(cases)
    )
    pd.testing.assert_frame_equal(result.table, expected, check_names=False)
    np.testing.assert_allclose(result.regret, expected - every.min(axis=0), atol=1e-6)


def test_a_plan_that_cannot_serve_a_scenario_shows_as_such(grid_roads, grid_study):
    halves = {"south": orders().query("lat < 50.01"), "north": orders().query("lat > 50.018")}
    studies = {name: grid_study.replace(demand=rows) for name, rows in halves.items()}
    worst = max(study.solve(2, goal="minimax").objective for study in studies.values())
    limit = max(
        worst, grid_study.replace(demand=pd.concat(halves.values())).solve(2, goal="minimax").objective
    )
    result = geoplan.stress(studies, k=2, max_travel=limit)
    for plan, scenario in itertools.product(studies, repeat=2):
        left = studies[scenario].evaluate(result.plans[plan].sites["id"], max_travel=limit).unserved_weight
        assert math.isinf(result.table.loc[plan, scenario]) == (left > 0)
    assert np.isinf(result.table).any(axis=None)
    assert np.isfinite(result.table.loc["robust"]).all()


def test_it_saves_reopens_and_runs_on_an_executor(grid_study, tmp_path):
    studies = {"now": grid_study, "<b>dearer</b>": grid_study.replace(rate=3)}
    result = geoplan.stress(studies, {"<b>dearer</b>": 0.25, "now": 0.75}, opening_cost="rent")
    with ThreadPoolExecutor(2) as pool:
        spread = geoplan.stress(studies, [0.75, 0.25], opening_cost="rent", executor=pool)
    assert spread.robust == result.robust
    folder = result.save(tmp_path)
    assert geoplan.load_plan(folder).sites["id"].tolist() == result.robust.sites
    assert json.loads((folder / "summary.json").read_text())["stress"]["robust"] == result.robust._asdict()
    assert "<b>dearer" not in (folder / "report.html").read_text("utf-8") + result._repr_html_()
    assert "dearer" in str(result)


@quietly
def test_candidates_in_another_order_or_drawn_on_other_roads_are_the_same_candidates(grid_roads, grid_study):
    turned = geoplan.stress({"a": grid_study, "b": grid_study.replace(candidates=lots()[::-1])}, k=2)
    assert turned.robust.objective == pytest.approx(grid_study.solve(2).objective)
    auto = Study(grid_roads, orders(), "all")
    closed = geoplan.stress({"open": auto, "closed": auto.replace(zones=zone(2.8, 2.8, 3.2, 3.2))}, k=2)
    assert np.isfinite(closed.table).all(axis=None)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"kk": 2}, "no argument 'kk'. Did you mean 'k'"),
        ({}, {"probabilities": [1.2, -0.2]}, "probability of the scenario 'b'"),
        ({}, {"probabilities": {"a": 0.5, "b": 0.4}}, "sum to 0.9"),
        ({}, {"probabilities": {"a": 0.5, "c": 0.5}}, "unknown scenario, 'c'"),
        ({}, {"probabilities": [1]}, "a number for each"),
        ({"candidates": lots()[1:]}, {}, r"'a' and 'b' have different candidates \('North'\)"),
        ({"candidates": lots().assign(lat=lots()["lat"][::-1].to_numpy())}, {}, "different candidates"),
        ({"metric": "distance"}, {}, "differ in metric"),
        ({"candidates": lots().drop(columns="rent")}, {"opening_cost": "rent"}, "scenario 'b': opening_cost"),
        ({}, {"goal": "capture"}, "scenario 'a'.*competitors"),
        ({}, {"method": "fpt"}, "method='fpt'"),
    ],
)
def test_bad_input_names_the_scenario_and_the_key(grid_study, change, arguments, message):
    with pytest.raises(InputError, match=message):
        geoplan.stress({"a": grid_study, "b": grid_study.replace(**change)}, **{"k": 2} | arguments)


def test_a_variant_equals_a_study_built_afresh_and_leaves_the_first_unchanged(gridtown, grid_roads):
    study = Study(grid_roads, orders(), lots())
    before = study.solve(2).summary()
    variant = study.replace(speed_factor=0.5, scale=2, rate=3).replace(direction="inbound")
    roads = geoplan.load_network(gridtown / "city.osm.pbf", speed_factor=0.5)
    afresh = Study(roads, orders().assign(weight=2 * orders()["weight"]), lots(), rate=3, direction="inbound")
    pd.testing.assert_frame_equal(variant.solve(2).assignments, afresh.solve(2).assignments)
    assert study.solve(2).summary() == before
    with pytest.raises(InputError, match=r"no argument 'wieght'\. Did you mean 'weight'"):
        study.replace(wieght="later")
