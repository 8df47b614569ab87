"""The user's own table of trips, in its many forms, against brute force and against the roads."""

import itertools
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from geoplan import GeoplanWarning, InputError, Study, load_plan
from geoplan.ingest.tables.formats import text
from geoplan.planning.travel import table as table_travel
from geoplan.planning.travel.sources import read_travel
from tests.ingest.snapping.sketch import block, network, points

SITES, CLIENTS = ["North - East", "Mill", "007"], ["a", "b", "c", "01"]
MINUTES = np.array([[4, 9.5, 7], [8, 2, np.inf], [6, 5, 1.25], [3, np.inf, 0]])
DEMAND = pd.DataFrame({"id": CLIENTS, "weight": [1, 2, 3, 4]})
LOTS = pd.DataFrame({"id": SITES})
WIDE = pd.DataFrame(MINUTES, CLIENTS, SITES).replace(np.inf, np.nan)
LONG = WIDE.rename_axis("demand").reset_index().melt("demand", var_name="site", value_name="minutes").dropna()
LONG = LONG[["site", "demand", "minutes"]].reset_index(drop=True)


def read(travel, **arguments):
    return read_travel({"demand": DEMAND, "candidates": LOTS, "travel": travel} | arguments)


def dense(costs):
    return costs.dense(np.arange(costs.shape[1], dtype=np.int32))


def headed(*headings, factor=1):
    return LONG.assign(minutes=LONG["minutes"] * factor).set_axis(headings, axis=1)


ESRI = pd.DataFrame(
    {
        "Name": LONG["site"] + " - " + LONG["demand"],
        "OriginID": LONG["site"].map(SITES.index) + 1,
        "DestinationID": LONG["demand"].map(CLIENTS.index) + 1,
        "DestinationRank": 1,
        "Total_TravelTime": LONG["minutes"],
        "Total_Kilometers": LONG["minutes"] / 2,
        "Total_Miles": LONG["minutes"] / 2 / 1.609344,
        "Shape_Length": 0.1,
    }
)
FORMS = {
    "long": LONG,
    "shuffled, with a repeat": pd.concat([LONG, LONG[:2]]).sample(frac=1, random_state=0)[LONG.columns[::-1]],
    "Esri": ESRI,
    "Esri's names": headed("OriginName", "DestinationName", "Total_Minutes").assign(
        OriginOID=1, DestinationOID=2
    ),
    "r5r": headed("from_id", "to_id", "travel_time_p50").assign(travel_time_p25=1),
    "r5py": headed("from_id", "to_id", "travel_time"),
    "seconds": headed("Depot", "Customer", "Duration (s)", factor=60),
    "hours": headed("origin", "destination", "time_h", factor=1 / 60),
    "other case and spaces": LONG.assign(
        site=" " + LONG["site"].str.upper(), demand=LONG["demand"].str.lstrip("0")
    ),
    "words for no route": pd.concat(
        [LONG, pd.DataFrame([["007", "b", "NA"], ["Mill", "01", "inf"]], columns=LONG.columns)]
    ),
    "wide": WIDE.rename_axis("minutes").reset_index(),
    "wide, with names": WIDE.set_axis(
        pd.MultiIndex.from_product([CLIENTS, ["A shop"]], names=["minutes", "Name"])
    ).reset_index(),
    "full-width letters": LONG.replace("Mill", "Ｍｉｌｌ"),
    "wide, sites down": (60 * WIDE.T).rename_axis("seconds").reset_index(),
}


@pytest.mark.parametrize(
    ("form", "ending"),
    [
        *itertools.product(FORMS, ["frame", "csv"]),
        *itertools.product(["Esri", "words for no route", "wide"], ["semicolons", "large", "xlsx"]),
    ],
)
def test_every_form_gives_the_same_trips(form, ending, tmp_path, monkeypatch):
    table, source = FORMS[form], tmp_path / ("trips.xlsx" if ending == "xlsx" else "trips.csv")
    if ending == "frame":
        source = table
    elif ending == "xlsx":
        table.to_excel(source, index=False)
    else:
        table.to_csv(source, index=False, **({"sep": ";", "decimal": ","} if ending == "semicolons" else {}))
        if ending == "large":
            monkeypatch.setattr(text, "LARGE_BYTES", 0)
    decimal = "," if ending == "semicolons" else None
    travel = read(source, decimal=decimal)
    assert dense(travel.costs()) == pytest.approx(MINUTES)
    assert travel.notes == ()


