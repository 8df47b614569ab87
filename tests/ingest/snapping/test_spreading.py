import numpy as np
import pytest
import shapely

from geoplan.ingest.placement import place
from tests.ingest.snapping.sketch import block, lonlat, network, points, trips, way, zones


def mean_metres(placement):
    return 1000 * np.average(trips(placement)[0], weights=placement.demand.frame["weight"])


@pytest.mark.parametrize(
    ("shape", "middle"),
    [
        (shapely.box(-10, -10, 2010, 10), 1000),
        (shapely.box(130, -10, 1010, 10), 570),
        (shapely.box(1500, -10, 1560, 10), 1530),
        (shapely.box(-10, -50, 2010, 50) - shapely.box(200, -10, 1400, 10), 1300),
        (shapely.box(100, -10, 200, 10) | shapely.box(1000, -10, 1300, 10), 900),
    ],
)
def test_the_mean_trip_is_that_to_the_middle_of_the_street_inside(tmp_path, shape, middle):
    roads = network(tmp_path, [way((0, 0), (2000, 0))])
    placement = place(roads, demand=zones(shape, weight=12), candidates=points((0, 0)))
    assert mean_metres(placement) == pytest.approx(middle, abs=8)
    assert placement.demand.frame["weight"].sum() == pytest.approx(12)


@pytest.mark.parametrize("seed", range(3))
def test_weight_follows_the_length_of_street_and_stays_inside(tmp_path, seed):
    random = np.random.default_rng(seed)
    ends = random.uniform(-3000, 3000, (25, 2, 2)).round()
    roads = network(tmp_path, [way((0, 0), *map(tuple, pair)) for pair in ends])
    shapes = shapely.buffer(shapely.points(random.uniform(-900, 900, (4, 2))), 1500)
    table = zones(*shapes, id=list("abcd"), people=[10, 200, 3000, 7]).drop(columns="weight")
    pieces = place(roads, demand=table, weight="people").demand.frame
    streets, east = shapely.MultiLineString(list(roads._streets.lines())), shapely.box(30.003, -1, 31, 1)
    assert pieces["people"].tolist() == pieces["weight"].tolist()
    for zone in table.itertuples():
        own, inside = pieces[pieces["id"] == zone.id], streets & zone.geometry
        assert own["weight"].sum() == pytest.approx(zone.people)
        assert own.intersects(zone.geometry).all()
        share = own["weight"][own.intersects(east)].sum() / zone.people
        assert share == pytest.approx((inside & east).length / inside.length, abs=0.03)


def test_whole_short_streets_add_no_nodes_and_a_tunnel_gets_no_weight(tmp_path):
    roads = network(tmp_path, [*block(0, side=200), way((0, 0), (200, 200), tunnel="yes")])
    placement = place(roads, demand=zones(shapely.box(-9, -9, 209, 209), weight=8))
    assert placement.graph.node_count == 4
    assert placement.demand.frame["weight"].tolist() == pytest.approx([2] * 4, rel=0.01)


def test_polygons_without_a_street_join_whole_or_are_listed(tmp_path):
    shapes = [
        shapely.box(100, 20, 140, 60),
        shapely.box(500, 0, 9000, 400),
        shapely.box(5000, 0, 5100, 100),
        shapely.Point(0, 0),
        shapely.Polygon([(-50, -50), (450, 450), (450, -50), (-50, 450)]),
    ]
    table = zones(*shapes, id=["house", "field", "far", "point", "bow tie"], weight=[1, 2, 4, 8, 16])
    placement = place(network(tmp_path, block(0)), demand=table)
    rows = placement.demand.frame.groupby("id", sort=False).agg({"weight": "sum", "snap_m": "max"})
    assert rows.index.tolist() == ["house", "field", "point", "bow tie"]
    assert rows.to_numpy() == pytest.approx(np.array([[1, 40], [2, 100], [8, 0], [16, 0]]), rel=0.01)
    assert placement.off_road[["id", "weight"]].values.tolist() == [["far", 4]]


def test_a_lot_is_one_site_at_its_middle(tmp_path):
    lots = zones(shapely.box(100, -10, 200, 70))
    sites = place(network(tmp_path, block(0)), demand="all", candidates=lots).candidates.frame
    assert shapely.get_coordinates(sites.geometry) == pytest.approx(lonlat([(150, 30)]), abs=1e-6)
