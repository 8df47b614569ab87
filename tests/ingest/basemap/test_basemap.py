import itertools

import numpy as np
import pandas as pd
import pytest
import shapely

import geoplan
from tests.ingest.roads.handmade import load, multipolygon, nodes, square, way

HOSTILE = '</script><img src=x onerror="broken=1"> {{7*7}}'


def grid(left=0, bottom=0, first=1):
    """Streets over 20 steps each way, of which the lowest is High Street."""
    ids = first + np.arange(25).reshape(5, 5)
    places = {int(ids[x, y]): (left + 5 * x, bottom + 5 * y) for x, y in np.ndindex(5, 5)}
    lanes = [way(first + at, refs, highway="residential") for at, refs in enumerate([*ids, *ids.T[1:]])]
    return [*nodes(places), *lanes, way(first + 9, ids.T[0], highway="primary", name="High Street")]


def line(id_, points, missing=(), **tags):
    places = {100 * id_ + at: point for at, point in enumerate(points)}
    return [*nodes({n: at for n, at in places.items() if at not in missing}), way(id_, places, **tags)]


def coast(id_, points, missing=()):
    return line(id_, points, missing, natural="coastline")


def place(id_, x, y, **tags):
    return nodes({id_: (x, y)})[0] | {"tags": tags}


def wet(roads, *points):
    frame = roads._basemap.frame
    water = frame[frame["kind"] == "water"].make_valid().union_all()
    return [water.contains(shapely.Point(10 + x / 1000, y / 1000)) for x, y in points]


def names(frame):
    return frame[["kind", "name"]].dropna().drop_duplicates().to_numpy().tolist()


STREETS = list(itertools.product(range(0, 21, 5), repeat=2))
SOUTH = [(x, -2 - x % 2) for x in range(-5, 26)]


def test_an_island_lies_in_the_sea(tmp_path):
    roads = load(tmp_path, [*grid(), *square(50, -3, -3, 26, natural="coastline")])
    assert wet(roads, (-4, 10), (10, 24), (40, 40), (-2, -2), (22, 22)) == [True] * 3 + [False] * 2


@pytest.mark.parametrize(
    "shore",
    [
        coast(50, SOUTH),
        coast(50, SOUTH[11:20]),
        coast(50, SOUTH, missing=SOUTH[7:12]),
        [*coast(50, SOUTH[:5]), *coast(51, SOUTH[12:])],
    ],
    ids=["whole", "short", "nodes missing", "a way missing"],
)
def test_a_clipped_coast_has_the_sea_on_its_right_and_floods_no_street(tmp_path, shore):
    roads = load(tmp_path, [*grid(), *shore])
    assert wet(roads, (10, -3), (11, -3.2), (10, -15), (10, -1.8), (11, -2.8)) == [True] * 3 + [False] * 2
    assert not any(wet(roads, *STREETS))


def test_a_coast_that_runs_the_wrong_way_floods_no_street(tmp_path):
    assert not any(wet(load(tmp_path, [*grid(), *coast(50, SOUTH[::-1])]), *STREETS))


def test_a_town_whose_own_coast_is_missing_stays_dry(tmp_path):
    roads = load(tmp_path, [*grid(), *grid(0, -40, first=201), *coast(50, SOUTH)])
    assert wet(roads, (10, -5)) == [True]
    assert not any(wet(roads, *((x, y - 40) for x, y in STREETS)))


def test_a_lake_keeps_its_island_and_an_island_alone_is_no_lake(tmp_path):
    lakes = [
        multipolygon(1, [50], [51], natural="water", name="Mere"),
        multipolygon(2, [9999], [52], natural="water"),
    ]
    rings = [*square(50, 1, 1, 3), *square(51, 2, 2, 1), *square(52, 11, 11, 3)]
    roads = load(tmp_path, [*grid(), *rings, *square(53, 6, 6, 3, natural="water"), *lakes])
    assert wet(roads, (1.5, 1.5), (7, 7), (2.5, 2.5), (12, 12)) == [True, True, False, False]
    assert ["lake", "Mere"] in names(roads._basemap.frame)


@pytest.mark.parametrize("step", [1, -1])
def test_a_clipped_lake_lies_away_from_the_streets(tmp_path, step):
    roads = load(tmp_path, [*grid(), *line(50, SOUTH[::step]), multipolygon(1, [50, 9999], natural="water")])
    assert wet(roads, (10, -6), (10, -1)) == [True, False]


@pytest.fixture
def town():
    return [
        *grid(),
        *coast(50, SOUTH),
        *line(51, [(12, 25), (12, -2)], waterway="river", name="Brook"),
        *line(52, [(17, 25), (17, -2)], waterway="canal", tunnel="yes", name="Drain"),
        place(901, 18, 18, place="village", name="Upton"),
        place(902, 1, 1, place="town", name=HOSTILE, population="900"),
        place(903, 9, 19, place="town", name="Bigby", population="12,000"),
        place(904, 5, 5, place="farm", name="Home Farm"),
        place(905, 900, 900, place="city", name="Far away"),
    ]


