import shutil

import geopandas as gpd
import pytest
import shapely

import geoplan
from geoplan.ingest.roads import limits
from tests.ingest.roads.handmade import STEP_METRES, box, kmh, load, nodes, town, trips, way, write

EAST, NORTH, FAR = [(0, 0), (5, 0), (10, 0)], [(5, -5), (5, 0), (5, 5)], [(0, 9), (10, 9)]


def line(points):
    return shapely.LineString([(10 + x / 1000, y / 1000) for x, y in points])


def layer(*lines, **columns):
    return gpd.GeoDataFrame(columns, geometry=[line(points) for points in lines], crs=4326)


def steps(source, **options):
    """The open edges by the places of their ends, with their speeds."""
    roads = geoplan.load_network(source, **options)
    junctions = roads.to_geodataframes()[0]
    place = {id_: (round(1000 * (row.x - 10)), round(1000 * row.y)) for id_, row in junctions.iterrows()}
    return {(place[u], place[v]): speed for (u, v), speed in kmh(roads).items()}


def all_seconds(roads):
    return sorted(trips(roads.to_osmnx(), "travel_time").values())


def test_lines_join_at_shared_vertices_or_only_at_ends():
    assert len(steps(layer(EAST, NORTH))) == 8
    assert len(steps(layer(EAST, NORTH), join="ends")) == 4


def test_lines_that_only_cross_do_not_join():
    assert len(steps(layer(EAST[::2], NORTH[::2]))) == 4


def test_a_bridge_joins_at_its_ends_but_not_the_road_beneath():
    found = steps(layer(EAST, NORTH, [(5, 5), (9, 9)], bridge=[None, "yes", None]))
    assert {((0, 0), (10, 0)), ((5, -5), (5, 5)), ((5, 5), (9, 9))} <= set(found)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.shp.zip", "a.geojson", "a.fgb", "a.parquet"])
def test_every_format_in_a_projected_crs(tmp_path, name):
    frame = layer(EAST, NORTH, HIGHWAY=["primary", "service"], Oneway=["yes", None])
    projected = frame.to_crs(32632)
    (projected.to_parquet if "parquet" in name else projected.to_file)(tmp_path / name)
    assert steps(tmp_path / name) == steps(frame)
    assert geoplan.load_network(tmp_path / name)._streets.km.sum() == pytest.approx(20 * STEP_METRES / 1000)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.shp.zip", "a.geojson", "a.fgb", "a.gdb", "a.kmz"])
def test_a_folder_with_an_awkward_name(tmp_path, name):
    (tmp_path / "plain").mkdir()
    layer(EAST).to_file(tmp_path / "plain" / name, driver="LIBKML" if name == "a.kmz" else None)
    assert steps((tmp_path / "plain").rename(tmp_path / "!new [1]; 5% & #é") / name) == steps(layer(EAST))


def test_multilines_heights_and_rows_without_a_line():
    shapes = [
        shapely.force_3d(shapely.MultiLineString([line(EAST), line(NORTH)])),
        None,
        shapely.Point(10, 0),
    ]
    frame = gpd.GeoDataFrame(geometry=shapes, crs=4326)
    assert steps(frame) == steps(layer(EAST, NORTH))
    assert "no line in 2 of its rows" in geoplan.load_network(frame)._notes[0]


@pytest.mark.parametrize(
    "values", [["yes", "-1", "no"], [1, -1, 0], [1.0, -1.0, None], ["F", "T", "B"], ["FT", "TF", None]]
)
def test_one_ways_as_gis_data_spells_them(values):
    found = steps(layer(EAST[:2], NORTH[:2], FAR, oneway=values))
    assert set(found) == {((0, 0), (5, 0)), ((5, 0), (5, -5)), ((0, 9), (10, 9)), ((10, 9), (0, 9))}


def test_a_one_way_column_that_could_mean_two_things():
    with pytest.raises(geoplan.InputError, match="'f', 't', whose meaning is not certain"):
        geoplan.load_network(layer(EAST, FAR, oneway=["T", "F"]))


def test_speeds_from_columns():
    frame = layer(EAST, FAR, highway=["primary", "service"], speed_mph=[10, None])
    assert sorted(set(steps(frame).values())) == [15, 16.093]
    assert sorted(set(steps(frame, speeds={"primary": 40}, speed_factor=0.5).values())) == [7.5, 20]
    with pytest.raises(geoplan.InputError, match=r"speed_kph must be a number.*'quick'"):
        geoplan.load_network(layer(EAST, speed_kph=["quick"]))


def test_geofabrik_shapefile_columns():
    frame = layer(
        EAST, FAR, NORTH, fclass=["primary", "residential", "footway"], oneway=[*"FTB"], maxspeed=[70, 0, 0]
    )
    assert steps(frame) == {((0, 0), (10, 0)): 70, ((10, 9), (0, 9)): 30}


def test_headings_that_a_shapefile_cut_short():
    assert set(steps(layer(EAST, FAR, motor_vehi=["no", None]))) == {((0, 9), (10, 9)), ((10, 9), (0, 9))}


