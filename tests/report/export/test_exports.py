import csv
import json
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely
from openpyxl.utils.escape import unescape

import geoplan
from geoplan.plan import Plan
from geoplan.report.export import geopackage, xlsx
from geoplan.report.export.geopackage import catchments
from geoplan.report.export.plain_columns import write_csv
from geoplan.report.folder import write_plan
from geoplan.report.maps.scene import scene_of
from tests.report import records
from tests.report.records import AWKWARD


@pytest.fixture(scope="module")
def town():
    return records.plan(opening=900.0, rate=1 / 3, capacity=200.0, lost=[3, 4], warnings=["Mind the gap."])


@pytest.fixture(scope="module")
def saved(town, tmp_path_factory):
    return Plan(town).save(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    return Plan(records.awkward()).save(tmp_path_factory.mktemp("awkward"))


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_files_hold_every_row_and_digit(saved, town):
    for name, figure in (("sites", "total_cost"), ("assignments", "cost"), ("unserved", "weight")):
        rows, frame = rows_of(saved / f"{name}.csv"), getattr(town, name)
        assert [row["id"] for row in rows] == list(frame["id"])
        assert [float(row[figure]) for row in rows] == list(frame[figure])
        assert [float(row["latitude"]) for row in rows] == pytest.approx(list(frame.geometry.y))


@pytest.mark.parametrize("lengths", [(0,), (0, 0), (0, 3), (2, 0, 1)])
def test_a_csv_of_concatenated_frames_has_only_their_rows(lengths, tmp_path):
    parts = [pd.DataFrame({"id": pd.array(["x"] * n, "string"), "weight": np.ones(n)}) for n in lengths]
    write_csv(pd.concat(parts, ignore_index=True), tmp_path / "rows.csv")
    assert (tmp_path / "rows.csv").read_bytes() == b"id,weight\n" + b'"x",1\n' * sum(lengths)


def test_csv_text_is_never_a_formula_and_otherwise_as_typed(awkward):
    rows = rows_of(awkward / "sites.csv")
    assert [row["name"] for row in rows] == ["'=1+1" if name == "=1+1" else name for name in AWKWARD]
    assert all(row["id"].startswith("'=") for row in rows)


def test_the_workbook_has_formatted_sheets_with_the_plans_figures(saved, town):
    book = openpyxl.load_workbook(saved / "plan.xlsx")
    assert book.sheetnames == ["Summary", "Sites", "Assignments", "Service", "Alternatives", "Unserved"]
    summary = {item: value for item, value, _ in book["Summary"].values}
    assert summary["Total cost"] == pytest.approx(town.objective)
    assert (summary["Demand unserved"], summary["Warning"]) == (7, "Mind the gap.")
    sites = {column[0].value: column for column in book["Sites"].columns}
    assert sites["utilisation"][1].number_format == "0.0%"
    assert sites["id"][0].font.bold
    assert book["Sites"].freeze_panes == "A2"
    sheets = pd.read_excel(saved / "plan.xlsx", sheet_name=None, dtype={"id": str})
    assert list(sheets["Assignments"]["id"]) == list(town.assignments["id"])
    assert list(sheets["Assignments"]["cost"]) == pytest.approx(list(town.assignments["cost"]))
    for limit, weight, share in sheets["Service"].itertuples(index=False):
        assert weight == town.assignments.query(f"minutes <= {limit}")["weight"].sum()
        assert share == pytest.approx(weight / (town.served_weight + 7))


def test_workbook_text_is_as_typed_and_never_a_formula(awkward):
    book = openpyxl.load_workbook(awkward / "plan.xlsx")
    assert [unescape(cell.value) for cell in book["Sites"]["B"][1:]] == AWKWARD
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


@pytest.mark.parametrize("addressed_rows", [0, 100])
def test_numbers_of_every_kind_reach_the_workbook(tmp_path, monkeypatch, addressed_rows):
    monkeypatch.setattr(xlsx, "_ADDRESSED_ROWS", addressed_rows)
    columns = {
        "plain": [1 / 3, -2.5e-9, np.nan, 1e14],
        "infinite": [1.5, np.inf, np.nan, 1e300],
        "whole": pd.array([7, None, -1, 123456789012345], "Int64"),
        "long": [1, 2, 3, 2**62 + 1],
    }
    xlsx.write_sheets([xlsx.Sheet("Numbers", pd.DataFrame(columns))], tmp_path / "numbers.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "numbers.xlsx").active.values)[1:] == [
        (1 / 3, 1.5, 7, 1),
        (-2.5e-9, "inf", None, 2),
        (None, None, -1, 3),
        (1e14, 1e300, 123456789012345, str(2**62 + 1)),
    ]


def test_a_table_longer_than_a_sheet_goes_on_in_the_next(monkeypatch, tmp_path):
    monkeypatch.setattr(xlsx, "ROWS_PER_SHEET", 4)
    xlsx.write_sheets([xlsx.Sheet("Rows", pd.DataFrame({"n": range(10)}))], tmp_path / "long.xlsx")
    sheets = pd.read_excel(tmp_path / "long.xlsx", sheet_name=None)
    assert list(sheets) == ["Rows", "Rows 2", "Rows 3"]
    assert list(pd.concat(sheets.values())["n"]) == list(range(10))


def test_a_sheet_too_large_for_a_plain_zip_is_written_as_zip64(monkeypatch, tmp_path):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 20_000)
    xlsx.write_sheets([xlsx.Sheet("Rows", pd.DataFrame({"n": range(2000)}))], tmp_path / "large.xlsx")
    assert list(pd.read_excel(tmp_path / "large.xlsx")["n"]) == list(range(2000))
    assert [path.name for path in tmp_path.iterdir()] == ["large.xlsx"]


