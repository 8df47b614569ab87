"""Every way of saving the same table gives the same rows."""

import csv
import gzip
import json
import zipfile

import pandas as pd
import pytest
import shapely

from geoplan import InputError
from tests.ingest.tables.orders import (
    AMOUNT_OF,
    AMOUNTS,
    IDS,
    LAT,
    LON,
    as_csv,
    assert_clean,
    frame,
    layer,
    rows,
    save,
    save_sheets,
)

TOTAL = sum(AMOUNTS)


def headed(lat, lon):
    return lambda t: [["id", lat, lon, t[0][3]], *t[1:]]


def in_one_column(heading, form):
    return lambda t: [["id", heading, t[0][3]], *([i, form.format(lat=y, lon=x), a] for i, y, x, a in t[1:])]


def amounts_as(write):
    return lambda t: [t[0], *([*row[:3], write(row[3])] for row in t[1:])]


def sixtieths(angle, side):
    return f"{int(angle)}°{int(angle * 60 % 60)}'{angle * 3600 % 60:.4f}\"{side}"


LAYOUTS = {
    "plain": lambda t: t,
    "capitals": lambda t: [[f" {heading.upper()} " for heading in t[0]], *t[1:]],
    "long headings": headed("Latitude", "Longitude"),
    "lng": headed("lat", "lng"),
    "long": headed("LAT", "Long"),
    "x and y": headed("Y", "X"),
    "qualified": headed("customer_lat", "customerLon"),
    "units": headed("Latitude (°N)", "Longitude (°E)"),
    "reversed": lambda t: [row[::-1] for row in t],
    "wkt": in_one_column("geometry", "POINT ({lon} {lat})"),
    "wkt under any heading": in_one_column("where", "Point({lon} {lat})"),
    "pair": in_one_column("lat, lon", "{lat}, {lon}"),
    "pair under any heading": in_one_column("GPS", "({lat},{lon})"),
    "pair with longitude first": in_one_column("lon/lat", "{lon} {lat}"),
    "sixtieths": lambda t: [t[0], *([i, sixtieths(y, "N"), sixtieths(x, "E"), a] for i, y, x, a in t[1:])],
    "titles": lambda t: [["Orders, 2025"], ["Exported", "today"], [], *t],
    "offset": lambda t: [[], [], *([None, None, *row] for row in t)],
    "empty rows": lambda t: [*t[:2], [], [None] * 4, *t[2:], [], ["  "]],
    "totals": lambda t: [*t, ["Total", None, None, TOTAL]],
    "totals after a gap": lambda t: [*t, [], ["GRAND TOTAL:", None, None, TOTAL], ["Source: our ledger"]],
    "totals without a label": lambda t: [*t, [None, None, None, TOTAL]],
    "totals of every column": lambda t: [*t, ["Total", sum(LAT), sum(LON), TOTAL]],
    "totals on top": lambda t: [t[0], ["Total", None, None, TOTAL], *t[1:]],
    "subtotals": lambda t: [*t[:3], ["North total", None, None, 1262.5], *t[3:]],
    "repeated headings": lambda t: [*t[:3], t[0], *t[3:]],
    "grouped by commas": amounts_as(lambda a: f"{a:,}"),
    "grouped by spaces": amounts_as(lambda a: f"{a:,}".replace(",", "\u202f")),
    "grouped by apostrophes": amounts_as(lambda a: f"{a:,}".replace(",", "'")),
    "currency": amounts_as(lambda a: f"€ {a:,.2f}"),
    "exponents": amounts_as(lambda a: f"{a:.8E}"),
}


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, tmp_path, role, layout, ending):
    path = save(tmp_path / f"table{ending}", LAYOUTS[layout](rows(AMOUNT_OF[role])))
    assert_clean(read(path, role).frame, AMOUNT_OF[role])


def continental(table):
    swap = str.maketrans(".,", ",.")
    return [table[0], *([row[0], *(f"{cell:,}".translate(swap) for cell in row[1:])] for row in table[1:])]


