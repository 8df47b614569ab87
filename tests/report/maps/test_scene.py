import itertools

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from geoplan.report.maps import lines
from geoplan.report.maps import scene as scenes
from geoplan.report.maps.colours import BAND_COLOURS, DEPOT_COLOURS, NO_DEPOT
from geoplan.report.maps.map_data import thinning_note
from geoplan.report.maps.scene import scene_of
from tests.report import records
from tests.report.vision import VISIONS, difference, lab


@pytest.mark.parametrize(("count", "seed"), [(5, 0), (9, 1), (100, 2), (100, 3), (400, 4)])
def test_catchments_that_meet_differ_in_colour(count, seed):
    record = records.plan(records.spread(count, 50, seed), side=50)
    colour = dict(zip(record.sites["id"], scene_of(record).colours, strict=True))
    streets = record.streets
    one, other = streets["site"].to_numpy()[
        shapely.STRtree(streets.geometry).query(streets.geometry, "touches")
    ]
    meeting = {(a, b) for a, b in zip(one, other, strict=True) if a != b}
    assert len(meeting) > count
    assert all(colour[a] != colour[b] for a, b in meeting)
    assert len(set(colour.values())) == min(count, len(DEPOT_COLOURS))


def test_colours_stay_apart_for_colour_blind_readers():
    assert min(difference(*pair) for pair in itertools.combinations([*DEPOT_COLOURS, NO_DEPOT], 2)) > 15
    for vision in VISIONS:
        assert (np.diff([lab(colour, vision)[0] for colour in BAND_COLOURS]) < -3).all()


def test_a_depot_keeps_its_colour_from_one_map_to_the_next():
    before = scene_of(records.plan([(2, 2), (8, 3), (4, 9)]))
    after = scene_of(records.plan([(10, 10), (4, 9), (2, 2), (9, 0)]), like=before)
    assert after.colours[1:3] == [before.colours[2], before.colours[0]]
    assert before.colours[1] not in after.colours


def test_places_are_in_web_mercator():
    record = records.plan(corner=(-71.3, -29.9))
    to_mercator = Transformer.from_crs(4326, 3857, always_xy=True)
    expected = np.column_stack(to_mercator.transform(record.sites.geometry.x, record.sites.geometry.y))
    assert scene_of(record).depots == pytest.approx(expected, abs=0.01)


def test_a_town_on_the_date_line_is_in_one_piece():
    here, there = (scene_of(records.plan(corner=(west, -17.0))) for west in (10.0, 179.98))
    assert np.ptp(there.lines.xy, axis=0) == pytest.approx(np.ptp(here.lines.xy, axis=0))


def test_thinning_keeps_the_weight_and_the_main_roads_and_says_so(monkeypatch):
    record = records.plan(side=20, lost=[5])
    whole = scene_of(record)
    assert thinning_note(whole) == ""
    monkeypatch.setattr(scenes, "MOST_DEMAND_CIRCLES", 50)
    monkeypatch.setattr(lines, "MOST_STREETS", 300)
    thinned = scene_of(record)
    assert len(thinned.demand) <= 50
    assert thinned.demand[:, 2].sum() == record.served_weight + 5
    assert len(thinned.lines.rank) == 300
    assert (thinned.lines.rank == 2).sum() == (whole.lines.rank == 2).sum()
    assert thinning_note(thinned).startswith("Thinned for display only: the 460 shortest minor streets")


def test_the_view_takes_in_unserved_streets_but_not_a_stray_point():
    whole = scene_of(records.plan([(1, 1)], side=20))
    record = records.plan([(1, 1)], side=20, goal="coverage", max_travel=3, lost=[500])
    record.unserved.loc[0, "geometry"] = shapely.Point(0, 0)
    assert scene_of(record).view == pytest.approx(whole.view)


def test_the_travel_limit_is_the_edge_of_a_band():
    names = [name for name, _ in scene_of(records.plan(goal="coverage", max_travel=3.5)).bands]
    assert names[-1] == "over 3.5 min"