def test_totals_are_skipped_with_a_note(tmp_path):
    pivot = LONG.pivot_table("minutes", "demand", "site", "sum", margins=True, margins_name="Grand Total")
    (tmp_path / "minutes.csv").write_text(
        "Sum of minutes,Column Labels,,,\n" + pivot.rename_axis("Row Labels").to_csv()
    )
    (tmp_path / "long.csv").write_text(LONG.to_csv(index=False) + "Total,,45.75\n")
    for name, where in (("minutes.csv", 'row 7 and under "Grand Total"'), ("long.csv", "row 12")):
        travel = read(tmp_path / name)
        assert dense(travel.costs()) == pytest.approx(MINUTES)
        assert f"skipped the totals in {where}" in travel.notes[-1]
    firm = read(LONG.replace("007", "Total"), candidates=LOTS.replace("007", "Total")[::-1])
    assert dense(firm.costs()) == pytest.approx(MINUTES[:, ::-1])


def test_sites_that_look_alike_are_pointed_out():
    assert '"MILL" and "Mill" differ only' in read(changed(4, "site", "MILL"), candidates="auto").notes[0]


def test_a_matrix_without_a_unit_is_in_the_metrics_and_says_so(tmp_path):
    WIDE.to_csv(tmp_path / "trips.csv")
    WIDE.T.to_parquet(tmp_path / "trips.parquet")
    for source in (WIDE, WIDE.T, tmp_path / "trips.csv", tmp_path / "trips.parquet"):
        travel = read(source)
        assert dense(travel.costs()) == pytest.approx(MINUTES)
        assert "a typical trip was read as 5 minutes" in travel.notes[0]
    travel = read(1000 * WIDE, metric="distance", columns={"travel": "metres"})
    assert (dense(travel.costs()), travel.notes) == (pytest.approx(MINUTES), ())


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_plans_equal_brute_force(seed, sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(table_travel, "_LARGEST_MATRIX", 0)
        monkeypatch.setattr(table_travel, "_SPARSE_SHARE", 1)
    random = np.random.default_rng(seed)
    minutes = np.where(random.random((12, 6)) < 0.3, np.inf, random.integers(0, 30, (12, 6)))
    minutes[:, 0] = 40
    demand = pd.DataFrame({"id": random.permutation(np.r_[:12, :4]), "weight": random.integers(1, 9, 16)})
    client, site = np.nonzero(np.isfinite(minutes))
    table = pd.DataFrame({"site": site + 100, "demand": client, "minutes": minutes[client, site]})
    plan = Study(None, demand, travel=table).solve(k=2, gap=0)
    costs = {
        pair: demand["weight"] @ minutes[demand["id"]][:, pair].min(axis=1)
        for pair in itertools.combinations(range(6), 2)
    }
    assert plan.objective == pytest.approx(min(costs.values()))
    assert costs[tuple(sorted(plan.sites["id"] - 100))] == pytest.approx(plan.objective)
    trips = plan.assignments
    assert trips["minutes"].tolist() == minutes[trips["id"], trips["site"] - 100].tolist()
    assert trips["km"].isna().all()
    assert trips.geometry.isna().all()


def test_places_without_trips_are_listed():
    demand = pd.concat([DEMAND, pd.DataFrame({"id": ["z"], "weight": [5]})])
    with pytest.warns(GeoplanWarning) as said:
        study = Study(None, demand, pd.DataFrame({"id": [*SITES, "Idle"]}), travel=LONG)
    assert 'no trip to "z"' in str(said[0].message)
    assert 'Left out 1 candidate ("Idle")' in str(said[1].message)
    plan = study.evaluate(pd.DataFrame({"id": ["North - East"]}))
    assert (plan.objective, plan.served_weight) == (50, 10)
    assert plan.unserved[["id", "weight", "reason"]].values.tolist() == [
        ["z", 5, "no trip in the travel table"]
    ]


def test_the_direction_settles_a_table_between_the_same_places():
    ids = pd.DataFrame({"id": ["a", "b"], "weight": 1})
    long = pd.DataFrame({"from": list("aabb"), "to": list("abab"), "minutes": [0, 1, 2, 0]})
    wide = long.pivot(index="from", columns="to", values="minutes")
    for table in (long, wide):
        assert dense(read(table, demand=ids, candidates=ids).costs()).tolist() == [[0, 2], [1, 0]]
        assert dense(read(table, demand=ids, candidates=ids[1:], direction="inbound").costs()).tolist() == [
            [1],
            [0],
        ]
    bare = wide.rename_axis(index=None, columns=None)
    with pytest.raises(InputError, match="rows and the columns could each be the sites"):
        read(bare, demand=ids, candidates=ids)
    assert dense(read(bare, demand=ids, columns={"travel": "demand"}, candidates="auto").costs())[0, 1] == 1
    assert dense(read(bare + bare.T, demand=ids, candidates=ids).costs())[0, 1] == 3


@pytest.mark.parametrize("numbered_lots", [pd.DataFrame({"id": [1, 2, 3]}), "auto"])
def test_trips_that_run_to_the_sites_are_recognised(numbered_lots):
    table = ESRI.drop(columns="Name").rename(
        columns={"OriginID": "DestinationID", "DestinationID": "OriginID"}
    )
    table = pd.concat([table, table.assign(OriginID=table["OriginID"] + 4)])
    travel = read(table, demand=pd.DataFrame({"id": range(1, 9), "weight": 1}), candidates=numbered_lots)
    assert dense(travel.costs()) == pytest.approx(np.vstack([MINUTES, MINUTES]))
    assert 'direction="inbound"' in travel.notes[0]


def changed(row, column, value):
    table = LONG.astype(object)
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (changed(2, "site", "Mil"), {}, 'candidates lack under "site": "Mil", in row 2.*Correct the ids'),
        (changed(3, "demand", "Mill"), {}, 'demand lacks under "demand": "Mill", in row 3'),
        (WIDE.rename(columns={"Mill": "Mil"}), {}, 'in the headings: "Mil"'),
        (ESRI.replace({"Mill - a": "Mil - a"}), {}, '"Name": "Mil", in row 4'),
        (changed(1, "demand", "a"), {}, 'duplicate trips that differ in rows 0 and 1.*"North - East" to "a"'),
        (changed(1, "demand", None), {}, '"demand" is blank in row 1'),
        (changed(4, "minutes", -1), {}, r'negative in row 4 \("-1"\).*leave the cell blank'),
        (changed(4, "minutes", "5 min"), {}, "not a number in row 4"),
        (changed(4, "minutes", 2147483647), {}, '2147483647, a usual mark for "no route".*row 4'),
        (WIDE.fillna(99999), {}, '99999, a usual mark for "no route".*rows b and 01'),
        (headed("site", "demand", "time"), {}, 'unit of "time" is unclear.*"time": "minutes"'),
        (headed("site", "demand", "cost"), {}, 'unit of "cost" is unclear'),
        (headed("OriginName", "DestinationName", "Total_Time"), {}, 'unit of "Total_Time" is unclear'),
        (
            headed("site", "demand", "min_distance"),
            {"metric": "distance"},
            "unit.*unclear.*km, metres or miles",
        ),
        (headed("site", "demand", "km"), {}, 'only "km". Pass metric="distance"'),
        (headed("site", "demand", "am_min").assign(pm_min=9), {}, '"am_min" and "pm_min" could each be'),
        (headed("x1", "x2", "minutes"), {}, "unclear which columns hold the site"),
        (WIDE.assign(weight=1), {"candidates": "auto"}, 'without "weight"'),
        (LONG[:0], {}, "no rows in the travel table"),
        (LONG.assign(minutes=np.nan), {}, "no trip from a candidate"),
        (LONG, {"today": pd.DataFrame({"id": ["Shed"]})}, 'no trip in the travel table for "Shed"'),
        (LONG, {"demand": "all"}, 'demand="all" needs roads'),
        (LONG, {"speed_factor": 0.5}, "speed_factor would change the roads"),
        (LONG, {"allowed": shapely.box(0, 0, 1, 1)}, "allowed needs the coordinates"),
    ],
)
def test_faults_are_named_with_their_rows(table, arguments, message):
    with pytest.raises(InputError, match=message):
        read(table, **arguments)


