import numpy as np
import pandas as pd
import pytest
import shapely

import geoplan
from geoplan import InputError, Study, Van
from tests.gridtown import lots, orders, place

pytestmark = pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning")
HUB = pd.DataFrame([{"id": "Dock", **place(0, 3)}])


def judged(study, plan, tolerance, terms, around):
    """For junctions in and ``around`` each area: whether it is inside, and whether ``evaluate`` agrees."""
    sites, junctions = plan.sites["id"].tolist(), study.candidates.set_index("id").geometry
    verdicts = []
    for site, area in plan.search_areas(tolerance).set_index("site").geometry.items():
        for junction, point in around(junctions.drop(sites), area).items():
            moved = study.evaluate([junction if each == site else each for each in sites], **terms)
            kept = moved.summary().get("within_weight", 0) >= terms.get("share", 0) * moved.served_weight
            serves = "unserved_penalty" in terms or moved.served_weight >= plan.served_weight * (1 - 1e-9)
            fits = kept and serves and moved.objective <= plan.objective * (1 + tolerance)
            verdicts.append((area.covers(point), area.covers(point) == fits))
    return np.array(verdicts).T


@pytest.mark.parametrize(
    ("setup", "terms", "least"),
    [
        ({}, {}, 1),
        ({"supply": HUB, "supply_rate": 0.4, "direction": "inbound"}, {"handling_cost": 0.2}, 1),
        ({"van": Van(8, 0.2)}, {"max_travel": 3.4}, 1),
        ({}, {"max_travel": 2, "share": 0.7}, 1),
        ({}, {"max_travel": 1.5, "unserved_penalty": 3}, 1),
        ({}, {"capacity": 215}, 0.9),
    ],
)
def test_an_area_holds_the_junctions_that_evaluate_accepts(grid_roads, setup, terms, least):
    study = Study(grid_roads, orders(), "all", **setup)
    inside, right = judged(study, study.solve(2, **terms), 0.12, terms, lambda junctions, _: junctions[::2])
    assert inside.any() and not inside.all()
    assert right.mean() >= least


@pytest.mark.slow
@pytest.mark.parametrize("city", ["porto_alegre", "baltimore"])
def test_real_cities_have_nineteen_junctions_in_twenty_on_the_right_side(real_data, city):
    study = Study(real_data / "osm" / f"{city}.osm.pbf", "all", "all")

    def around(junctions, area):
        near = junctions[shapely.dwithin(area, junctions.to_numpy(), 0.003)].sample(frac=1, random_state=0)
        return near.groupby(shapely.covers(area, near.to_numpy())).head(20)

    inside, right = judged(study, study.solve(3), 0.01, {}, around)
    assert 0.1 < inside.mean() < 0.9
    assert right.mean() >= 0.95


def test_only_new_sites_have_an_area_and_it_keeps_to_allowed_land(grid_roads):
    land = shapely.box(*place(0.5, 0.5).values(), *place(4.5, 7.5).values())
    plan = Study(grid_roads, orders(), lots(), today=["East"], allowed=land).solve(2, required=["East"])
    areas = plan.search_areas(0.5)
    assert areas["site"].tolist() == plan.summary()["change"]["open"]
    assert land.buffer(1e-9).covers(areas.geometry[0]) and areas.geometry[0].area > 0.3 * land.area
    assert plan.search_areas(0).geometry[0].area < areas.geometry[0].area


def test_what_has_no_search_area_is_refused(grid_study):
    with pytest.raises(InputError, match="goal='minimax'"):
        grid_study.solve(2, goal="minimax").search_areas()
    with pytest.raises(InputError, match="Write 1% as"):
        grid_study.solve(2).search_areas(1)
    table = geoplan.Study(None, orders(), lots(), travel=grid_study.travel_table())
    with pytest.raises(InputError, match="travel table"):
        table.solve(2).search_areas()
