import inspect
import json
import re
import shlex
import signal
import subprocess
import sys

import pandas as pd
import pytest
import typer

import geoplan
from geoplan.cli import app
from tests.cli.running import TOWN, run, summary
from tests.gridtown import contents, lots, orders

FILES = {"report.html", "map.html", "plan.gpkg", "plan.xlsx", "summary.json"}
FILES |= {"sites.csv", "assignments.csv", "unserved.csv"}


def test_solve_prints_the_table_and_saves_every_file(town, grid_study):
    plan, result = grid_study.solve(k=3, gap=0), run(f"solve {TOWN} -k 3 --gap 0 --out new")
    assert all(site in result.stdout for site in plan.sites["id"])
    assert "no choice of 3 of the 8 possible sites" in result.stdout
    assert "report.html" in result.stderr
    assert {path.name for path in (town / "new").iterdir()} >= FILES
    saved = json.loads((town / "new" / "summary.json").read_text())
    assert saved["sites"] == plan.sites["id"].tolist()
    assert saved["objective"] == pytest.approx(plan.objective)
    assert pd.read_csv("new/assignments.csv", dtype=str)["id"].tolist() == orders()["id"].tolist()


def test_json_is_the_saved_summary_alone_and_warnings_go_to_standard_error(town):
    orders().drop(columns="weight").to_csv("orders.csv", index=False)
    result = run(f"solve {TOWN} -k 2 --out out --json")
    printed = json.loads(result.stdout)
    assert printed == json.loads((town / "out" / "summary.json").read_text())
    assert printed["format_version"] == 2
    assert printed["warnings"]
    assert all(result.stderr.count(f"Warning: {warning}") == 1 for warning in printed["warnings"])


def test_flags_mean_what_the_arguments_do():
    flags = (
        "--speed-factor 0.5 --speeds residential=9 --direction round-trip --rate 0.4 --opening-cost rent "
        "--capacity 200 --max-travel 20 --unserved-penalty 30 --required Port,007 --excluded Market --gap 0"
    )
    roads = geoplan.load_network("city.osm.pbf", speed_factor=0.5, speeds={"residential": 9})
    study = geoplan.Study(roads, demand="orders.csv", candidates="lots.csv", direction="round-trip", rate=0.4)
    terms = {"opening_cost": "rent", "capacity": 200, "max_travel": 20, "unserved_penalty": 30, "gap": 0}
    plan = study.solve(required=["Port", "007"], excluded="Market", **terms)
    assert summary(f"solve {TOWN} {flags}") == plan.summary()


@pytest.mark.parametrize(
    ("command", "functions"),
    [
        ("solve", ["load_network", "download_network", "Study", "Study.solve"]),
        ("sweep", ["load_network", "download_network", "Study", "Study.sweep"]),
        ("evaluate", ["load_network", "download_network", "Study", "Study.evaluate"]),
        ("download", ["download_network"]),
    ],
)
def test_every_keyword_argument_is_a_flag(command, functions):
    options = typer.main.get_command(app).commands[command].params
    flags = {spelling for option in options for spelling in option.opts}
    renamed = {"van": "van-capacity", "executor": "scheduler", "layer": "network-layer"}
    for name in functions:
        owner, _, method = name.partition(".")
        function = getattr(getattr(geoplan, owner), method) if method else getattr(geoplan, owner)
        keywords = [
            p.name for p in inspect.signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY
        ]
        assert {f"--{renamed.get(word, word.replace('_', '-'))}" for word in keywords} <= flags


def test_ids_may_hold_commas():
    lots().assign(id=["Smith, J", *lots()["id"][1:]]).to_csv("lots.csv", index=False)
    chosen = summary(f"solve {TOWN} -k 3 --required 'Smith, J' --required 'Port, Mill'")["sites"]
    assert chosen == ["Smith, J", "Port", "Mill"]


def test_sweep_takes_ranges_and_lists(grid_study):
    rows = summary(f"sweep {TOWN} -k 1..3,5 --gap 0")["sweep"]
    expected = grid_study.sweep([1, 2, 3, 5], gap=0).table.set_index("k")["objective"].to_dict()
    assert {row["k"]: row["objective"] for row in rows} == pytest.approx(expected)


def test_evaluate_takes_ids_or_a_file(grid_study):
    for typed, sites in (("North,007", ["North", "007"]), ("007", ["007"]), ("today.csv", "today.csv")):
        found = summary(f"evaluate {TOWN} --sites {typed}")
        assert found["objective"] == pytest.approx(grid_study.evaluate(sites).objective)


def test_todays_depots_can_be_kept_among_road_locations():
    chosen = summary("solve --network city.osm.pbf --demand orders.csv --required today.csv -k 3")["sites"]
    assert chosen[1:] == ["Old yard", "Shed"]


