"""The manual's examples run, in order, on the invented town's files."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import geoplan
from geoplan.cli import app

DOCS = Path(__file__).parent.parent / "docs"


@pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning")
@pytest.mark.parametrize(
    "page",
    [
        "library.md",
        "command.md",
        "planning.md",
        "saved-plans.md",
        "planar.md",
        "report.md",
        "goals.md",
        "rounds.md",
        "travel-tables.md",
    ],
)
def test_the_examples_run(page, gridtown, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(gridtown, tmp_path / "town"))
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)
    assert blocks
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            command, *words = shlex.split(line)
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert (command, result.exit_code) == ("geoplan", 0), result.output


def test_the_reference_names_every_public_name_and_column(grid_study):
    text = "".join((DOCS / page).read_text("utf-8") for page in ("library.md", "planning.md"))
    plan = grid_study.evaluate(["Port"])
    tables = [plan.sites, plan.assignments, plan.unserved, geoplan.compare([plan, plan]).table]
    columns = {name for table in [*tables, grid_study.sweep([1]).table] for name in table.columns}
    wanted = {*geoplan.__all__, *columns} - {"geometry", "junction", "rent", "lon", "lat"}
    assert {name for name in wanted if f"`{name}`" not in text} == set()
