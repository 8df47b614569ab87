import json
import zipfile

import geopandas as gpd
import pytest
import shapely

import geoplan
from tests.ingest.layers.test_lines import EAST, FAR, NORTH, layer, line, steps
from tests.ingest.roads.handmade import box


def kml(description=""):
    folders = "".join(
        f"<Folder><name>Roads</name><Placemark><description><![CDATA[{description}]]></description>"
        f'<ExtendedData><Data name="oneway"><value>{oneway}</value></Data></ExtendedData><LineString>'
        f"<coordinates>{' '.join(f'{x},{y},0' for x, y in line(points).coords)}</coordinates>"
        "</LineString></Placemark></Folder>"
        for points, oneway in [(EAST, "yes"), (NORTH, "no")]
    )
    return f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'


def test_kml_and_kmz_with_roads_in_several_folders(tmp_path):
    (tmp_path / "a.kml").write_text(kml())
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml())
    expected = steps(layer(EAST, NORTH, oneway=["yes", "no"]))
    assert steps(tmp_path / "a.kml") == steps(tmp_path / "a.kmz") == expected
    assert not geoplan.load_network(tmp_path / "a.kml")._notes


def test_kml_that_is_cut_off_or_hides_its_attributes(tmp_path):
    (tmp_path / "a.kml").write_text(kml("<table><tr><td>ONEWAY</td><td>FT</td></tr></table>"))
    assert "as HTML" in geoplan.load_network(tmp_path / "a.kml")._notes[0]
    (tmp_path / "a.kml").write_text(kml()[:-200])
    with pytest.raises(geoplan.InputError, match="cut off"):
        geoplan.load_network(tmp_path / "a.kml")


def test_esri_json_is_read_unless_it_is_one_page_of_more(tmp_path):
    frame = layer(EAST, oneway=["FT"])
    paths = [list(frame.to_crs(3857).geometry[0].coords)]
    reply = {
        "geometryType": "esriGeometryPolyline",
        "spatialReference": {"wkid": 102100, "latestWkid": 3857},
        "fields": [{"name": "ONEWAY", "type": "esriFieldTypeString"}],
        "features": [{"attributes": {"ONEWAY": "FT"}, "geometry": {"paths": paths}}],
    }
    (tmp_path / "a!.json").write_text(json.dumps(reply))
    assert steps(tmp_path / "a!.json") == steps(frame)
    (tmp_path / "a!.json").write_text(json.dumps(reply | {"exceededTransferLimit": True}))
    with pytest.raises(geoplan.InputError, match="only the first page"):
        geoplan.load_network(tmp_path / "a!.json")


def test_a_parquet_page_that_fails_its_checksum(tmp_path):
    path = tmp_path / "a.parquet"
    layer(EAST, name=["Mill Lane"]).to_parquet(
        path, write_page_checksum=True, compression=None, write_statistics=False
    )
    path.write_bytes(path.read_bytes().replace(b"Mill", b"Hill"))
    with pytest.raises(geoplan.InputError, match="corrupt"):
        geoplan.load_network(path)


def test_an_area_in_a_folder_with_an_awkward_name(tmp_path):
    (tmp_path / "plain").mkdir()
    gpd.GeoSeries([shapely.box(*box(-1, 8, 1, 10))], crs=4326).to_file(tmp_path / "plain" / "area.gpkg")
    area = (tmp_path / "plain").rename(tmp_path / "new!") / "area.gpkg"
    assert steps(layer(EAST, FAR), within=area) == steps(layer(FAR))


@pytest.mark.parametrize(
    ("columns", "credit"),
    [
        ({}, ""),
        ({"highway": ["primary"]}, ""),
        ({"LINK_ID": [7], "DIR_TRAVEL": "B"}, ""),
        ({"osm_id": ["7"]}, "© OpenStreetMap contributors"),
        ({"class": ["primary"], "subtype": "road"}, "© OpenStreetMap contributors, Overture Maps Foundation"),
    ],
)
def test_only_roads_that_show_their_origin_are_credited(columns, credit):
    assert geoplan.load_network(layer(EAST, **columns))._settings["credit"] == credit
