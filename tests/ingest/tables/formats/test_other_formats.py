"""KML, FlatGeobuf, Esri JSON and Overpass JSON give the same rows as any other file."""

import json
import zipfile

import pytest
import shapely

from geoplan import InputError
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.sources import open_table
from tests.ingest.tables.orders import AMOUNT_OF, AMOUNTS, IDS, LAT, LON, assert_clean, layer

FIELDS = {
    "data": '<ExtendedData><Data name="id"><value>{}</value></Data><Data name="weight"><value>{}</value>'
    "</Data></ExtendedData>",
    "schema": '<ExtendedData><SchemaData><SimpleData name="id">{}</SimpleData><SimpleData name="weight">{}'
    "</SimpleData></SchemaData></ExtendedData>",
    "html": "<description><![CDATA[<table><tr><td>id</td><td>{}</td></tr><tr><td>weight</td><td>{}</td></tr>"
    "</table>]]></description>",
}
SQUARE = [(10.0, 50.0), (10.0, 50.02), (10.02, 50.02), (10.02, 50.0), (10.0, 50.0)]
HOLE = [(10.005, 50.005), (10.015, 50.005), (10.015, 50.015), (10.005, 50.015), (10.005, 50.005)]


def placemarks(fields="data"):
    return [
        f"<Placemark>{FIELDS[fields].format(i, a)}"
        f"<Point><coordinates> {x}, {y},0</coordinates></Point></Placemark>"
        for i, a, x, y in zip(IDS, AMOUNTS, LON, LAT, strict=True)
    ]


def kml(path, **folders):
    body = "".join(f"<Folder><name>{name}</name>{''.join(each)}</Folder>" for name, each in folders.items())
    path.write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>', "utf-8")
    return path


def written(path, document):
    path.write_text(json.dumps(document))
    return path


def shapes(path):
    return open_table(path, "demand", TableOptions()).geometry


@pytest.mark.parametrize("fields", FIELDS)
def test_kml_and_kmz(read, tmp_path, fields):
    path = kml(tmp_path / "t.kml", Orders=placemarks(fields))
    with zipfile.ZipFile(tmp_path / "t.kmz", "w") as archive:
        archive.write(path, "doc.kml")
    for source in (path, tmp_path / "t.kmz"):
        assert_clean(read(source).frame)


def test_kml_folders_are_all_read_unless_one_is_named(read, tmp_path):
    route = "<Placemark><LineString><coordinates>10,50 10.1,50</coordinates></LineString></Placemark>"
    path = kml(tmp_path / "t.kml", North=placemarks()[:2], South=[*placemarks()[2:], route])
    found = read(path)
    assert_clean(found.frame)
    assert found.frame["folder"].tolist() == ["North"] * 2 + ["South"] * 3
    assert "skipped 1 line" in found.notes
    assert '"North" and "South"' in found.notes
    assert read(f"{path}#north").frame["id"].tolist() == IDS[:2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("</kml>", "", "damaged"), ("10.0122,", "east,", "placemark 2"), ("Placemark", "Note", "no points")],
)
def test_a_faulty_kml(read, tmp_path, old, new, message):
    path = kml(tmp_path / "t.kml", Orders=placemarks())
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize(("ending", "driver"), [(".fgb", "FlatGeobuf"), (".kml", "KML")])
def test_files_that_gdal_writes(read, tmp_path, role, ending, driver):
    layer(AMOUNT_OF[role]).to_file(path := tmp_path / f"t{ending}", driver=driver)
    found = read(path, role).frame
    assert_clean(found.iloc[[found["id"].tolist().index(each) for each in IDS]], AMOUNT_OF[role])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read(path, role)


@pytest.mark.parametrize(("crs", "wkid"), [(4326, 4326), (3857, 102100), (32632, 32632)])
def test_esri_json(read, tmp_path, crs, wkid):
    features = [
        {"attributes": {"id": i, "weight": a}, "geometry": {"x": point.x, "y": point.y}}
        for i, a, point in layer().to_crs(crs).itertuples(index=False)
    ]
    document = {"spatialReference": {"wkid": wkid}, "features": features}
    assert_clean(read(written(tmp_path / "t.json", document)).frame)
    assert (
        "only the first"
        in read(written(tmp_path / "t.json", document | {"exceededTransferLimit": True})).notes
    )


def test_a_polygon_keeps_its_hole(tmp_path):
    outer, inner = (" ".join(f"{x},{y}" for x, y in ring) for ring in (SQUARE, HOLE))
    ring = "<{0}BoundaryIs><LinearRing><coordinates>{1}</coordinates></LinearRing></{0}BoundaryIs>".format
    placemark = f"<Placemark><Polygon>{ring('outer', outer)}{ring('inner', inner)}</Polygon></Placemark>"
    members = [
        {"type": "way", "ref": ref, "geometry": [{"lon": x, "lat": y} for x, y in way]}
        for ref, way in enumerate([SQUARE[:3], SQUARE[2:], HOLE])
    ]
    for path in (
        kml(tmp_path / "t.kml", Zones=[placemark]),
        written(
            tmp_path / "e.json", {"features": [{"attributes": {}, "geometry": {"rings": [SQUARE, HOLE]}}]}
        ),
        written(tmp_path / "o.json", {"elements": [{"type": "relation", "id": 1, "members": members}]}),
    ):
        assert shapes(path)[0].equals(shapely.Polygon(SQUARE, [HOLE]))


def test_overpass_json_gives_the_objects_and_not_their_corners(read, tmp_path):
    corners = [{"type": "node", "id": at, "lon": x, "lat": y} for at, (x, y) in enumerate(HOLE[:4])]
    corners[0]["tags"] = {"entrance": "main"}
    elements = [
        {"type": "node", "id": 7, "lon": 10.01, "lat": 50.02, "tags": {"shop": "kiosk", "name": "Corner"}},
        {"type": "way", "id": 7, "center": {"lon": 10.02, "lat": 50.01}, "tags": {"shop": "mall"}},
        {"type": "way", "id": 8, "nodes": [0, 1, 2, 3, 0], "tags": {"shop": "mall"}},
        *corners,
    ]
    found = read(written(tmp_path / "t.json", {"elements": elements}), "candidates").frame
    assert found["id"].tolist() == ["node/7", "way/7", "way/8"]
    assert found["name"].tolist() == ["Corner", "Unnamed site", "Unnamed site"]
    assert found.geometry.x.tolist() == pytest.approx([10.01, 10.02, 10.01])
    with pytest.raises(InputError, match="incomplete"):
        read(written(tmp_path / "t.json", {"elements": elements, "remark": "runtime error: timed out"}))
    with pytest.raises(InputError, match="out center"):
        read(written(tmp_path / "t.json", {"elements": elements[2:3]}))