def test_supply_and_competitors_come_from_the_tables_own_rows():
    more = [("Hub", site, 10.0 + at) for at, site in enumerate(SITES)] + [("Rival", "b", 1.5)]
    table = pd.concat([LONG, pd.DataFrame(more, columns=LONG.columns)])
    places = {"supply": pd.DataFrame({"id": ["Hub"]}), "competitors": pd.DataFrame({"id": ["Rival"]})}
    for candidates in (LOTS, "auto"):
        travel = read(table, candidates=candidates, **places)
        assert (travel.candidates["id"].tolist(), travel.notes) == (SITES, ())
        assert dense(travel.between("supply", "candidates", "outbound")).tolist() == [[10], [11], [12]]
        assert dense(travel.between("competitors", "demand", "outbound"))[:2].tolist() == [[np.inf], [1.5]]
    with pytest.raises(InputError, match=r'no trip in the travel table for "Hub" of the supply.*give roads'):
        read(LONG, **places).between("supply", "candidates", "outbound")
    with pytest.raises(InputError, match=r"promise_direction.*give roads"):
        read(LONG).costs(direction="inbound")


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return network(tmp_path_factory.mktemp("town"), block(0) + block(5000))


def test_what_the_table_lacks_comes_from_the_roads(roads):
    lots = points((0, 0), (400, 0), (400, 400), id=SITES)
    demand = points((0, 100), (0, 200), (0, 300), (90_000, 0), id=CLIENTS, weight=1)
    given = {"roads": roads, "candidates": lots, "supply": points((200, 0)), "metric": "distance"}
    travel = read(headed("site", "demand", "km"), demand=demand, **given)
    assert dense(travel.costs()) == pytest.approx(MINUTES)
    assert dense(travel.between("supply", "candidates", "outbound")).ravel() == pytest.approx(
        [0.2, 0.2, 0.6], 0.01
    )
    assert travel.on_roads is None
    with pytest.raises(InputError, match='give "01" of the demand coordinates within max_snap'):
        travel.costs(direction="inbound")
    with pytest.raises(InputError, match="lies elsewhere"):
        travel.with_sites(points((0, 400), id=["Mill"]))