NAMES = [
    ["town", "Bigby"],
    ["town", HOSTILE],
    ["village", "Upton"],
    ["stream", "Brook"],
    ["street", "High Street"],
]


def test_names_come_in_order_of_importance(tmp_path, town):
    assert names(load(tmp_path, town)._basemap.frame) == NAMES


@pytest.mark.parametrize("ending", ["osm.pbf", "osm", "gpkg", "parquet", "graphml"])
def test_it_survives_saving_the_network_and_the_plan(tmp_path, town, ending):
    roads = load(tmp_path, town)
    roads.save(tmp_path / f"saved.{ending}")
    (tmp_path / "town.osm").unlink()
    folder = geoplan.Study(tmp_path / f"saved.{ending}", demand="all").solve(k=1).save(tmp_path / "plan")
    found, first = geoplan.load_plan(folder)._record.basemap, roads._basemap.frame
    assert names(found) == NAMES
    drawn = first["kind"] != "street"
    assert found[found["kind"] != "street"].geom_equals_exact(first[drawn], 1e-9).all()


def test_a_plan_is_saved_although_the_extract_is_gone(tmp_path, town, capsys):
    study = geoplan.Study(load(tmp_path, town), demand="all")
    (tmp_path / "town.osm").unlink()
    assert (study.solve(k=1).save(tmp_path / "plan") / "report.html").is_file()
    assert "The sea, lakes and rivers are left off the map" in capsys.readouterr().err


def test_a_site_without_a_name_is_called_by_its_street_and_place(tmp_path, town):
    land = [*square(60, 11, 1, 2, building="warehouse"), *square(61, 16, 16, 2, landuse="industrial")]
    roads = load(tmp_path, [*town, *land, *square(62, 6, 6, 2, landuse="industrial", name="Old Works")])

    def named(candidates):
        return geoplan.Study(roads, demand="all", candidates=candidates).candidates["name"].tolist()

    by = f"by High Street, {HOSTILE}"
    assert named("industrial") == [f"Warehouse {by}", "Industrial land near Upton", "Old Works"]
    assert named(pd.DataFrame({"id": ["way/7", "A"], "lon": 10.005, "lat": 0})) == [f"Site {by}", "A"]
    assert {f"High Street, {HOSTILE}", f"Junction {by}", "Junction near Upton"} <= set(named("all"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sea", "land"),
    [
        ("isle_of_man.osm.pbf", (-4.46, 54.155), (-4.46, 54.263)),
        ("monaco.osm.gz", (7.426, 43.735), (7.41, 43.745)),
        ("baltimore.osm.pbf", (-76.609, 39.2845), (-76.583, 39.289)),
        ("helsinki_centre.osm.pbf", (24.947, 60.1768), (24.944, 60.17)),
    ],
)
def test_real_coasts(real_data, name, sea, land):
    roads = geoplan.load_network(real_data / "osm" / name)
    frame, streets = roads._basemap.frame, roads._streets
    water = frame[frame["kind"] == "water"].make_valid().union_all()
    assert shapely.contains_xy(water, [sea, land]).tolist() == [True, False]
    # The end of a bridge lies on the shore, to within a few metres.
    ashore = streets.junction_lonlat[streets.tail[streets.snappable]]
    assert shapely.contains_xy(water.buffer(-5e-5), ashore).mean() < 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning")
def test_no_site_in_liechtenstein_is_called_by_an_id(real_data):
    study = geoplan.Study(real_data / "osm" / "liechtenstein.osm.pbf", demand="all", candidates="industrial")
    found = study.candidates["name"]
    assert not found.str.contains(r"way/|relation/|Unnamed").any()
    assert found.str.fullmatch(r"Industrial land by .+, Balzers").any()


@pytest.mark.parametrize("seed", range(12))
def test_tangled_and_broken_shores_neither_fail_nor_flood(tmp_path, capsys, seed):
    random, found = np.random.default_rng(seed), []
    kinds = [{"natural": "coastline"}, {"waterway": "river", "name": "Brook"}, {}]
    for id_ in range(50, 56):
        points = [tuple(at) for at in random.integers(-10, 30, (random.integers(1, 7), 2)).tolist()]
        found += line(id_, points, points[2:3] * (seed % 2), **kinds[id_ % 3])
    stub = [*nodes({1: (0, 0), 2: (0, 0.01)}), way(1, [1, 2], highway="primary", name="Stub")]
    streets = grid() if seed % 4 else stub
    roads = load(tmp_path, [*streets, *found, multipolygon(1, [50, 53], natural="water", name="Mere")])
    frame = roads._basemap.frame
    water = frame[frame["kind"] == "water"].make_valid().union_all().buffer(-2e-5)
    assert not shapely.contains_xy(water, roads._streets.junction_lonlat).any()
    assert "left off" not in capsys.readouterr().err
