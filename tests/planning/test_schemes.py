import json
import multiprocessing
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import combinations

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import geoplan
from geoplan import GeoplanWarning, InputError, Study
from geoplan.cli import app
from geoplan.engine.planar import bicriteria, reduction
from geoplan.planning import schemes
from tests.gridtown import ISLAND, LOTS, best_by_brute_force, lots, minutes, orders, place, write_roads

METHODS = ["local-search", "fpt", "bicriteria", "eptas"]


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=GeoplanWarning):
        return function(*arguments, **options)


def solve(study, method, k=3, opening_cost=60.0, **options):
    size = {"opening_cost": opening_cost} if method == "eptas" else {"k": k}
    return study.solve(method=method, **size, **options)


@pytest.mark.parametrize("method", METHODS)
def test_the_repaired_plan_and_its_bound_against_brute_force(grid_study, grid_roads, method):
    plan = solve(grid_study, method, required=["Port"], excluded=["Market"], gap=0)
    ks, opening = (range(1, 8), dict.fromkeys(LOTS, 60.0)) if method == "eptas" else ([3], None)
    best = best_by_brute_force(
        minutes(grid_roads),
        ks,
        opening=opening,
        allowed=lambda sites: "Port" in sites and "Market" not in sites,
    )
    assert plan.objective == pytest.approx(best)
    assert best * (1 - 1e-6) <= plan.lower_bound <= best * (1 + 1e-12)
    assert plan.details["objective_before_repair"] >= plan.objective * (1 - 1e-12)
    assert plan.details["planar_candidates"] == 7 >= plan.details["facility_coreset"]
    assert plan.details["repeats"] == 3


@pytest.mark.parametrize("planar_costs", [False, True])
@pytest.mark.parametrize(("direction", "legs"), [("outbound", 1), ("inbound", 1), ("round-trip", 2)])
def test_the_two_objectives_before_repair_are_those_of_the_schemes_own_sites(
    grid_roads, direction, legs, planar_costs
):
    study = Study(grid_roads, orders(), lots(), rate=2.5, direction=direction)
    graph = geoplan.planarize(grid_roads).to_networkx()
    vertex = {junction: v for v, junction in graph.nodes(data="junction")}
    table = {}
    for name, junction in zip(lots()["id"], lots()["junction"], strict=True):
        seconds = nx.single_source_dijkstra_path_length(graph, vertex[junction], weight="travel_time")
        table[name] = [legs * seconds[vertex[end]] / 60 for end in orders()["junction"]]
    table = pd.DataFrame(table)
    weights, chosen_by = orders()["weight"], table if planar_costs else minutes(grid_roads, direction)
    own = min(map(list, combinations(LOTS, 2)), key=lambda pair: weights @ chosen_by[pair].min(axis=1))
    details = study.solve(k=2, method="fpt", epsilon=0.05, opening_cost=7, planar_costs=planar_costs).details
    assert details["planar_objective"] == pytest.approx(14 + 2.5 * weights @ table[own].min(axis=1))
    assert details["objective_before_repair"] == pytest.approx(14 + study.evaluate(own).objective)
    assert details["planar_objective"] < details["objective_before_repair"]


def town(lines, **columns):
    geometry = [shapely.LineString(np.array(line) * 1e-3) for line in lines]
    return quietly(geoplan.load_network, gpd.GeoDataFrame(columns, geometry=geometry, crs=4326))


def points(*places):
    frame = pd.DataFrame(np.array(places) * 1e-3, columns=["lon", "lat"])
    return frame.assign(weight=1.0)


def lattice(side):
    lines = [[(at + 1, line + 1) for at in range(side)] for line in range(side)]
    return town(lines + [[point[::-1] for point in line] for line in lines])


def lots_at(**places):
    return points(*places.values()).drop(columns="weight").assign(id=list(places))


def scheme_cost(study, method, **options):
    return solve(study, method, k=1, opening_cost=100.0, **options).details["objective_before_repair"]


@pytest.mark.parametrize("method", METHODS)
def test_a_bridge_is_a_junction_only_with_planar_costs(method):
    """The lot on the bridge is the nearer on the plane graph, but its road comes down far away."""
    roads = town([[(1, 5), (9, 5), (30, 5)], [(5, 4), (5, 9), (30, 9), (30, 5)]])
    study = Study(roads, points((4, 5)), lots_at(bridge=(5, 6), street=(9, 5)), metric="distance")
    for planar_costs, lot in [(False, "street"), (True, "bridge"), (False, "street")]:
        expected = 100 * (method == "eptas") + study.evaluate([lot]).objective
        assert scheme_cost(study, method, planar_costs=planar_costs) == pytest.approx(expected)


