import numpy as np
import pytest

from geoplan.ingest.placement import place
from tests.ingest.snapping.sketch import block, metres_between, network, points, trips, way

CITY = block(-4000, side=4000)


@pytest.mark.parametrize(
    "fragment",
    [
        [way((50, 100), (50, 300))],
        [way((600, 100), (600, 300))],
        block(50),
        [way((0, 0), (500, 0), oneway="yes"), *block(500)],
    ],
    ids=["yard", "lane", "gated estate", "trap"],
)
def test_a_point_on_a_fragment_of_road_joins_the_city(tmp_path, fragment):
    customer = (fragment[-1][0][0][0], 200)
    placement = place(network(tmp_path, CITY + fragment), demand=points(customer), candidates=points((0, 0)))
    assert trips(placement)[0, 0] == pytest.approx(0.2, rel=0.01)
    warnings = [note for note in placement.notes if "beside row 0" in note]
    assert len(warnings) == (customer[0] > 200)


def test_a_lane_is_an_island_beside_a_village_but_not_beside_a_city(tmp_path):
    lane = [way((400, 100), (400, 300))]
    assert metres_between(network(tmp_path, block(-400) + lane), (0, 0), (400, 200)) == np.inf
    assert metres_between(network(tmp_path, CITY + lane), (0, 0), (400, 200)) < 210


@pytest.mark.parametrize(
    ("island", "left"),
    [(block(300), 300), ([way((2000, 0), (2000, 400))], 2000), (block(50, side=3000), 50)],
    ids=["hamlet", "far lane", "town across a river"],
)
def test_an_island_keeps_its_own_demand_and_gets_candidates(tmp_path, island, left):
    placement = place(network(tmp_path, CITY + island), demand=points((0, 200), (left, 200), weight=[5, 2]))
    assert placement.demand.frame["snap_m"].max() < 0.1
    reached = np.isfinite(trips(placement))
    assert reached.any(axis=0).all()
    assert not reached.all(axis=1).any()
    assert "2 road networks" in placement.notes[0]
    assert "a weight of 2 is off the main one" in placement.notes[0]