@pytest.mark.parametrize("profile", ["drive", "truck"])
def test_osm_lines_exported_by_gdal_follow_the_rules_of_the_osm_file(tmp_path, profile):
    elements = [*nodes({11: (30, 30)}), *town(), way(20, [10, 11], waterway="river")]
    elements.sort(key=lambda element: (element["type"], element["id"]))
    lines = gpd.read_file(write(tmp_path / "gdal.osm", elements), layer="lines")
    assert "oneway" not in lines
    expected = all_seconds(load(tmp_path, elements, profile=profile, delays=False))
    assert all_seconds(geoplan.load_network(lines, profile=profile)) == pytest.approx(expected)


def test_a_layer_is_cut_to_an_area():
    assert set(steps(layer(EAST, FAR), within=box(-1, 8, 1, 10))) == {((0, 9), (10, 9)), ((10, 9), (0, 9))}


def test_lines_that_were_never_joined_are_remarked_on():
    roads = geoplan.load_network(layer(*([(x, 0), (x + 0.99, 0)] for x in range(12))))
    assert "12 separate networks" in roads._notes[-1]


def test_choosing_among_layers(tmp_path):
    path = tmp_path / "city.gpkg"
    layer(EAST).to_file(path, layer="roads")
    gpd.GeoDataFrame(geometry=[shapely.Point(10, 0)], crs=4326).to_file(path, layer="shops")
    assert steps(path) == steps(layer(EAST))
    layer(FAR).to_file(path, layer="rivers")
    with pytest.raises(geoplan.InputError, match=r"--network-layer.*'rivers'"):
        geoplan.load_network(path)
    assert steps(path, layer="roads") == steps(layer(EAST))
    with pytest.raises(geoplan.InputError, match="no layer 'streets'"):
        geoplan.load_network(path, layer="streets")
    with pytest.raises(geoplan.InputError, match="holds Point, not lines"):
        geoplan.load_network(path, layer="shops")


def test_coordinates_that_belie_their_crs():
    degrees, metres = layer(EAST), layer(EAST).to_crs(32632)
    swapped = gpd.GeoSeries([shapely.LineString([(37.8, -122.2), (37.9, -122.3)])], crs=4326)
    for frame, message in [
        (degrees.set_crs(32632, allow_override=True), "look like degrees"),
        (metres.set_crs(4326, allow_override=True), "which that CRS cannot have"),
        (metres.set_crs(None, allow_override=True), "names no CRS"),
        (swapped, "latitude and longitude swapped"),
    ]:
        with pytest.raises(geoplan.InputError, match=message):
            geoplan.load_network(frame)
    assert steps(metres.set_crs(4326, allow_override=True), crs="EPSG:32632") == steps(degrees)


@pytest.mark.parametrize(
    "name", ["a.gpkg", "a.shp", "a.dbf", "a.shx", "a.shp.zip", "a.geojson", "a.fgb", "a.parquet"]
)
@pytest.mark.parametrize("share", [0, 0.5, 0.9])
def test_a_cut_off_layer_is_an_error(tmp_path, name, share):
    frame = layer(*([(x, 0), (x + 1, 0)] for x in range(500)), oneway=["yes"] * 500)
    path = tmp_path / name.replace(".dbf", ".shp").replace(".shx", ".shp")
    (frame.to_parquet if "parquet" in name else frame.to_file)(path)
    damaged = tmp_path / name
    damaged.write_bytes(damaged.read_bytes()[: int(share * damaged.stat().st_size)])
    with pytest.raises(geoplan.InputError, match="cut off"):
        geoplan.load_network(path)


def test_a_shapefile_sent_without_its_table(tmp_path):
    layer(EAST, oneway=["yes"]).to_file(tmp_path / "a.shp")
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(geoplan.InputError, match=r"a\.dbf"):
        geoplan.load_network(tmp_path / "a.shp")


def test_a_zipped_folder_of_a_shapefile(tmp_path):
    (tmp_path / "export").mkdir()
    layer(EAST).to_file(tmp_path / "export" / "roads.shp")
    assert steps(shutil.make_archive(tmp_path / "roads", "zip", tmp_path, "export")) == steps(layer(EAST))


@pytest.mark.parametrize("name", ["b.geojson", "b.gpkg", "b.shp", "b.kml", "b.kmz"])
def test_a_file_that_only_points_to_another_is_not_followed(tmp_path, name):
    layer(EAST).to_file(tmp_path / "a.fgb")
    pointer = f'<OGRVRTLayer name="a"><SrcDataSource>{tmp_path / "a.fgb"}</SrcDataSource></OGRVRTLayer>'
    (tmp_path / name).write_text(f"<OGRVRTDataSource>{pointer}</OGRVRTDataSource>")
    with pytest.raises(geoplan.InputError, match="not a layer of lines"):
        geoplan.load_network(tmp_path / name)


def test_a_layer_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    layer(EAST, NORTH).to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(limits, "free_bytes", lambda: 3 * limits.BYTES_PER_POINT)
    with pytest.raises(geoplan.LimitError, match="would fit about 3"):
        geoplan.load_network(tmp_path / "a.parquet")
