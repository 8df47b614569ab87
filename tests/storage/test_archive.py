import datetime
import json
import pickle
import shutil
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan import InputError
from tests.gridtown import lots, orders

VERSION_1 = Path(__file__).parent / "version_1"
AWKWARD = ["007", "060750479.01", "=1+1", "NA", "</script>{{7*7}}", "مخزن 🚚", "[red]$a$`\\", "1e5"]


@pytest.fixture(scope="module")
def plan(grid_roads):
    mixed = [1, "1", None, datetime.date(2024, 2, 29), Decimal("0.10"), (1, [2]), np.inf, b"\x00"]
    candidates = lots().assign(id=AWKWARD, name=AWKWARD[::-1], mixed=mixed)
    demand = orders().assign(
        day=pd.Timestamp("2024-03-01", tz="UTC").as_unit("s"), kind=pd.Categorical(["a", "b"] * 20)
    )
    demand[2024] = 1.5
    study = geoplan.Study(grid_roads, demand=demand, candidates=candidates, currency="€")
    return study.solve(k=7, max_travel=1, unserved_penalty=30)


@pytest.fixture(scope="module")
def saved(plan, tmp_path_factory):
    return plan.save(tmp_path_factory.mktemp("saved") / "out")


@pytest.fixture
def copied(tmp_path):
    return shutil.copytree(VERSION_1, tmp_path / "copy")


def test_a_plan_reopens_whole_with_ids_names_and_columns_as_typed(plan, saved, monkeypatch):
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    reopened = geoplan.load_plan(saved)
    assert len(plan.unserved)
    assert reopened.summary() == plan.summary() == json.loads((saved / "summary.json").read_text())
    assert reopened.details == plan.details
    for table in ("sites", "assignments", "unserved"):
        pd.testing.assert_frame_equal(getattr(reopened, table), getattr(plan, table), check_exact=True)
    pd.testing.assert_frame_equal(reopened.alternatives(), plan.alternatives())
    assert reopened._record.candidates["id"].tolist() == AWKWARD
    assert reopened.sites.crs == "EPSG:4326"


def test_a_reopened_plan_saves_the_same_tables(saved, tmp_path):
    again = geoplan.load_plan(saved / "summary.json").save(tmp_path)
    assert {path.name for path in again.iterdir()} == {path.name for path in saved.iterdir()}
    for name in ("sites.csv", "assignments.csv", "unserved.csv", "summary.json"):
        assert (again / name).read_bytes() == (saved / name).read_bytes()


def test_a_plan_saved_in_version_1_still_opens_maps_and_compares(grid_roads):
    """The fixture is never remade: it stands for the folders that users already have."""
    old = geoplan.load_plan(VERSION_1)
    then = json.loads((VERSION_1 / "summary.json").read_text())
    assert {key: old.summary()[key] for key in then} == then | {"format_version": 2}
    assert "007" in set(old.sites["id"])
    assert old.served_weight + old.unserved_weight == orders()["weight"].sum()
    assert old.assignments["cost"].sum() == pytest.approx(old.sites["transport_cost"].sum())
    assert set(old.alternatives()["site"]) == set(old.sites["id"])
    assert "Quarry" in old.map().get_root().render()
    study = geoplan.Study(grid_roads, demand=orders(), candidates=lots(), rate=0.5)
    today = study.evaluate(old.sites["id"], opening_cost="rent", max_travel=2, unserved_penalty=30)
    change = geoplan.compare([old, today]).table.iloc[1]
    assert (change["opened"], change["closed"]) == ([], [])


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def cut(path):
    path.write_bytes(path.read_bytes()[:-100])


def replace_member(folder, name, data):
    with zipfile.ZipFile(folder / "plan.geoplan") as archive:
        members = {member: archive.read(member) for member in archive.namelist()} | {name: data}
    with zipfile.ZipFile(folder / "plan.geoplan", "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no such folder"),
        (lambda folder: (folder / "summary.json").unlink(), "has no summary.json"),
        (lambda folder: (folder / "plan.geoplan").unlink(), "Copy the whole folder"),
        (lambda folder: cut(folder / "summary.json"), "summary.json is damaged"),
        (lambda folder: cut(folder / "plan.geoplan"), "plan.geoplan is damaged"),
        (lambda folder: replace_member(folder, "sites.parquet", b"PAR1"), "plan.geoplan is damaged"),
        (lambda folder: replace_member(folder, "plan.json", '{"format_version": 1}'), "is damaged"),
        (lambda folder: (folder / "summary.json").write_text("[]"), "no valid format_version"),
        (lambda folder: edit_summary(folder, format_version=3), "from a newer geoplan"),
        (lambda folder: edit_summary(folder, objective=1), "disagree on objective"),
    ],
)
def test_damage_is_named(copied, damage, message):
    damage(copied)
    with pytest.raises(InputError, match=message):
        geoplan.load_plan(copied)


@pytest.mark.parametrize("folder", [None, "", 5])
def test_what_is_no_path_is_refused(plan, folder):
    for function in (geoplan.load_plan, plan.save):
        with pytest.raises(InputError, match="path of a folder"):
            function(folder)
