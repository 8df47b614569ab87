"""A table that cannot be read rightly is refused, with the cause and the spreadsheet's row numbers."""

import json

import pandas as pd
import pytest
import shapely

from geoplan import InputError, LimitError
from geoplan.ingest.tables import table as limits
from tests.ingest.tables.orders import AMOUNT_OF, LAT, LON, as_csv, frame, layer, rows, save


def changed(table, row, **cells):
    for heading, value in cells.items():
        table[row][["id", "lat", "lon", "amount"].index(heading)] = value
    return table


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"amount": None}, "is blank in row 6"),
        ({"amount": "n/a"}, r'is not a number in row 6 \("n/a"\)'),
        ({"amount": "inf"}, "is not a number in row 6"),
        ({"amount": "12 kg"}, "is not a number in row 6"),
        ({"amount": True}, "is not a number in row 6"),
        ({"amount": -3}, "is negative in row 6"),
        ({"lat": None}, '"lat" is blank in row 6'),
        ({"lat": None, "lon": None}, '"lon" is blank in row 6'),
        ({"lon": "#N/A"}, "is not a longitude .* in row 6"),
        ({"lat": 0, "lon": 0}, "at 0,0.* in row 6"),
        ({"lat": 10.01, "lon": 50.01}, "latitude and longitude are swapped in row 6"),
        ({"lat": -50.01}, "wrong sign in row 6"),
        ({"lat": 5001234}, "not on the Earth in row 6"),
    ],
)
def test_a_faulty_cell_is_named_by_its_row(read, tmp_path, role, ending, cells, message):
    table = changed(rows(AMOUNT_OF[role]), 2, **cells)
    path = save(tmp_path / f"t{ending}", [["Title"], [], *table[:2], [], *table[2:]])
    with pytest.raises(InputError, match=message):
        read(path, role)


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
def test_a_last_row_without_a_place_is_not_taken_for_totals(read, tmp_path, ending):
    with pytest.raises(InputError, match="blank in row 7"):
        read(save(tmp_path / f"t{ending}", [*rows(), ["Total Foods Ltd", None, None, 17]]))


def test_faults_in_many_rows_come_as_one_short_message(read, tmp_path):
    table = [
        *rows(),
        ["z", 0, 0, "?"],
        ["s", 10.01, 50.01, 1],
        *([row, 50.01, 10.01, ""] for row in range(500)),
    ]
    with pytest.raises(InputError) as raised:
        read(save(tmp_path / "orders.csv", table))
    message = str(raised.value)
    assert message.startswith("There are 4 kinds of fault in orders.csv")
    assert "blank in rows 9, 10, 11, 12, 13, 14, 15, 16 and 492 more" in message
    assert len(message) < 700


def test_a_line_break_in_a_cell_does_not_shift_the_row_numbers(read, tmp_path):
    table = changed(changed(rows(), 1, id="two\nlines"), 3, amount="")
    with pytest.raises(InputError, match="blank in row 4"):
        read(save(tmp_path / "t.csv", table))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("id,lat,lon\n", "no rows"),
        ("id,Street address,city\n1,1 High St,Ely\n", "addresses .* but no coordinates"),
        ("Address;Boxes\n1, High St, Ely;2,5\n", 'addresses .* Its columns are "Address" and "Boxes"'),
        ("lat,lon,weight\n50.01,10.01,2\n,,2\n", "blank in row 3"),
        ("id,a,b\n1,2,3\n", 'no coordinates.*"id", "a" and "b"'),
        ("lat,lon,lat\n50.01,10.01,50.02\n", "could each be the lat"),
        ("from_lat,from_lon,to_lat,to_lon\n50.01,10.01,50.02,10.02\n", "could each be the lon"),
        ("lat,lon,weight\n50.01,10.01,1,200\n", "more cells than the 3 headings in row 2"),
        ("lat,lon,weight,\n50.01,10.01,5,\n50.01,10.01,1,200\n", "no heading.* in row 3"),
        ('lat,lon,weight\n50.01,10.01,"5\n50.02,10.02,6\n', "quotation mark in row 2"),
        ("lat,lon,weight\n50.01,10.01,5\n50.02,10.0", "cut off in the middle of row 3"),
        (
            "lat;lon;weight\n50.01;10.01;1.200\n50.02;10.02;5\n",
            r"decimals or a thousands separator.*--decimal",
        ),
        ("lat;lon;weight\n50.01;10.01;1.5\n50.02;10.02;2,5\n", "mixes decimal points and commas"),
        ("lat,lon,weight\n50.01,10.01,$5\n50.02,10.02,€6\n", "not a number"),
        ("lat,lon,weight\n50.01,10.01,0\n", "add up to 0"),
        ("lat,lon\n10.01,50.01\n10.02,50.02\n", "swapped in rows 2 and 3"),
        ("lat,lon\n0,0\n0,0\n", "at 0,0"),
        ("wkt\nPOINT (10.01 50.01)\nPOINT (10.01)\n", "not WKT.* in row 3"),
        ('wkt\n"LINESTRING (10 50, 10.01 50.01)"\n', "a line or several points in row 2"),
        ("lat,lon\n48.2,16.4\n", r"No demand in t.csv lies near the roads.*row 2 \(5\d\d km\)"),
    ],
)
def test_a_faulty_text_file(read, tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"id": ["a", "b", "a", "c", "d"]}, r'duplicate ids in rows 2 \("a"\) and 4 \("a"\)'),
        ({"id": ["a", "b", None, "c", "d"]}, "id is blank in row 4"),
        ({"status": ["open", *["candidate"] * 4]}, "not candidate, required or excluded in row 2"),
        ({"capacity": [1, 2, -3, 4, 5]}, "negative in row 4"),
    ],
)
def test_faulty_sites(read, tmp_path, columns, message):
    frame().assign(**columns).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv", "candidates")


