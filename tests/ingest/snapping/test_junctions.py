import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from geoplan.ingest.placement import place
from geoplan.ingest.snapping import junctions
from tests.ingest.snapping.sketch import DEGREES_PER_METRE, block, network, points, way

SIDE = 60


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """Every second east-west street is a main road. One lane lies far to the west."""
    ways = [way(*((100 * line, 100 * at) for at in range(-1, SIDE))) for line in range(SIDE)]
    for line in range(SIDE):
        kind = "residential" if line % 2 else "secondary"
        ways.append(way(*((100 * at, 100 * line) for at in range(SIDE)), highway=kind))
    return network(tmp_path_factory.mktemp("city"), [*ways, way((-3000, 100), (-2900, 100))])


@pytest.mark.parametrize("most_compared", [20_000, 1500])
def test_auto_spreads_a_thousand_over_the_main_roads(city, monkeypatch, most_compared):
    monkeypatch.setattr(junctions, "_MOST_COMPARED", most_compared)
    sites = place(city, demand="all").candidates
    xy = (city._streets.junction_lonlat - (30, 0)) / DEGREES_PER_METRE
    on_main = xy[:, 1].round() % 200 == 0
    assert len(set(sites.node)) == 1000
    assert on_main[sites.node].all()
    assert sites.frame["id"].tolist() == city._streets.junction_id[sites.node].tolist()
    assert cdist(xy[on_main], xy[sites.node]).min(axis=1).max() < 210
    assert pdist(xy[sites.node]).min() > 99


def test_a_cut_off_lane_beside_a_city_gets_no_candidate(city):
    placement = place(city, demand="all")
    assert placement.candidates.frame.geometry.x.min() >= 30
    assert placement.demand.frame.geometry.x.min() < 30


def test_all_is_every_junction_and_adds_no_node(city):
    placement, count = place(city, demand="all", candidates="all"), len(city._streets.junction_id)
    assert placement.graph.node_count == count
    assert placement.demand.node.tolist() == placement.candidates.node.tolist() == list(range(count))
    assert placement.demand.frame["weight"].sum() == count


def test_a_junction_in_a_dead_end_keeps_its_demand_but_is_no_site(tmp_path):
    roads = network(tmp_path, [*block(0), way((400, 0), (500, 0), oneway="yes")])
    placement = place(roads, demand="all", candidates="all")
    assert np.sort(placement.demand.frame["snap_m"]) == pytest.approx([0, 0, 0, 0, 100], rel=0.01)
    assert placement.candidates.frame["id"].tolist() == [1, 2, 3, 4]


def test_junctions_are_named_after_their_streets(tmp_path):
    ways = [
        way((0, 0), (100, 0), name="Mill Lane"),
        way((100, 0), (200, 0), name="High Street", highway="primary"),
        way((200, 0), (300, 0)),
    ]
    names = place(network(tmp_path, ways), demand=points((0, 0))).candidates.frame["name"]
    assert names.tolist() == [
        "Mill Lane",
        "High Street / Mill Lane",
        "High Street",
        "Junction by High Street",
    ]