@pytest.mark.parametrize(
    ("given", "wanted"), list(itertools.permutations(["outbound", "inbound", "round-trip"], 2))
)
def test_another_direction_follows_the_table(tmp_path, given, wanted):
    ring = network(tmp_path, [(line, tags | {"oneway": "yes"}) for line, tags in block(0)])
    places = {
        "roads": ring,
        "demand": points((0, 100), (400, 300), (50, 0), id=list("abc"), weight=1),
        "candidates": points((0, 0), (400, 100), id=list("AB")),
        "direction": given,
    }
    routed = read_travel(places)
    table = routed.table()
    travel = read_travel(
        places | {"travel": table.assign(minutes=3 * table["minutes"])[1:], "promise_direction": wanted}
    )
    expected = 3 * dense(routed.costs(direction=wanted))
    expected[0, 0] = np.inf
    assert dense(travel.costs(direction=wanted)) == pytest.approx(expected)
    assert f"The {wanted} ones are estimated" in travel.notes[0]


QUESTIONS = [
    {"k": 2, "capacity": 9},
    {"opening_cost": 1, "handling_cost": [0, 0.1, 0.3], "setup_cost": 2, "horizon": 4, "max_new": 1},
    {"k": 2, "max_travel": "limit", "unserved_penalty": 5},
    {"k": 1, "goal": "coverage", "max_travel": 0.5},
    {"goal": "fewest", "max_travel": 0.5, "share": 0.6},
    {"k": 2, "goal": "minimax"},
    {"k": 1, "goal": "capture"},
]


def test_every_question_and_export_works_without_coordinates(roads, tmp_path):
    places = {
        "demand": points(
            (0, 100), (400, 300), (50, 0), (300, 400), id=CLIENTS, weight=[1, 2, 3, 4], limit=0.4
        ),
        "candidates": points((0, 0), (400, 100), (100, 400), id=SITES),
        "supply": points((200, 0), id=["Hub"]),
        "competitors": points((400, 400), id=["Rival"]),
    }
    terms = {"today": ["Mill"], "supply_rate": 0.2, "metric": "distance"}
    routed = Study(roads, **places, **terms)
    bare = {name: frame.drop(columns=["lon", "lat"]) for name, frame in places.items()}
    with warnings.catch_warnings(action="ignore", category=GeoplanWarning):
        study = Study(None, **bare, **terms, travel=routed.travel_table())
        for question in QUESTIONS:
            plan, expected = (each.solve(**question, gap=0) for each in (study, routed))
            assert plan.objective == pytest.approx(expected.objective)
            assert plan.costs.to_dict() == pytest.approx(expected.costs.to_dict())
        plan = study.replace(candidates="auto").solve(k=2)
    reopened = load_plan(plan.save(tmp_path))
    pd.testing.assert_frame_equal(reopened.assignments, plan.assignments)
    assert "road" not in " ".join(pd.read_excel(tmp_path / "plan.xlsx")["value"].map(str)[:2])
    assert "junctions" not in (tmp_path / "report.html").read_text()
    for refused, cause in ((reopened.map, "coordinates"), (lambda: study.solve(k=1, method="fpt"), "roads")):
        with pytest.raises(InputError, match=cause):
            refused()