def test_today_and_compare_give_the_same_saving(town, grid_study):
    saving = grid_study.evaluate("today.csv").objective - grid_study.solve(k=1).objective
    run(f"evaluate {TOWN} --sites today.csv --out before")
    for line in (f"solve {TOWN} -k 1 --today today.csv", "compare before out --out both"):
        assert summary(line)["comparison"][1]["saving"] == pytest.approx(saving)
    assert (town / "both" / "comparison.csv").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"solve {TOWN} -k 2 --network absent.pbf", ["absent.pbf"]),
        (f"solve {TOWN} -k 2 --demand absent.csv", ["absent.csv"]),
        (f"solve {TOWN} -k 2 --candidates absent.csv", ["absent.csv"]),
        (f"solve {TOWN} -k 2 --weight parcels", ["orders.csv", "parcels"]),
        (f"solve {TOWN} -k 2 --demand no_lat.csv", ["no_lat.csv", "lat"]),
        (f"solve {TOWN} -k 0", ["k must be"]),
        (f"solve {TOWN} -k 9", ["only 8 candidate"]),
        (f"solve {TOWN}", ["how many sites"]),
        (f"solve {TOWN} -k 2 --demand negative.csv", ["negative.csv", "row 5"]),
        (f"solve {TOWN} -k 2 --demand text.csv", ["text.csv", "row 5", "many"]),
        (f"solve {TOWN} -k 2 --network rivers.osm", ["rivers.osm", "no road"]),
        (f"solve {TOWN} -k 2 --demand elsewhere.csv", ["elsewhere.csv", "road"]),
        (f"solve {TOWN} -k 2 --max-travel 0.1", ["No plan exists"]),
        (f"solve {TOWN} -k 2 --place Porto", ["--place", "--network"]),
        (f"solve {TOWN} -k 2 --columns Easting", ["Easting=x"]),
        (f"solve {TOWN} -k 2 --speeds residential=fast", ["fast"]),
        (f"solve {TOWN} -k two", ["-k", "int"]),
        ("solve --demand orders.csv -k 2", ["--network FILE", "--place NAME"]),
        (f"sweep {TOWN} -k 5..2", ["1..12"]),
        (f"evaluate {TOWN} --sites Nort,Port", ["Did you mean 'North'"]),
        (f"evaluate {TOWN} --sites out/sites.csv", ["an input of this plan"]),
        ("compare absent out", ["absent"]),
        ("compare out out", ["two or more"]),
        ("download", ["--place NAME"]),
    ],
)
def test_bad_input_exits_with_2_names_the_cause_and_changes_nothing(town, line, words):
    before = contents(town)
    result = run(f"{line} --out {'both' if line.startswith('compare') else 'out'} --json", exit_code=2)
    assert result.stdout == ""
    assert all(word.lower() in result.stderr.lower() for word in words), result.stderr
    assert contents(town) == before


def test_a_folder_with_someone_elses_file_in_the_way_is_refused_before_any_work(town):
    (town / "sites.csv").write_text("mine")
    assert (
        "would overwrite sites.csv" in run(f"solve {TOWN} -k 2 --network absent --out .", exit_code=2).stderr
    )
    assert (town / "sites.csv").read_text() == "mine"


def test_help_imports_nothing_heavy():
    def imported(*words):
        listing = subprocess.run([sys.executable, "-X", "importtime", *words], capture_output=True, text=True)
        return {line.rpartition("|")[2].strip() for line in listing.stderr.splitlines()}

    for_help = imported("-m", "geoplan", "solve", "--help")
    assert "geoplan.cli.flags" in for_help
    # Older versions of Typer import Rich themselves.
    assert not (for_help - imported("-c", "import typer")) & {"numpy", "pandas", "numba", "rich"}


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_help_begins_with_a_valid_example_and_a_few_flags_and_lists_the_rest(name):
    command, text = typer.main.get_command(app).commands[name], run(f"{name} --help").stdout
    example = shlex.split(text.partition("Example:")[2].strip().splitlines()[0])
    assert example[:2] == ["geoplan", name]
    command.make_context(name, example[2:])
    first = text.partition("Start with these:")[2].partition("\n\n")[0]
    assert 2 <= len(re.findall(r"^  \S", first, re.M)) <= 8
    listed = set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.M))
    assert listed >= {flag for option in command.params for flag in option.opts if flag.startswith("--")}


def test_ctrl_c_saves_the_best_plan_so_far(town, monkeypatch):
    from geoplan.planning import planner

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return solve(*arguments)

    solve, before = planner.solve, signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(planner, "solve", interrupted)
    try:
        result = run(f"solve {TOWN} -k 3 --out out")
    finally:
        signal.signal(signal.SIGINT, before)
    assert "interrupted" in result.stderr
    assert len(geoplan.load_plan(town / "out").sites) == 3


def test_ctrl_c_before_there_is_a_plan_changes_nothing(town, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("geoplan.study.read_travel", interrupted)
    before = contents(town)
    assert "Nothing was saved" in run(f"solve {TOWN} -k 3 --out out", exit_code=130).stderr
    assert contents(town) == before


def test_the_demo_plans_the_sample_city_with_a_proof(town):
    found = summary("demo")
    assert len(found["sites"]) == 5
    assert 0 <= found["gap"] <= 0.001
    assert found["served_weight"] + found["unserved_weight"] == pytest.approx(451_800, rel=0.001)
    assert len(found["change"]["keep"] + found["change"]["close"]) == 4
    assert found["change"]["saving"] > 0
    report = town / "geoplan-demo" / "report.html"
    assert "road locations, not checked lots" in report.read_text("utf-8")
    assert "all its costs are invented" in report.read_text("utf-8")
    assert report.stat().st_size < 3e6


def test_routes_without_pyvrp_is_refused_before_the_search(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvrp", None)
    monkeypatch.delattr(geoplan.Study, "solve")
    result = run(f"solve {TOWN} -k 2 --van-capacity 9 --van-stop-minutes 2 --routes", exit_code=2)
    assert "geoplan[routes]" in result.stderr