def test_degrees_labelled_as_metres_and_the_reverse(read):
    with pytest.raises(InputError, match=r"look like degrees.*UTM zone 32N.*Leave out crs"):
        read(frame(), crs=32632)
    with pytest.raises(InputError, match=r"look like degrees.*EPSG:4326"):
        read(layer().set_crs(3857, allow_override=True))
    with pytest.raises(InputError, match="too large for degrees"):
        read(layer().to_crs(32632).set_crs(4326, allow_override=True))
    with pytest.raises(InputError, match="swapped"):
        read(layer().set_geometry(shapely.points(LAT, LON), crs=4326))


def test_faults_in_a_frame_go_by_its_index(read):
    table = layer().set_axis(list("abcde")).assign(weight=[1, None, 1, 1, 1])
    table.loc["d", "geometry"] = None
    with pytest.raises(InputError, match=r'(?s)geometry is blank in row d.*"weight" is blank in row b'):
        read(table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"geometry": {"type": "Point", "coordinates": ["10.01", "50.01"]}},
            "not valid GeoJSON in feature 2",
        ),
        ({"geometry": None}, "geometry is blank in feature 2"),
        ({"properties": {"id": "x", "weight": "n/a"}}, "not a number in feature 2"),
        ({"properties": None}, '"weight" is blank in feature 2'),
    ],
)
def test_a_faulty_feature(read, tmp_path, change, message):
    document = json.loads(layer().to_json())
    document["features"][1] |= change
    (tmp_path / "t.geojson").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.geojson")


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9])
@pytest.mark.parametrize(
    "ending", [".xlsx", ".parquet", ".geojson", ".gpkg", ".shp", ".dbf", ".shx", ".csv.gz"]
)
def test_a_file_that_is_cut_off(read, tmp_path, ending, share):
    cut = tmp_path / f"t{ending}"
    path = cut.with_suffix(".shp") if ending in (".dbf", ".shx") else cut
    write = {".xlsx": frame().to_excel, ".parquet": layer().to_parquet, ".csv.gz": frame().to_csv}
    write.get(ending, layer().to_file)(path)
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size)])
    with pytest.raises(InputError, match=r"damaged|no rows"):
        read(path)


def test_a_garbled_coordinate_system(read, tmp_path):
    layer().to_file(tmp_path / "t.shp")
    prj = tmp_path / "t.prj"
    prj.write_bytes(prj.read_bytes().replace(b"GCS_WGS_1984", b"R\xe9seau").replace(b"6378137", b"6378000"))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "t.shp")


def test_what_is_no_table(read, tmp_path):
    frame().to_pickle(tmp_path / "t.pkl")
    layer().to_file(tmp_path / "t.shp")
    (tmp_path / "t.dbf").unlink()
    for source, message in [
        (tmp_path / "t.pkl", "not a text table"),
        (tmp_path / "t.shp", "without t.dbf"),
        (tmp_path, "is a folder"),
        ("building", 'does not exist.*"buildings" or "all"'),
        (rows(), "must be a path, a DataFrame"),
        (pd.DataFrame(columns=["lat", "lon"]), "no rows"),
    ]:
        with pytest.raises(InputError, match=message):
            read(source)


@pytest.mark.parametrize(
    "options",
    [
        {"crs": "EPSG:0"},
        {"weight": ["a"]},
        {"decimal": ";"},
        {"encoding": "elvish"},
        {"columns": {"lat": "north"}},
        {"columns": "lat"},
        {"max_snap": -1},
    ],
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(frame(), **options)


def test_a_table_past_a_limit_is_refused_with_what_would_fit(read, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text(as_csv(rows()))
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_ROWS", 3)
        with pytest.raises(LimitError, match="the limit is 3"):
            read(tmp_path / "t.csv")
    monkeypatch.setattr(limits, "available_memory", lambda: 2000)
    with pytest.raises(LimitError, match=r"about \d rows would fit"):
        read(frame())