@pytest.mark.parametrize(("direction", "best"), [("outbound", "before"), ("inbound", "after")])
def test_the_scheme_follows_a_one_way_ring(direction, best, monkeypatch):
    # Each coreset then gets its own matrix, searched from the clients, as in a large city.
    monkeypatch.setattr(schemes, "_SEARCHES_WORTH_SHARING", 0)
    roads = town([[(1, 1), (20, 1)], [(20, 1), (20, 9), (1, 9), (1, 1)]], oneway=["yes"] * 2)
    sites = lots_at(before=(4, 1), after=(16, 1), far=(10, 9))
    study = Study(roads, points((10, 1)), sites, metric="distance", direction=direction)
    assert scheme_cost(study, "fpt") == pytest.approx(study.evaluate([best]).objective)


@pytest.mark.parametrize("method", METHODS)
def test_in_a_city_of_tunnels_the_sites_before_repair_are_within_two_percent(real_data, method):
    study = quietly(Study, real_data / "osm" / "monaco.osm.gz", "all", "all")
    size = {"opening_cost": 50.0} if method == "eptas" else {"k": 4}
    plan = quietly(study.solve, method=method, **size)
    assert plan.details["client_coreset"] < plan.details["planar_clients"]
    assert plan.details["objective_before_repair"] <= 1.02 * plan.lower_bound


ROAD = [[(1, 1), (9, 1)]]
DEGENERATE = {
    "one client": (lambda: town(ROAD), points((3, 1)), points((2, 1), (5, 1), (8, 1))),
    "two clients": (lambda: town(ROAD), points((1, 1), (9, 1)), points((1, 1), (9, 1))),
    "all in one place": (lambda: town(ROAD), points((3, 1), (3, 1)), points((3, 1), (3, 1), (3, 1))),
    "path": (lambda: town(ROAD), points(*[(x, 1) for x in range(1, 10)]), points((2, 1), (4, 1), (7, 1))),
    "tree": (lambda: town([[(x, 1), (x + 1, 1), (x + 1, 3)] for x in range(1, 7)]), "all", "all"),
    "grid of ties": (lambda: lattice(7), "all", "all"),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_tiny_and_degenerate_input(name):
    roads, demand, candidates = DEGENERATE[name]
    study = quietly(Study, roads(), demand, candidates, metric="distance")
    for method in METHODS:
        plan = solve(study, method, k=2, opening_cost=0.5, gap=0)
        best = study.solve(gap=0, **({"opening_cost": 0.5} if method == "eptas" else {"k": 2})).objective
        assert plan.objective == pytest.approx(best)
        assert plan.details["planar_objective"] == pytest.approx(plan.details["objective_before_repair"])
        assert plan.details["planar_objective"] <= 1.25 * best + 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_a_light_island_gets_a_site_unless_min_island_or_k_forbids(tmp_path, method):
    roads = quietly(geoplan.load_network, write_roads(tmp_path / "city.osm", island=True))
    demand = pd.concat([orders(), pd.DataFrame([{"id": "far", "weight": 0.01, **place(ISLAND + 1, 1)}])])
    sites = pd.concat([lots(), pd.DataFrame([{"id": "Isle", **place(ISLAND + 2, 2)}])])
    study = quietly(Study, roads, demand, sites)
    plan = solve(study, method, min_island=0)
    assert "Isle" in set(plan.sites["id"]) and plan.unserved_weight == 0
    assert plan.objective <= plan.details["objective_before_repair"] * (1 + 1e-12)
    for plan in (
        quietly(
            solve,
            study,
            method,
        ),
        quietly(solve, study, method.replace("eptas", "fpt"), k=1, min_island=0),
    ):
        assert plan.unserved["id"].tolist() == ["far"]
        assert np.isfinite(plan.details["planar_objective"])


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("fpt", {"k": 2, "capacity": 900}, "capacities. Use method='auto'"),
        ("bicriteria", {"k": 2, "max_travel": 9}, "max_travel. Use method='auto'"),
        ("local-search", {"k": 2, "goal": "minimax"}, "goal='minimax'. Use method='auto'"),
        ("fpt", {"k": 2, "unserved_penalty": 3}, "unserved_penalty. Use method='auto'"),
        ("eptas", {"opening_cost": "rent"}, "differ between sites. Use method='auto'"),
        ("eptas", {"k": 2}, "method='fpt'"),
        ("fpt", {"opening_cost": 5}, "method='eptas'"),
        ("fpt", {"k": 2, "epsilon": 25}, "Write 25% as 0.25"),
        ("fpt", {"k": 2, "handling_cost": "rent"}, "handling or supply costs. Use method='auto'"),
        ("fpt", {"k": 2, "max_travel": 9, "share": 0.9}, "share"),
        ("auto", {"k": 2, "planar_costs": True}, "needs a planar method"),
        ("fpt", {"k": 2, "planar_costs": "no"}, "True or False"),
    ],
)
def test_a_request_outside_the_theorem_names_the_remedy(grid_study, method, options, message):
    with pytest.raises(InputError, match=message):
        grid_study.solve(method=method, **options)


