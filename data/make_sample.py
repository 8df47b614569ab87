"""Make the sample city from the Coquimbo model that the aequilibrae package ships.

pip download --no-deps --dest /tmp/aequilibrae aequilibrae==1.7.2
python data/make_sample.py /tmp/aequilibrae/aequilibrae-*.whl
"""

import argparse
import io
import tempfile
import zipfile
from pathlib import Path

import geopandas as gpd
import shapely

from geoplan.ingest.osm.writing import write_osm

SAMPLE = Path(__file__).parent / "sample"
LINKS = """
    SELECT link_id, a_node, b_node, direction, link_type, name, speed_ab, speed_ba, geometry FROM links
    WHERE link_type != 'centroid_connector' ORDER BY link_id
"""
CREDITS = """\
The roads are © OpenStreetMap contributors, under the Open Database License:
https://www.openstreetmap.org/copyright

Roads and zones come from the Coquimbo model of AequilibraE, whose licence follows.

"""
# Above every node id of the model.
FIRST_SHAPE_NODE = 1_000_000


def read_model(wheel: Path) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The model's road links and its zones."""
    with zipfile.ZipFile(wheel) as package, tempfile.TemporaryDirectory() as scratch:
        model = zipfile.ZipFile(io.BytesIO(package.read("aequilibrae/reference_files/coquimbo.zip")))
        database = model.extract("project_database.sqlite", scratch)
        return gpd.read_file(database, sql=LINKS), gpd.read_file(database, layer="zones")


def link_tags(link) -> dict[str, str]:
    tags = {"highway": link.link_type, "oneway": {0: "no", 1: "yes", -1: "-1"}[link.direction]}
    if isinstance(link.name, str) and link.name:
        tags["name"] = link.name
    if link.speed_ab > 0:
        tags["maxspeed"] = f"{link.speed_ab:g}"
    if link.speed_ba > 0 and link.speed_ba != link.speed_ab:
        tags["maxspeed:backward"] = f"{link.speed_ba:g}"
    return tags


def osm_elements(links: gpd.GeoDataFrame):
    """A way for each link. Links share only their end nodes, so a bridge does not join the road beneath."""
    next_node = FIRST_SHAPE_NODE
    for link in links.itertuples():
        points = shapely.get_coordinates(link.geometry).tolist()
        nodes = [link.a_node, *range(next_node, next_node + len(points) - 2), link.b_node]
        next_node += len(points) - 2
        for node, (lon, lat) in zip(nodes, points, strict=True):
            yield {"type": "node", "id": node, "lon": lon, "lat": lat}
        yield {"type": "way", "id": link.link_id, "nodes": nodes, "tags": link_tags(link)}


def write_zones(zones: gpd.GeoDataFrame, path: Path) -> None:
    zones = zones.assign(id=zones["zone_id"], population=zones["population"].round(1))
    zones[["id", "population", "geometry"]].to_file(path, COORDINATE_PRECISION=6, RFC7946=True)


def write_credits(wheel: Path, path: Path) -> None:
    with zipfile.ZipFile(wheel) as package:
        licence = next(name for name in package.namelist() if name.endswith("licenses/LICENSE.TXT"))
        path.write_text(CREDITS + package.read(licence).decode(), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description="Make the sample city from an aequilibrae wheel.")
    parser.add_argument("wheel", type=Path)
    wheel = parser.parse_args().wheel
    links, zones = read_model(wheel)
    write_credits(wheel, SAMPLE / "CREDITS.txt")
    write_osm(osm_elements(links), SAMPLE / "coquimbo.osm.pbf", {})
    write_zones(zones, SAMPLE / "coquimbo_zones.geojson")


if __name__ == "__main__":
    main()