def test_ctrl_c_while_gdal_writes_stays_an_interrupt_and_saves_nothing(monkeypatch, tmp_path, town):
    monkeypatch.setattr(geopackage, "time", Mock(sleep=Mock(side_effect=[None, KeyboardInterrupt])))
    with pytest.raises(KeyboardInterrupt):
        Plan(town).save(tmp_path / "plan")
    assert list(tmp_path.iterdir()) == []


def test_the_geopackage_has_each_layer_in_longitude_and_latitude(saved, town):
    path = saved / "plan.gpkg"
    assert dict(pyogrio.list_layers(path)) == {
        **dict.fromkeys(("sites", "assignments", "unserved", "candidates"), "Point"),
        "streets": "LineString",
        "catchments": "MultiPolygon",
    }
    sites = gpd.read_file(path, layer="sites")
    assert sites.crs == "EPSG:4326"
    assert sites.geom_equals(town.sites).all()
    assert list(sites["total_cost"]) == list(town.sites["total_cost"])
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("pragma integrity_check").fetchone() == ("ok",)


@pytest.mark.parametrize("count", [1, 3, 40])
def test_catchment_areas_are_valid_disjoint_and_hold_their_streets(count):
    record = records.plan(records.spread(count, 20), side=20)
    areas, streets = catchments(scene_of(record)).set_index("id").geometry, record.streets
    shapes = areas.to_numpy()
    assert areas.is_valid.all()
    assert shapely.area(shapes).sum() == pytest.approx(shapely.union_all(shapes).area)
    middles = shapely.centroid(streets.geometry.to_numpy())
    assert shapely.contains(areas[streets["site"]].to_numpy(), middles).all()


def test_names_survive_the_geopackage_and_the_saved_plan(awkward):
    assert list(gpd.read_file(awkward / "plan.gpkg", layer="sites")["name"]) == AWKWARD
    reopened = geoplan.load_plan(awkward).sites
    assert list(reopened["name"]) == AWKWARD
    assert list(reopened["id"]) == json.loads((awkward / "summary.json").read_text())["sites"]


def test_a_users_own_columns_of_any_name_and_type_are_exported(town, tmp_path):
    own = {
        "fid": ["a", "a", "b"],
        "LOAD": [1, None, "much"],
        "latitude": ["north", "south", None],
        "=cmd": ["@SUM(A1)", "-5", "line\nbreak\x07"],
        "since": pd.to_datetime(["2020-01-31", None, "2021-02-01"], utc=True),
        "barcode": np.array([2**63 + 1, 1, 2], dtype=np.uint64),
        "tags": [["x", "y"], {"z": 1}, b"\xff"],
        "": [True, False, True],
    }
    write_plan(replace(town, sites=town.sites.assign(**own)), tmp_path)
    rows = rows_of(tmp_path / "sites.csv")
    assert [row["'=cmd"] for row in rows] == ["'@SUM(A1)", "-5", "line\nbreak\x07"]
    assert (rows[0]["latitude_input"], rows[2]["LOAD_input"]) == ("north", "much")
    sheet = pd.read_excel(tmp_path / "plan.xlsx", sheet_name="Sites", dtype=str)
    layer = gpd.read_file(tmp_path / "plan.gpkg", layer="sites")
    assert rows[0]["barcode"] == sheet["barcode"][0] == str(layer["barcode"][0]) == str(2**63 + 1)
    assert list(layer["fid_input"]) == own["fid"]