@pytest.mark.parametrize(
    ("terms", "options", "name"),
    [
        ({"supply": lots()[:1], "supply_rate": 0.5}, {}, "supply costs"),
        ({"van": geoplan.Van(capacity=20, stop_minutes=2)}, {}, "van's rounds"),
        ({"today": lots()[:2]}, {"max_new": 1}, "max_new"),
        ({"today": lots()[:2]}, {"closing_cost": 9, "horizon": 3}, "closing costs"),
        ({"today": lots()[:2]}, {"setup_cost": 9, "horizon": 3}, "setup costs"),
    ],
)
def test_a_cost_term_that_the_schemes_lack_is_refused_by_name(grid_roads, terms, options, name):
    study = Study(grid_roads, orders(), lots(), **terms)
    for method in METHODS:
        with pytest.raises(InputError, match=f"{name}.*Use method='auto'"):
            solve(study, method, **options)


def test_todays_depots_are_candidates_and_one_setup_cost_is_an_opening_cost(grid_roads, grid_study):
    study = Study(grid_roads, orders(), lots()[2:], today=lots()[:2])
    before = study.solve(k=7, method="fpt").details["objective_before_repair"]
    assert before == pytest.approx(grid_study.solve(k=7).objective)
    before = grid_study.solve(method="eptas", setup_cost=180, horizon=3).details["objective_before_repair"]
    assert before == pytest.approx(grid_study.solve(opening_cost=60).objective)


@pytest.fixture(scope="module")
def lockers():
    return quietly(Study, lattice(14), points(*np.random.default_rng(0).uniform(1, 14, (300, 2))), "all")


def many(study, **options):
    return quietly(study.solve, k=60, method="bicriteria", epsilon=0.5, gap=0.01, **options)


@pytest.mark.parametrize("opening_cost", [0, 5])
def test_a_plan_with_more_than_k_sites_says_so_and_its_bound_holds_for_k(lockers, opening_cost):
    with pytest.warns(GeoplanWarning, match="more than k = 60"):
        plan = lockers.solve(k=60, method="bicriteria", epsilon=0.5, opening_cost=opening_cost)
    assert 60 < len(plan.sites) == plan.details["scheme_sites"] <= 90
    assert plan.details["regions"] > 2
    assert plan.lower_bound <= min(plan.objective, lockers.solve(k=60, opening_cost=opening_cost).objective)


def stages(plan):
    return {name: value for name, value in plan.details.items() if "seconds" not in name}


@contextmanager
def dask_client():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp", silence_logs=50, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


EXECUTORS = {
    "threads": lambda: ThreadPoolExecutor(2),
    "processes": lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    "dask": dask_client,
}


@pytest.mark.parametrize("kind", EXECUTORS)
def test_an_executor_gives_the_plan_of_a_serial_run(lockers, kind):
    with EXECUTORS[kind]() as executor:
        assert stages(many(lockers, executor=executor)) == stages(many(lockers))


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_the_scheme(lockers, method):
    first, again, other = (
        stages(solve(lockers, method, k=1, opening_cost=80.0, epsilon=0.9, seed=seed)) for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(("module", "step"), [(reduction, "facility_coreset"), (bicriteria, "cost_curve")])
def test_ctrl_c_inside_a_scheme_gives_a_plan_and_a_valid_bound(lockers, monkeypatch, module, step):
    original, calls = getattr(module, step), []

    def interrupting(*arguments):
        calls.append(signal.raise_signal(signal.SIGINT))
        return original(*arguments)

    monkeypatch.setattr(module, step, interrupting)
    plan = many(lockers)
    assert (len(calls), len(plan.sites)) == (1, 60)
    assert plan.details["stopped"] == "interrupted" and not plan.details["scheme_finished"]
    assert plan.lower_bound <= lockers.solve(k=60).objective


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_that_is_over_at_once_still_gives_a_plan(lockers, method):
    plan = solve(lockers, method, time_limit=1e-9)
    assert (plan.details["repeats"], plan.details["scheme_finished"]) == (1, False)
    assert plan.unserved_weight == 0


def test_from_the_command_line(gridtown):
    files = {"network": "city.osm.pbf", "demand": "orders.csv", "candidates": "lots.csv"}
    inputs = [f"--{flag}={gridtown / name}" for flag, name in files.items()]
    line = ["solve", *inputs, "-k", "3", "--method=fpt", "--epsilon=0.2", "--planar-costs", "--json"]
    settings = json.loads(CliRunner().invoke(app, line, catch_exceptions=False).stdout)["settings"]
    assert (settings["method"], settings["epsilon"], settings["planar_costs"]) == ("fpt", 0.2, True)


def test_local_search_on_a_matrix_with_gaps():
    rng = np.random.default_rng(0)
    cost = np.where(rng.random((30, 9)) < 0.3, np.inf, rng.random((30, 9)))
    cost[0] = np.inf
    found, best = (
        quietly(geoplan.solve_matrix, cost, k=4, gap=0, method=m) for m in ("local-search", "auto")
    )
    assert found.objective == pytest.approx(best.objective)
    assert found.details["swap_size"] == 2