def awkward_demand():
    """Polygons, an id at three places, a repeat at one place, an island and a point at sea."""
    spots = points((0, 50), (400, 350), (90_000, 0), (50, 0), (50, 0), (5000, 100), (-10, -10), (410, 150))
    shapes = list(gpd.points_from_xy(spots["lon"], spots["lat"]))
    zone = shapely.MultiPoint(shapes[-2:]).envelope
    columns = {
        "id": ["x", "x", "x", "y", "y", "isle", "zone", "zone"],
        "weight": range(1, 9),
        "later": range(8, 0, -1),
    }
    return gpd.GeoDataFrame(columns, geometry=[*shapes[:-2], zone, zone.buffer(1e-3)], crs=4326)


@pytest.mark.parametrize(
    "rows",
    [slice(None), *(pytest.param(slice(*ends), marks=pytest.mark.slow) for ends in ((3,), (3, 6), (5, 7)))],
)
@pytest.mark.parametrize(
    "lots", ["auto", points((0, 0), (400, 200), (100, 400), (70_000, 0), id=list("ABCD"))]
)
def test_a_written_table_gives_the_same_plan(roads, rows, lots, tmp_path):
    demand = awkward_demand()[rows]
    with warnings.catch_warnings(action="ignore", category=GeoplanWarning):
        study = Study(roads, demand, lots, direction="round-trip")
        study.travel_table().to_csv(tmp_path / "trips.csv", index=False)
        for given, table in ((None, study.travel_table()), (roads, tmp_path / "trips.csv")):
            again = Study(given, demand, lots, travel=table, direction="round-trip")
            for change in ({}, {"weight": "later"}):
                first, second = (
                    each.replace(**change).solve(k=2, gap=0, unserved_penalty=9) for each in (study, again)
                )
                assert second.objective == pytest.approx(first.objective)
                assert second.unserved_weight == pytest.approx(first.unserved_weight)
                assert second.served_weight == pytest.approx(first.served_weight)
            assert again.travel_table()["km"].sum() == pytest.approx(study.travel_table()["km"].sum())
    assert again.candidates.geometry.notna().all()


def test_a_written_table_keeps_apart_places_that_share_ids(roads):
    given = {
        "demand": points((0, 100), (400, 300), id=[1, 2], weight=1),
        "candidates": points((0, 0), (400, 0), id=[1, 2]),
        "supply": points((200, 400), id=[1]),
        "competitors": points((400, 400), id=[2]),
    }
    first = read_travel(given | {"roads": roads})
    second = read_travel(given | {"travel": first.table()})
    for ends in (("candidates", "demand"), ("supply", "candidates"), ("competitors", "demand")):
        assert dense(second.between(*ends, "outbound")) == pytest.approx(
            dense(first.between(*ends, "outbound"))
        )
    deliveries = first.table().query("leg == 'delivery'").drop(columns="leg")
    with pytest.raises(InputError, match="competitors and the candidates share ids"):
        read_travel(given | {"travel": deliveries}).between("competitors", "demand", "outbound")


def test_another_weight_reuses_the_matrix():
    first = read(LONG)
    second = read_travel({**first.arguments, "scale": 3}, first)
    assert second.costs() is first.costs()
    assert (first.weights.sum(), second.weights.sum()) == (10, 30)


def test_san_francisco(real_data):
    tracts, sites, trips = (
        real_data / "demand" / f"san_francisco_{n}.csv" for n in ("tracts", "sites", "distances")
    )
    columns = {"distance": "metres", "name": "site", "DestinationName": "demand"}
    study = Study(None, tracts, sites, travel=trips, weight="POP2000", metric="distance", columns=columns)
    plan = study.solve(k=4, gap=0)
    assert 1000 * plan.objective == pytest.approx(2_848_268_129.71, abs=0.01)
    assert plan.sites["name"].tolist() == ["Store_2", "Store_11", "Store_12", "Store_15"]