TEXTS = {
    "byte-order mark": lambda t: as_csv(t).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: as_csv(t, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda t: as_csv(t).encode("utf-16-be"),
    "Windows-1252": lambda t: as_csv(t).encode("cp1252"),
    "old Mac line ends": lambda t: as_csv(t, lineterminator="\r").encode(),
    "no last line end": lambda t: as_csv(t).strip().encode(),
    "all quoted": lambda t: as_csv(t, quoting=csv.QUOTE_ALL).encode(),
    "bars": lambda t: as_csv(t, delimiter="|").encode(),
    "semicolons": lambda t: as_csv(continental(t), delimiter=";").encode(),
    "pairs with decimal commas": lambda t: as_csv(
        in_one_column("GPS", "{lat}, {lon}")(continental(t)), delimiter=";"
    ).encode(),
    "short totals at the very end": lambda t: f"{as_csv(t)}Sum,see above".encode(),
    "quoted decimal commas": lambda t: as_csv(continental(t)).encode(),
    "declared delimiter": lambda t: f"sep=;\n{as_csv(t, delimiter=';')}".encode(),
    "guarded ids": lambda t: as_csv(t).replace("007", '="007"').encode(),
    "gzip": lambda t: gzip.compress(as_csv(t).encode()),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(read, tmp_path, role, form):
    (tmp_path / "table.txt").write_bytes(TEXTS[form](rows(AMOUNT_OF[role])))
    assert_clean(read(tmp_path / "table.txt", role).frame, AMOUNT_OF[role])


def test_what_is_skipped_or_guessed_is_said(read, tmp_path):
    path = tmp_path / "orders.csv"
    assert read(save(path, rows())).notes == ""
    path.write_bytes(as_csv([["Orders"], *rows(), ["Total", "", "", TOTAL]]).encode("cp1252"))
    notes = read(path).notes
    for expected in ('(cp1252), as in "Café"', 'above the headings, from "Orders"', "totals in row 8"):
        assert expected in notes


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Склад"), ("cp1250", "Łódź"), ("shift_jis", "倉庫"), ("cp850", "Müller")],
)
def test_other_code_pages_must_be_named(read, tmp_path, encoding, name):
    (tmp_path / "t.csv").write_bytes(f"id,lat,lon,weight\n{name},50.01,10.01,2\n".encode(encoding))
    with pytest.raises(InputError, match=r"which code page.*--encoding"):
        read(tmp_path / "t.csv")
    assert read(tmp_path / "t.csv", encoding=encoding).frame["id"].tolist() == [name]


@pytest.mark.parametrize("crs", [4326, 32632, 31467])
@pytest.mark.parametrize("ending", [".gpkg", ".shp", ".geojson", ".parquet", ".zip"])
def test_layers_in_any_system(read, tmp_path, role, ending, crs):
    (folder := tmp_path / "new").mkdir()
    table, path = layer(AMOUNT_OF[role]).to_crs(crs), folder / f"table{ending}"
    if ending == ".parquet":
        table.to_parquet(path)
    elif ending in (".shp", ".zip"):
        table.rename(columns=lambda heading: heading[:10]).to_file(path.with_suffix(".shp"))
        parts = list(folder.iterdir())
        with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
            for part in parts:
                archive.write(part, f"export/{part.name}")
    else:
        table.to_file(path)
    if role == "candidates":
        path = folder.rename(tmp_path / "!new lots") / path.name
    assert_clean(read(path, role).frame, AMOUNT_OF[role])


def test_frames_are_read_and_left_as_they_were(read, tmp_path):
    frame().to_parquet(tmp_path / "plain.parquet")
    assert_clean(read(tmp_path / "plain.parquet").frame)
    wkb = frame()[["id", "weight"]].assign(geometry=shapely.to_wkb(layer().geometry))
    others = [
        frame().set_index("id"),
        frame().set_index(["id", "weight"]),
        frame().astype(str),
        frame().convert_dtypes(),
        layer().to_crs(3857),
    ]
    for table in [frame(), layer(), wkb, layer().rename_geometry("place"), *others]:
        before = table.copy()
        assert_clean(read(table).frame)
        pd.testing.assert_frame_equal(table, before)


def test_geojson_loses_no_feature_and_keeps_its_ids(read, tmp_path):
    document = json.loads(layer().to_json())
    for feature in document["features"]:
        feature |= {"type": "FEATURE", "id": feature["properties"].pop("id")}
    (tmp_path / "t.json").write_text(json.dumps(document), encoding="utf-16")
    assert_clean(read(tmp_path / "t.json").frame)


def in_metres(headings):
    points = layer().to_crs(32632).geometry
    return [["id", *headings, "weight"], *map(list, zip(IDS, points.x, points.y, AMOUNTS, strict=True))]


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
def test_plain_tables_in_metres(read, tmp_path, ending):
    path = save(tmp_path / f"t{ending}", in_metres(["Easting", "Northing"]))
    assert_clean(read(path, crs="EPSG:32632").frame)
    with pytest.raises(InputError, match=r"too large for degrees.*--crs"):
        read(path)
    save(path, in_metres(["Rechts", "Hoch"]))
    assert_clean(read(path, crs=32632, columns={"rechts": "x", "Hoch": "y"}).frame)


def test_one_table_in_metres_beside_one_in_degrees(read, tmp_path):
    demand = save(tmp_path / "orders.csv", in_metres("xy"))
    found = read(save(tmp_path / "lots.csv", rows("opening_cost")), "candidates", demand=demand, crs=32632)
    assert_clean(found.frame, "opening_cost")
    assert "Read lots.csv as longitude and latitude" in found.notes


def test_sheets_and_layers_are_found_or_named(read, tmp_path):
    book = save_sheets(tmp_path / "book #1.xlsx", {"Read me": [["Hello"]], "Orders": rows()})
    assert_clean(read(book).frame)
    save_sheets(book, {"Old": rows()[:3], "New": rows()})
    package = tmp_path / "all.gpkg"
    layer()[:2].to_file(package, layer="Old")
    layer().to_file(package, layer="New")
    for path in (book, package):
        assert_clean(read(f"{path}#new").frame)
        with pytest.raises(InputError, match=r'several \w+: "Old" and "New"'):
            read(path)
        with pytest.raises(InputError, match=r'has no \w+ "Next"'):
            read(f"{path}#Next")


def test_a_customer_called_total_is_no_totals_row(read, tmp_path):
    table = [
        ["id", "name", "lat", "lon", "weight"],
        ["a", "Esso", 50.01, 10.01, 1],
        ["b", "BP", 50.01, 10.02, 1],
    ]
    found = read(save(tmp_path / "t.csv", [*table, ["c", "Total", 50.02, 10.02, 2]]))
    assert found.frame["id"].tolist() == ["a", "b", "c"]
    with pytest.raises(InputError, match='"lat" is blank in row 4'):
        read(save(tmp_path / "t.csv", [*table, ["c", "Total", None, None, 12]]))


@pytest.mark.parametrize(
    ("text", "options", "weights"),
    [
        ('lat,lon,weight\n50.01,10.01,"1,200"\n50.02,10.02,5', {}, [1200, 5]),
        ("lat,lon,weight\n50.01,10.01,1.200\n50.02,10.02,5.5", {}, [1.2, 5.5]),
        ("lat;lon;weight\n50,01;10,01;1.200\n50,02;10,02;5", {}, [1200, 5]),
        ("lat;lon;weight\n50,012;10,012;1,200\n50,021;10,021;5", {}, [1.2, 5]),
        ("lat;lon;weight\n50.01;10.01;1.200\n50.02;10.02;5", {"decimal": ","}, [1200, 5]),
        ("lat;lon;weight\n50.01;10.01;1.200\n50.02;10.02;5", {"decimal": "."}, [1.2, 5]),
        ('lat,lon,weight\n50.01,10.01,"12,34,567"\n50.02,10.02,5', {}, [1234567, 5]),
    ],
)
def test_a_mark_before_three_digits_is_settled_by_evidence(read, tmp_path, text, options, weights):
    (tmp_path / "t.csv").write_text(text)
    assert read(tmp_path / "t.csv", **options).frame["weight"].tolist() == weights


def test_a_polygon_in_a_cell_may_be_long(read, tmp_path):
    circle = shapely.Point(10.01, 50.01).buffer(0.006, quad_segs=2000)
    found = read(save(tmp_path / "t.csv", [["WKT", "weight"], [circle.wkt, 9]])).frame
    assert len(found) > 4
    assert found["weight"].sum() == pytest.approx(9)
