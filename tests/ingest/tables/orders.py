"""One small table of orders and one of lots in the invented town, to be written in many ways."""

import csv
import io

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest

IDS = ["007", "060750479.01", "1E5", "NA", "Café"]
LAT = [50.00412, 50.01234, 50.0203, 50.00871, 50.0251]
LON = [10.00431, 10.0122, 10.02011, 10.0243, 10.0032]
AMOUNTS = [1250, 12.5, 3, 0, 20400.75]
AMOUNT_OF = {"demand": "weight", "candidates": "opening_cost"}


def rows(amount="weight"):
    return [["id", "lat", "lon", amount], *map(list, zip(IDS, LAT, LON, AMOUNTS, strict=True))]


def frame(amount="weight"):
    heading, *body = rows(amount)
    return pd.DataFrame(body, columns=heading)


def layer(amount="weight"):
    return gpd.GeoDataFrame(frame(amount)[["id", amount]], geometry=gpd.points_from_xy(LON, LAT), crs=4326)


def as_csv(table, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(table)
    return text.getvalue()


def save(path, table):
    """As a workbook or as UTF-8 text, by the path's ending."""
    if path.suffix == ".xlsx":
        return save_sheets(path, {"Sheet": table})
    path.write_text(as_csv(table), encoding="utf-8")
    return path


def save_sheets(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


def assert_clean(found, amount="weight"):
    assert found["id"].tolist() == IDS
    assert found[amount].tolist() == AMOUNTS
    assert found.geometry.x.tolist() == pytest.approx(LON, abs=1e-7)
    assert found.geometry.y.tolist() == pytest.approx(LAT, abs=1e-7)
