"""A large workbook, which a quicker library reads, gives what a small one would."""

from datetime import datetime, time

import openpyxl
import pytest

from geoplan import InputError
from geoplan.ingest.tables.formats import workbook
from tests.ingest.tables.orders import assert_clean, rows, save, save_sheets


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(workbook, "_LARGE_BYTES", 0)
    return request.param


def edited(path, change):
    book = openpyxl.load_workbook(path)
    change(book.active)
    book.save(path)
    return path


def test_cells_keep_their_place_and_type(size, tmp_path):
    cells = [" 007 ", 12, 2.5, True, datetime(2024, 5, 1), datetime(2024, 5, 1, 8, 30), None, "x"]
    cells += [
        "1.234",
        1.234,
        "12",
        "NA",
        "true",
        0,
        1e-12,
        50.12345678901234,
        time(8, 30),
        "2024-05-01 00:00:00",
    ]
    path = save_sheets(tmp_path / "t.xlsx", {"Empty": [], "Data": [[], [], [None, None, *cells]]})
    assert workbook._is_large_and_plain(path) == (size == "large")
    with workbook.open_sheets(path) as found:
        assert not any(map(any, found["Empty"].rows()))
        *above, row = found["Data"].rows()
    assert [any(each) for each in above] == [False, False]
    assert repr(list(row)) == repr([None, None, "007", *cells[1:]])


def test_the_sheet_is_found_and_its_non_data_rows_skipped(size, read, tmp_path):
    table = [["Orders"], [], *rows(), ["Total", None, None, "=SUM(D4:D8)"]]
    path = save_sheets(tmp_path / "t.xlsx", {"Orders": table, "Old": rows()[:3]})
    assert_clean(
        read(edited(path, lambda sheet: setattr(sheet.parent["Old"], "sheet_state", "hidden"))).frame
    )


def test_an_error_value_is_no_blank(size, read, tmp_path):
    path = save(tmp_path / "t.xlsx", [["lat", "lon", "capacity"], [50.01, 10.01, 5], [50.01, 10.02, "#N/A"]])
    with pytest.raises(InputError, match=r'not a number in row 3 \("#N/A"\)'):
        read(path, "candidates")


def test_numbers_are_ids_as_the_sheet_shows_them(size, read, tmp_path):
    path = save(tmp_path / "t.xlsx", [rows()[0], [7, 50.01, 10.01, 1], [12.0, 50.01, 10.01, 1]])
    edited(path, lambda sheet: setattr(sheet["A2"], "number_format", "000"))
    assert read(path).frame["id"].tolist() == ["007", "12"]


def test_a_stray_cell_far_to_the_right_allocates_no_rectangle(monkeypatch, tmp_path):
    monkeypatch.setattr(workbook, "_LARGE_BYTES", 0)
    path = edited(save(tmp_path / "t.xlsx", rows()), lambda sheet: sheet.cell(2, 16_000, "x"))
    assert not workbook._is_large_and_plain(path)
