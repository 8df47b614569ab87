import json

import numpy as np
import pandas as pd
import pytest
import shapely

import geoplan
from geoplan import InputError
from geoplan.ingest.placement import Placement, place
from geoplan.sample import sample_city
from tests.ingest.snapping.sketch import block, network, points, trips, way


def with_sites(placement, table):
    places, positions = placement.places.with_sites(table)
    return Placement(places), positions


@pytest.fixture
def roads(tmp_path):
    return network(tmp_path, block(0))


@pytest.fixture
def placement(roads):
    lots = points((0, 0), (400, 100), id=[1, 2], name=["Mill", "Port"], opening_cost=[5, 7], owner=["a", "b"])
    return place(roads, demand=points((100, 0), (300, 0)), candidates=lots)


def test_a_candidate_off_the_roads_is_left_out_unless_it_is_required(roads):
    lots = points((0, 0), (3000, 0), id=["near", "far"])
    placement = place(roads, demand="all", candidates=lots)
    assert (placement.candidates.frame["id"].tolist(), placement.places.sites.left_out) == (
        ["near"],
        ("far",),
    )
    assert 'Left out 1 candidate of the candidates table ("far")' in placement.notes[0]
    with pytest.raises(InputError, match=r"required site is more than 1,000 m.*row 1"):
        place(roads, demand="all", candidates=lots.assign(status="required"))
    with pytest.raises(InputError, match="No candidate"):
        place(roads, demand="all", candidates=lots[1:])


def test_the_settings_are_plain_values(roads, tmp_path):
    points((0, 0)).to_csv(tmp_path / "orders.csv")
    settings = place(roads, demand=tmp_path / "orders.csv", crs=4326, max_snap=50).settings
    expected = {"demand": "orders.csv", "candidates": "auto", "crs": "EPSG:4326", "max_snap": 50}
    assert json.loads(json.dumps(settings)).items() >= expected.items()


def test_given_sites_join_the_graph_and_leave_other_trips_as_they_were(placement):
    widened, positions = with_sites(placement, points((250, 10), (400, 400), id=["Yard", "Shed"]))
    assert widened.candidates.frame["id"].tolist() == ["1", "2", "Yard", "Shed"]
    assert trips(widened)[:2] == pytest.approx(trips(placement))
    assert 1000 * trips(widened)[positions] == pytest.approx(np.array([[150, 50], [700, 500]]), rel=0.01)
    assert len(placement.candidates.frame) == 2


def test_a_given_site_with_a_candidates_id_and_place_is_that_candidate(placement):
    widened, positions = with_sites(placement, points((400, 110), id="2"))
    site = widened.candidates.frame.iloc[positions[0]]
    assert site[["id", "name", "opening_cost", "owner"]].tolist() == [2, "Port", 7, "b"]
    assert (len(widened.candidates.frame), widened.notes) == (2, ())


def test_a_given_site_elsewhere_takes_nothing_from_its_namesake(placement):
    widened, positions = with_sites(placement, points((0, 400), id=2))
    assert np.isnan(widened.candidates.frame["opening_cost"][positions[0]])
    assert widened.candidates.frame["id"].tolist() == ["1", "2", "2 (given)"]
    assert widened.candidates.frame["opening_cost"][:2].tolist() == [5, 7]
    assert "same id for different places" in widened.notes[0]
    widened, positions = with_sites(placement, points((0, 400), (0, 300), (0, 200)))
    assert widened.candidates.frame["id"].tolist() == ["1", "2", "site 1", "site 2", "site 3"]


def test_a_table_of_ids_names_candidates(placement, tmp_path):
    (tmp_path / "today.csv").write_text("id\n2\n1\n")
    assert with_sites(placement, tmp_path / "today.csv")[1].tolist() == [1, 0]
    for table, message in [
        (pd.DataFrame({"id": [1, 3]}), r'no candidate\'s in row 1 \("3"\)'),
        (pd.DataFrame({"id": [1, 1]}), "duplicate"),
        (points((0, 0), (5000, 0)), "from a usable road in row 1"),
    ]:
        with pytest.raises(InputError, match=message):
            with_sites(placement, table)


def test_a_saved_plans_sites_come_back_without_its_figures(grid_study, tmp_path):
    plan = grid_study.solve(k=2)
    plan.save(tmp_path)
    for saved in ("sites.csv", "plan.gpkg#sites", "plan.xlsx#sites"):
        again = grid_study.evaluate(tmp_path / saved)
        assert again.objective == pytest.approx(plan.objective)
        assert again.sites["id"].tolist() == plan.sites["id"].tolist()
        assert "load_input" not in again.sites


def test_buildings_and_industrial_land(tmp_path):
    def outline(left, side, **tags):
        corners = shapely.box(left, 20, left + side, 20 + side).exterior.coords
        return tuple(corners), tags

    land = [
        outline(50, 10, building="house"),
        outline(100, 10, building="apartments", **{"building:levels": 4}),
        outline(200, 100, landuse="industrial", name="Old Works"),
        outline(320, 60, landuse="industrial"),
    ]
    roads = network(tmp_path, [way((0, 0), (400, 0), name="Mill Lane"), *land])
    placement = place(roads, demand="buildings", candidates="industrial")
    assert placement.demand.frame["weight"].iloc[1] == pytest.approx(400, rel=0.02)
    assert placement.demand.frame["id"].tolist() == ["way/2", "way/3"]
    sites = placement.candidates.frame
    assert sites["name"].tolist() == ["Old Works", "Industrial land by Mill Lane"]
    assert sites["area_m2"].tolist() == pytest.approx([10_000, 3600], rel=0.02)
    assert 1000 * trips(placement)[0] == pytest.approx([195, 145], rel=0.01)
    assert placement.settings["weight"] == "floor_m2"


def test_the_sample_city_keeps_every_zones_people_on_a_lean_graph():
    sample = sample_city()
    roads = geoplan.load_network(sample.network)
    placement = place(roads, demand=sample.demand, weight="population")
    zones = [feature["properties"] for feature in json.loads(sample.demand.read_text())["features"]]
    people = placement.demand.frame.groupby("id")["weight"].sum().to_dict()
    assert people == pytest.approx({str(zone["id"]): zone["population"] for zone in zones})
    assert placement.graph.node_count < 1.2 * len(roads._streets.junction_id)
    assert placement.notes == ()


def test_real_tables(real_data):
    roads = geoplan.load_network(real_data / "osm" / "porto_alegre.osm.pbf")
    hexagons, landmarks = (real_data / "demand" / f"porto_alegre_{n}.csv" for n in ("hexagons", "landmarks"))
    placement = place(roads, demand=hexagons, candidates=landmarks, weight="population")
    assert placement.demand.frame["weight"].sum() + placement.off_road["weight"].sum() == 812_935
    assert len(placement.candidates.frame) == 15
    with pytest.raises(InputError, match=r'"jobs" is blank in rows \d+, \d+, \d+, \d+ and \d+\.'):
        place(roads, demand=hexagons, weight="jobs")
