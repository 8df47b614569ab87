"""Today's depots, supply, competitors and allowed land, and what a variant of a study reuses."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from geoplan import GeoplanWarning, InputError, Study
from geoplan.engine.control import make_control
from geoplan.planning.travel.sources import read_travel
from tests.ingest.snapping.sketch import block, network, points, way

LOTS = points((0, 0), (400, 100), id=[1, 2], name=["Mill", "Port"], opening_cost=[5, 7], Rent=[1, 2])
DEMAND = points((100, 0), (300, 0), id=["a", "b"], weight=[2, 3], later=[4, 1])


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return network(tmp_path_factory.mktemp("block"), block(0))


@pytest.fixture
def read(roads):
    usual = {"roads": roads, "demand": DEMAND, "candidates": LOTS, "metric": "distance"}
    return lambda **arguments: read_travel(usual | arguments)


def metres(costs):
    return pytest.approx(1000 * costs.dense(np.arange(costs.shape[1], dtype=np.int32)), rel=0.01, abs=0.5)


def around(*corners):
    return shapely.MultiPoint(points(*corners)[["lon", "lat"]].to_numpy()).envelope


@pytest.mark.parametrize("site", [1, "1", 1.0])
def test_a_required_site_does_not_take_its_namesake_out_of_the_running(roads, site):
    demand = points((0, 0), (400, 400), weight=5)
    study = Study(roads, demand, LOTS.drop(columns="opening_cost"), metric="distance")
    with pytest.warns(GeoplanWarning, match=r'same id for different places: "1".*"1 \(given\)"'):
        plan = study.solve(k=2, required=points((400, 400), id=[site]), gap=0)
    assert plan.sites["id"].tolist() == ["1", "1 (given)"]
    assert plan.objective == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("capacity", [{1: 2, 2: 9}, {"1": 2}, [2, 9], pd.Series({1: 2.0})])
def test_values_by_id_stay_with_the_candidate(roads, capacity):
    study = Study(roads, DEMAND, LOTS, metric="distance")
    with pytest.warns(GeoplanWarning, match="same id"):
        plan = study.solve(
            k=2, required=points((400, 400), id=[1], opening_cost=3), capacity=capacity, excluded=2
        )
    assert plan.sites[["opening_cost", "load"]].values.tolist() == [[5, 2], [3, 3]]


def test_a_given_site_avoids_every_id_in_use(read):
    lots = points((0, 0), (0, 100), (9000, 0), id=["a", "a (given)", "b"])
    travel, at = read(candidates=lots).with_sites(points((400, 0), (400, 400), id=["a", "b"]))
    assert travel.candidates["id"][at].tolist() == ["a (given) 2", "b (given)"]


def test_today_joins_the_candidates_in_their_order(read):
    travel = read(today=points((0, 400), (0, 20), id=["Yard", 1], rent=[8, None], status="Existing"))
    assert travel.candidates[["id", "name", "Rent", "status"]].values.tolist() == [
        ["1", "Mill", 1, "candidate"],
        ["2", "Port", 2, "candidate"],
        ["Yard", "Yard", 8, "candidate"],
    ]
    assert travel.today.tolist() == [True, False, True]
    assert travel.candidates["opening_cost"].tolist() == pytest.approx([5, 7, np.nan], nan_ok=True)
    assert travel.notes == ()
    widened, _ = travel.with_sites(LOTS[:1].assign(**points((0, 20))))
    assert widened.candidates["id"][widened.today].tolist() == ["Yard", "1"]


@pytest.mark.parametrize("today", [[2], 2, "2", ("2",), LOTS["id"][1:], pd.DataFrame({"ID": [2]})])
def test_today_by_id_alone(read, today):
    travel, plain = read(today=today), read()
    assert travel.today.tolist() == [False, True]
    pd.testing.assert_frame_equal(travel.candidates, plain.candidates)
    assert 1000 * plain.costs().dense(np.arange(2)) == metres(travel.costs())


@pytest.mark.parametrize(
    ("today", "called"), [(points((0, 400), id=[2]), "2 (today)"), (points((0, 400)), "today 1")]
)
def test_a_depot_under_a_new_id_is_known_again(read, today, called):
    travel = read(today=today)
    assert travel.candidates["id"].tolist() == ["1", "2", called]
    assert ("same id" in "".join(travel.notes)) == ("id" in today)
    again, at = travel.with_sites(today)
    assert (len(again.candidates), again.today[at].tolist()) == (3, [True])


def test_the_users_ids_come_before_those_of_junctions(read):
    travel = read(candidates="auto", today=points((200, 400), id=[1]))
    assert travel.candidates["id"].tolist() == ["junction 1", "2", "3", "4", "1"]
    assert (travel.today.tolist(), travel.notes) == ([False] * 4 + [True], ())


def test_supply_and_competitors_are_on_the_same_roads(read):
    hubs = points((0, 300), (400, 300), id=["West", "East"], Share=["75%", "25%"])
    travel = read(supply=hubs, competitors=points((200, 0)))
    assert travel.supply["share"].tolist() == [0.75, 0.25]
    assert metres(travel.between("supply", "candidates", "round-trip")) == np.array(
        [[600, 1400], [1600, 400]]
    )
    assert metres(travel.between("competitors", "demand", "outbound")) == np.array([[100], [100]])
    assert read(supply=hubs.drop(columns="Share")).supply["share"].isna().all()
    with pytest.raises(InputError, match="no supply"):
        read().between("supply", "candidates", "outbound")


def test_allowed_bars_new_sites_only(read, tmp_path):
    east = around((350, -50), (450, 450))
    gpd.GeoSeries([east], crs=4326).to_crs(3857).to_file(tmp_path / "land.gpkg")
    for allowed in (east, tmp_path / "land.gpkg", pd.DataFrame({"wkt": [east.wkt]})):
        assert read(allowed=allowed).disallowed.tolist() == [True, False]
    assert not read(allowed=east, today=[1]).disallowed.any()
    assert not read(allowed=east, candidates=LOTS.assign(status=["required", ""])).disallowed.any()


def test_automatic_candidates_lie_in_each_allowed_polygon(read):
    land = gpd.GeoSeries([around((350, -50), (450, 450)), around((100, 20), (150, 60))], crs=4326)
    sites = read(candidates="auto", allowed=land).candidates
    assert [int(sites.within(plot).sum()) for plot in land] == [2, 1]
    assert len(sites) == 3
    assert len(read(candidates="auto", allowed=land[1:]).candidates) == 1


def test_min_area_keeps_the_larger_industrial_sites(tmp_path):
    yards = [
        (tuple(shapely.box(x, 20, x + side, 20 + side).exterior.coords), {"landuse": "industrial"})
        for x, side in ((0, 50), (200, 100))
    ]
    given = {
        "roads": network(tmp_path, [way((0, 0), (400, 0)), *yards]),
        "demand": "all",
        "candidates": "industrial",
    }
    assert read_travel(given | {"min_area": 3000}).candidates["area_m2"].tolist() == pytest.approx(
        [1e4], rel=0.02
    )
    with pytest.raises(InputError, match="No industrial site has 20,000 m²: the largest"):
        read_travel(given | {"min_area": 20_000})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"today": points((9000, 0), id=["x"])}, "a depot of today's is more than 1,000 m.*max_snap"),
        ({"today": [3]}, r'no candidate\'s in row 0 \("3"\)'),
        ({"today": [1, 1]}, "duplicate ids"),
        ({"today": []}, "no rows in the today table"),
        ({"today": "depots.cvs"}, "does not exist"),
        ({"today": [2], "candidates": points((0, 0), (9000, 0), id=[1, 2])}, "lies off the roads"),
        ({"supply": points((9000, 0))}, "a place of supply is more than"),
        ({"supply": points((0, 0), (1, 1), share=[60, 40])}, "sum to 100, not to 1"),
        ({"supply": points((0, 0), (1, 1), share=[1.5, -0.5])}, "negative"),
        ({"supply": points((0, 0), (1, 1), share=[1, None])}, "blank in row 1"),
        ({"competitors": points((0, 0), (9000, 0))}, "a competitor is more than.*row 1"),
        ({"competitors": points((0, 0))[:0]}, "no rows in the competitors table"),
        ({"allowed": points((0, 0))}, "allowed has a point"),
        ({"allowed": around((100, 100), (200, 200))}, "None of the candidates"),
        ({"allowed": around((9000, 0), (9100, 100)), "candidates": "auto"}, "None of the candidates"),
        ({"min_area": 500}, 'min_area.*candidates="industrial"'),
        ({"scale": 0}, "scale must be"),
        ({"roads": None}, "roads is None"),
    ],
)
def test_bad_places_are_refused(read, arguments, message):
    with pytest.raises(InputError, match=message):
        read(**arguments)


@pytest.mark.parametrize(
    ("change", "same_trips"),
    [
        ({"weight": "later"}, True),
        ({"scale": 2.5}, True),
        ({"today": [2]}, True),
        ({"direction": "round-trip"}, False),
        ({"metric": "time"}, False),
        ({"demand": DEMAND[::-1]}, False),
        ({"max_snap": 5, "demand": points((100, 0), (300, 30))}, False),
        ({"candidates": "all"}, False),
        ({"supply": points((50, 0))}, False),
    ],
)
def test_a_variant_equals_a_fresh_source_and_leaves_the_first_alone(read, change, same_trips):
    first, control = read(), make_control(0, None, 0, None, None)
    matrix = first.costs(control)
    variant, fresh = read_travel({**first.arguments, **change}, first), read(**change)
    assert (variant.costs(control) is matrix) == same_trips
    for one, other in ((variant, fresh), (first, read())):
        for frame in ("demand", "candidates", "unplaced"):
            pd.testing.assert_frame_equal(getattr(one, frame), getattr(other, frame))
        assert (one.notes, one.settings) == (other.notes, other.settings)
        assert np.array_equal(one.costs(control).matrix, other.costs(control).matrix)


def test_a_variant_sees_changed_inputs_only_when_given_them(read, tmp_path):
    demand, path = DEMAND.copy(), tmp_path / "orders.csv"
    first = read(demand=demand)
    demand.loc[0, "weight"] = 9
    assert read_travel({**first.arguments, "scale": 2}, first).weights.tolist() == [4, 6]
    assert read_travel({**first.arguments, "demand": demand}, first).weights.tolist() == [9, 3]
    DEMAND.to_csv(path, index=False)
    first = read(demand=path)
    assert first.inputs == (path,)
    demand.assign(weight=[10, 3]).to_csv(path, index=False)
    assert read_travel(first.arguments, first).weights.tolist() == [10, 3]
    path.unlink()
    assert read_travel({**first.arguments, "weight": "later"}, first).weights.tolist() == [4, 1]
