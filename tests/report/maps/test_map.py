import folium
import pytest

import geoplan
from geoplan.plan import Plan
from tests.gridtown import lots, orders
from tests.report import records


@pytest.fixture(scope="module")
def plan():
    return Plan(records.plan())


def test_the_map_is_a_folium_map_that_links_to_nothing(plan):
    drawn = plan.map()
    assert isinstance(drawn, folium.Map)
    page = drawn.get_root().render()
    assert page == drawn.get_root().render()
    for link in ("<script src", "<link", "L.tileLayer("):
        assert link not in page


@pytest.mark.parametrize("tiles", ["OpenStreetMap", "https://tile.openstreetmap.org/{z}/{x}/{y}.png"])
def test_background_tiles_are_an_option(plan, tiles):
    assert "tile.openstreetmap.org" in plan.map(tiles=tiles).get_root().render()


@pytest.mark.parametrize("tiles", ["no such thing", 3, {"name": "no address"}])
def test_unknown_tiles_are_refused(plan, tiles):
    with pytest.raises(geoplan.InputError, match="not a known background"):
        plan.map(tiles=tiles)


def test_other_folium_maps_are_left_as_they_were(plan):
    before = list(folium.Map.default_js), list(folium.Map.default_css)
    drawn = plan.map()
    folium.Marker([50, 10], icon=folium.Icon()).add_to(drawn)
    assert "awesome-markers" in drawn.get_root().render()
    assert (folium.Map.default_js, folium.Map.default_css) == before


@pytest.mark.parametrize("from_osm", [True, False])
def test_only_roads_from_openstreetmap_are_credited_to_it(grid_roads, tmp_path, from_osm):
    lines = grid_roads.to_geodataframes()[1].geometry.reset_index(drop=True)
    plan = geoplan.Study(grid_roads if from_osm else lines, demand=orders(), candidates=lots()).evaluate(
        ["Mill"]
    )
    reopened = geoplan.load_plan(plan.save(tmp_path))
    for page in ((tmp_path / "report.html").read_text("utf-8"), reopened.map().get_root().render()):
        assert ("OpenStreetMap contributors" in page) == from_osm
