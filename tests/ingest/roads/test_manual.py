"""docs/roads.md says what the code does."""

import re
import shlex
import shutil
import time
from pathlib import Path

import osmnx
from typer.testing import CliRunner

from geoplan.cli import app
from geoplan.ingest.roads.profiles import MODES
from tests.ingest.download.replay import Replay, match
from tests.ingest.roads.handmade import town

PAGE = (Path(__file__).parents[3] / "docs" / "roads.md").read_text("utf-8")


def test_the_examples_run(gridtown, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(gridtown, tmp_path / "town"))
    monkeypatch.setenv("GEOPLAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with Replay() as server:
        server.answer("search", [match("Porto")])
        server.answer("interpreter", {"elements": town()})
        for setting in ("overpass_url", "nominatim_url"):
            monkeypatch.setattr(osmnx.settings, setting, server.url)
        exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S)), {})
        [command] = re.findall(r"^geoplan (download .*)", PAGE, re.M)
        assert CliRunner().invoke(app, shlex.split(command)).exit_code == 0


def test_the_table_of_speeds_is_that_of_the_profiles():
    rows = re.findall(r"^\| (`.*`) \|([\d.() ]+)\|([\d.() ]+)\|([\d.() ]+)\|$", PAGE, re.M)
    for profile, column in {"drive": 1, "truck": 1, "bike": 2, "walk": 3}.items():
        cells = {name: row[column].strip() for row in rows for name in re.findall(r"`(\w+)`", row[0])}
        usual = {name: f"{kmh:g}" for name, kmh in MODES[profile].kmh.items()}
        signed = {name: f"({kmh:g})" for name, kmh in MODES[profile].kmh_if_permitted.items()}
        assert {name: cell for name, cell in cells.items() if cell} == usual | signed
