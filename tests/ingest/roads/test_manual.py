"""docs/roads.md says what the code does."""

import re
import shutil
from pathlib import Path

from geoplan.ingest.roads import delays
from geoplan.ingest.roads.profiles import MODES

PAGE = (Path(__file__).parents[3] / "docs" / "roads.md").read_text("utf-8")


def test_the_examples_run(gridtown, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(gridtown, tmp_path / "town"))
    exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S)), {})


def test_the_table_of_delays_is_that_of_the_code():
    seconds = re.findall(r"\| (\d+)(?: more)? \|$", PAGE.split("## Delays")[1].split("##")[0], re.M)
    in_code = [delays.SIGNAL_SECONDS, delays.GIVE_WAY_SECONDS, delays.EQUAL_SECONDS, delays.TURN_SECONDS]
    assert list(map(float, seconds)) == in_code


def test_the_table_of_speeds_is_that_of_the_profiles():
    rows = re.findall(r"^\| (`.*`) \|([\d.() ]+)\|([\d.() ]+)\|([\d.() ]+)\|$", PAGE, re.M)
    for profile, column in {"drive": 1, "truck": 1, "bike": 2, "walk": 3}.items():
        cells = {name: row[column].strip() for row in rows for name in re.findall(r"`(\w+)`", row[0])}
        usual = {name: f"{kmh:g}" for name, kmh in MODES[profile].kmh.items()}
        signed = {name: f"({kmh:g})" for name, kmh in MODES[profile].kmh_if_permitted.items()}
        assert {name: cell for name, cell in cells.items() if cell} == usual | signed
