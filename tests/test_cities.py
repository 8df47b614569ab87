"""The whole path on real extracts. The large ones are planned by ``benchmarks.command``."""

import numpy as np
import osmium
import pandas as pd
import pytest
from osmium.osm import NODE, WAY

import geoplan
from tests.gridtown import trips_from

# Real data always gives something to warn of; tests/ingest checks the wording.
pytestmark = pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning")


@pytest.fixture(scope="module")
def porto_alegre(real_data):
    return geoplan.load_network(real_data / "osm" / "porto_alegre.osm.pbf")


@pytest.fixture(scope="module")
def unrestricted(real_data, tmp_path_factory):
    """Without turn restrictions and barriers, which a search in NetworkX would ignore."""
    path = tmp_path_factory.mktemp("unrestricted") / "city.osm.pbf"
    with osmium.SimpleWriter(path) as writer:
        for item in osmium.FileProcessor(real_data / "osm" / "porto_alegre.osm.pbf", NODE | WAY):
            if item.is_way():
                writer.add_way(item)
            else:
                writer.add_node(item.replace(tags={}) if "barrier" in item.tags else item)
    return geoplan.load_network(path)


@pytest.fixture(scope="module")
def graph(unrestricted):
    return unrestricted.to_osmnx()


@pytest.fixture(scope="module")
def junctions(unrestricted):
    nodes = unrestricted.to_geodataframes()[0]
    return pd.DataFrame({"id": nodes.index, "lon": nodes["x"].to_numpy(), "lat": nodes["y"].to_numpy()})


@pytest.mark.parametrize(
    ("metric", "direction"),
    [("time", "outbound"), ("time", "inbound"), ("time", "round-trip"), ("distance", "inbound")],
)
def test_every_trip_is_networkxs_shortest_path_from_the_best_open_site(
    unrestricted, graph, junctions, metric, direction
):
    import networkx as nx

    # Points are moved off one-way dead ends, so only the others stand exactly on their junction.
    usable = junctions[junctions["id"].isin(max(nx.strongly_connected_components(graph), key=len))]
    usable = usable.drop_duplicates(["lon", "lat"], keep=False)
    study = geoplan.Study(
        unrestricted, usable, usable.sample(30, random_state=1), metric=metric, direction=direction
    )
    plan = study.solve(k=3)
    rows, (unit, column) = plan.assignments, {"time": ("minutes", 0), "distance": ("km", 1)}[metric]
    assert len(rows) == len(usable) > 7000
    trips = {site: trips_from(graph, site, metric=metric, direction=direction) for site in plan.sites["id"]}
    reported = np.array([trips[row.site][row.id] for row in rows.itertuples()])
    best = [min(found[end][column] for found in trips.values()) for end in rows["id"]]
    np.testing.assert_allclose(rows[["minutes", "km"]], reported, atol=1e-9)
    np.testing.assert_allclose(rows[unit], best, atol=1e-9)
    assert plan.objective == pytest.approx(sum(best))


def test_porto_alegre_plans_from_its_hexagons(porto_alegre, real_data):
    demand = real_data / "demand"
    study = geoplan.Study(porto_alegre, demand=demand / "porto_alegre_hexagons.csv", weight="population")
    plan = study.solve(k=5)
    assert plan.served_weight + plan.unserved_weight == 812_935
    assert len(plan.assignments) + len(plan.unserved) == 1227
    assert plan.served_weight > 800_000
    assert 0 <= plan.gap <= 0.001
    landmarks = pd.read_csv(demand / "porto_alegre_landmarks.csv").head(5)
    assert geoplan.compare([study.evaluate(landmarks), plan]).table["saving"].iloc[1] > 0


def test_liechtenstein_plans_from_its_own_buildings_and_industrial_land(real_data):
    path = real_data / "osm" / "liechtenstein.osm.pbf"
    plan = geoplan.Study(path, demand="buildings", candidates="industrial").solve(k=4)
    assert len(plan.sites) == 4
    assert len(plan.assignments) + len(plan.unserved) > 15_000
    assert plan.unserved_weight < 0.02 * plan.served_weight
    assert plan.sites["mean_travel"].between(1, 15).all()
    assert 0 <= plan.gap <= 0.001


@pytest.mark.parametrize(
    "name",
    [
        *("baltimore.osm.pbf", "helsinki_centre.osm.pbf", "isle_of_man.osm.pbf", "monaco.osm.gz"),
        *("piedmont.graphml", "portland_central.osm.pbf"),
    ],
)
def test_a_small_extract_plans_and_no_demand_vanishes(real_data, name):
    roads = geoplan.load_network(real_data / "osm" / name)
    plan = geoplan.Study(roads, demand="all").solve(k=3)
    assert len(plan.sites) == 3
    assert plan.served_weight + plan.unserved_weight == len(roads.to_geodataframes()[0])
    assert plan.served_weight > 3 * plan.unserved_weight
    assert plan.unserved["reason"].str.len().gt(0).all()
    assert plan.objective == pytest.approx(plan.assignments["minutes"].sum())
    assert 0 <= plan.gap <= 0.01


def test_polygons_outside_the_extract_are_listed_as_unserved(real_data):
    import geopandas as gpd

    cells = gpd.read_file(real_data / "demand" / "helsinki_grid.gpkg")
    roads = real_data / "osm" / "helsinki_centre.osm.pbf"
    plan = geoplan.Study(roads, demand=cells, weight="population", max_snap=100).solve(k=2)
    assert plan.unserved_weight > 0
    assert plan.served_weight + plan.unserved_weight == pytest.approx(cells["population"].sum())
