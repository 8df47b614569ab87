"""Tables whose headings are missing, blank or very many, and cells far from the table."""

import openpyxl
import pytest

from geoplan import InputError
from geoplan.ingest.tables.formats import workbook
from tests.ingest.tables.orders import IDS, LAT, LON, assert_clean, rows, save

BY_PLACE = {"column 1": "id", "column 2": "lat", "column 3": "lon"}


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
@pytest.mark.parametrize("above", [[], [["Orders"], []]])
def test_without_headings_no_row_is_lost(read, tmp_path, ending, above):
    path = save(tmp_path / f"t{ending}", [*above, *rows()[1:]])
    with pytest.raises(InputError, match=rf'no headings.*row {len(above) + 1} .*"column 2" \("50.00412"\)'):
        read(path)
    assert_clean(read(path, columns=BY_PLACE, weight="column 4").frame)
    by_cells = read(path, columns={"007": "id", str(LAT[0]): "lat", str(LON[0]): "lon"}, weight="1250")
    assert_clean(by_cells.frame)
    assert "no headings" in by_cells.notes


def test_a_bare_list_of_places_needs_no_headings(read, tmp_path):
    path = save(tmp_path / "t.csv", [[f"POINT ({x} {y})"] for x, y in zip(LON, LAT, strict=True)])
    assert read(path).frame.geometry.y.tolist() == LAT


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    "headings", [["", "X1", "X2", "n"], ["", "0", "1", "2"], ["", "70110", "70120", "n"]]
)
def test_a_blank_first_heading(read, tmp_path, ending, headings):
    path = save(tmp_path / f"t{ending}", [headings, *rows()[1:]])
    with pytest.raises(InputError, match=f'columns are "column 1", "{headings[1]}"'):
        read(path)
    columns = {"column 1": "id", headings[1]: "lat", headings[2]: "lon"}
    assert_clean(read(path, columns=columns, weight=headings[3]).frame)


@pytest.mark.parametrize(
    ("cell", "note"),
    [
        ("XFD1048576", "row 1,048,576, column 16,384"),
        ("XFD3", "row 3,"),
        ("XFD1", ""),
        ("A70000", "row 70000"),
    ],
)
def test_a_stray_cell_in_a_workbook(read, tmp_path, monkeypatch, cell, note):
    monkeypatch.setattr(workbook, "_LARGE_BYTES", 0)
    book = openpyxl.load_workbook(path := save(tmp_path / "t.xlsx", rows()))
    book.active[cell] = "x"
    book.save(path)
    assert not workbook._is_large_and_plain(path)
    found = read(path)
    assert_clean(found.frame)
    assert note in found.notes


def test_a_column_far_to_the_right_is_kept_if_it_has_a_heading(read, tmp_path):
    path = save(tmp_path / "t.csv", [[*row[1:], *[None] * 200, row[0]] for row in rows()])
    assert read(path).frame["id"].tolist() == IDS
