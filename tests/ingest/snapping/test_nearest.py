import numpy as np
import pytest
import shapely

from geoplan import InputError
from geoplan.ingest.placement import OFF_ROAD, place
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.projected import ProjectedStreets
from tests.ingest.snapping.sketch import block, lonlat, metres_between, network, points, trips, way


def about(metres):
    return pytest.approx(metres, rel=0.01, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_the_position_is_the_nearest_of_all(tmp_path, seed):
    random = np.random.default_rng(seed)
    # Long straight streets pass close by tangles of tiny segments, whose samples crowd them out.
    spokes = [random.normal(0, 900, 2) + random.normal(0, 3, (40, 2)).cumsum(axis=0) for _ in range(30)]
    projected = ProjectedStreets(
        network(tmp_path, [way((0, 0), *map(tuple, spoke)) for spoke in spokes])._streets
    )
    lon, lat = lonlat(np.concatenate([random.normal(0, 1500, (1500, 2)), *spokes]) + 5).T
    positions, metres = Snapper(projected, 700).snap(lon, lat)
    streets = shapely.MultiLineString(np.split(projected.shape_xy, projected.streets.shape_start[1:-1]))
    expected = shapely.distance(shapely.points(projected.project(lon, lat)), streets)
    assert metres == pytest.approx(np.where(expected <= 700, expected, np.inf))
    near = expected <= 700
    assert (positions.street >= 0).tolist() == near.tolist()
    gaps = projected.project(*projected.lonlat(positions.take(near))) - projected.project(
        lon[near], lat[near]
    )
    assert np.hypot(*gaps.T) == pytest.approx(expected[near], abs=0.1)


def test_a_point_joins_along_the_street_and_the_walk_is_not_costed(tmp_path):
    roads = network(tmp_path, [way((0, 0), (600, 0), (600, 400))])
    placement = place(roads, demand=points((250, 30), (650, 100), (100, 0)), candidates=points((100, -20)))
    assert 1000 * trips(placement)[0] == about([150, 600, 0])
    assert placement.demand.frame["snap_m"].tolist() == about([30, 50, 0])
    whole = roads._streets.forward_minutes[0]
    assert trips(placement, "minutes")[0] == pytest.approx(np.array([0.15, 0.6, 0]) * whole, abs=0.005)


@pytest.mark.parametrize(("direction", "ahead", "behind"), [("yes", 200, 1400), ("-1", 1400, 200)])
def test_a_one_way_street_stays_one_way_between_two_points_on_it(tmp_path, direction, ahead, behind):
    roads = network(tmp_path, [way((0, 0), (400, 0), oneway=direction), *block(0)[1:]])
    assert metres_between(roads, (100, 5), (300, 5)) == about(ahead)
    assert metres_between(roads, (300, 5), (100, 5)) == about(behind)


def test_points_on_a_loop(tmp_path):
    roads = network(tmp_path, [way((0, 0), (400, 0), (400, 400), (0, 400), (0, 0))])
    assert metres_between(roads, (100, -5), (-5, 100)) == about(200)


@pytest.mark.parametrize("customer", [(700, 5), (800, 0)])
@pytest.mark.parametrize("direction", ["yes", "-1"])
def test_no_point_joins_a_one_way_dead_end(tmp_path, direction, customer):
    roads = network(tmp_path, [*block(0), way((400, 0), (800, 0), oneway=direction)])
    assert metres_between(roads, (0, 0), customer) == about(400 + customer[1])
    assert metres_between(roads, customer, (0, 0)) == about(400 + customer[1])


@pytest.mark.parametrize(
    "tags",
    [
        {"tunnel": "yes"},
        {"bridge": "viaduct"},
        {"highway": "motorway", "oneway": "no"},
        {"highway": "trunk_link", "oneway": "no"},
    ],
)
def test_no_point_joins_a_tunnel_bridge_motorway_or_ramp_but_trips_use_them(tmp_path, tags):
    roads = network(
        tmp_path, [*block(0), way((0, 0), (200, 200), **tags), way((200, 200), (400, 400), **tags)]
    )
    placement = place(roads, demand=points((150, 140), (400, 400), (200, 200)), candidates=points((0, 0)))
    assert placement.demand.frame["snap_m"].tolist() == about([140, 0, 0])
    assert 1000 * trips(placement)[0] == about([150, 566, 283])


def test_the_graph_gains_one_node_for_each_distinct_position_between_junctions(tmp_path):
    roads = network(tmp_path, block(0))
    demand = points((0, 0), (400, 400), (-30, -30), (100, 10), (100, 10))
    placement = place(roads, demand=demand, candidates=points((100, 10), (400, 0)))
    assert placement.graph.node_count == 5
    assert placement.graph.km.sum() == pytest.approx(2 * roads._streets.km.sum())
    at_junction = roads._streets.junction_lonlat[placement.demand.node[:3]]
    assert at_junction == pytest.approx(lonlat([(0, 0), (400, 400), (0, 0)]), abs=1e-8)


def test_max_snap_decides_and_what_it_leaves_out_is_listed(tmp_path):
    roads = network(tmp_path, block(0))
    demand = points((200, -950), (200, -1100), (9e6, 10), (0, 0), id=list("abcd"), weight=[1, 2, 4, 8])
    for max_snap, left in ((1000, "bc"), (1200, "c"), (0, "abc")):
        placement = place(roads, demand=demand, max_snap=max_snap)
        assert placement.off_road["id"].tolist() == list(left)
        assert placement.off_road["weight"].sum() + placement.demand.frame["weight"].sum() == 15
        assert set(placement.off_road["reason"]) == {OFF_ROAD}
    (note,) = place(roads, demand=demand).notes
    assert "weight of 6 out of 15" in note
    assert "rows 1 (1,094 m) and 2 (over 1,000 km)" in note


def test_roads_that_lead_nowhere_are_refused(tmp_path):
    with pytest.raises(InputError, match="both reach and leave"):
        place(network(tmp_path, [way((0, 0), (400, 0), oneway="yes")]), demand="all")
    with pytest.raises(InputError, match="only motorways"):
        place(network(tmp_path, [way((0, 0), (400, 0), tunnel="yes")]), demand="all")
