import geopandas as gpd
import networkx as nx
import pytest

import geoplan


def test_the_sample_city_has_delays(capsys):
    assert geoplan.load_network(geoplan.sample_city().network)._settings["delays"]
    assert "earlier geoplan" not in capsys.readouterr().err


def test_the_sample_city_is_small_and_credited():
    files = list(geoplan.sample_city().network.parent.iterdir())
    assert sum(path.stat().st_size for path in files) < 2_000_000
    [credits] = (path.read_text("utf-8") for path in files if path.suffix == ".txt")
    assert "OpenStreetMap contributors" in credits
    assert "AequilibraE" in credits


def test_the_sample_city_is_whole():
    city = geoplan.sample_city()
    zones, roads = gpd.read_file(city.demand), geoplan.load_network(city.network)
    assert len(zones) == 133
    assert zones["population"].sum() == pytest.approx(451_800, abs=50)
    edges = roads.to_geodataframes()[1].index.droplevel("key")
    assert max(map(len, nx.strongly_connected_components(nx.DiGraph(list(edges))))) == 15_492
    assert roads._notes == ()
