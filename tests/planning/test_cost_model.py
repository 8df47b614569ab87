"""The whole cost model through ``Study``, against NetworkX's trips and a brute force over every plan."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan import GeoplanWarning, InfeasibleError, InputError, Study, Van
from tests.gridtown import ISLAND, LOTS, lots, node, orders, place, trips_from, write_roads

HUBS = {"Dock": (0, 3), "Rail": (7, 6)}
TODAY = ["Port", "East"]
quietly = pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning")


def hubs(**columns):
    return pd.DataFrame({"id": name, **place(*spot)} for name, spot in HUBS.items()).assign(**columns)


@pytest.fixture(scope="module")
def trips(grid_roads):
    """Minutes by direction, as ``[junction, lot or hub]``."""
    graph, places = grid_roads.to_osmnx(), LOTS | HUBS
    return {
        way: pd.DataFrame(
            {
                name: {end: trip[0] for end, trip in trips_from(graph, node(*spot), direction=way).items()}
                for name, spot in places.items()
            }
        )
        for way in ("outbound", "inbound", "round-trip")
    }


def random_case(rng):
    """Arguments for ``Study`` and for ``solve``."""
    maybe = lambda chance=0.5: rng.random() < chance  # noqa: E731
    ways, count = ["outbound", "inbound", "round-trip"], len(LOTS)
    demand = orders().assign(limit=rng.uniform(2.5, 9, 40))
    setup = {
        "demand": demand,
        "candidates": lots(),
        "rate": rng.uniform(0.3, 2),
        "direction": rng.choice(ways),
    }
    question = {"k": int(rng.integers(1, 5))}
    if maybe():
        setup |= {"supply": hubs(share=[0.3, 0.7]) if maybe() else hubs(), "supply_rate": rng.uniform(0, 1)}
    if maybe(0.3):
        setup["van"] = Van(capacity=int(rng.integers(3, 30)), stop_minutes=2, days=5)
    if maybe():
        question |= {"opening_cost": "rent", **({"k": None} if maybe() else {})}
    if maybe():
        question["handling_cost"] = rng.uniform(0, 1.5, count)
    if maybe(0.6):
        setup["today"] = TODAY
        question |= {"max_new": int(rng.integers(0, 3))} if maybe() else {}
        if maybe():
            question |= {"setup_cost": rng.uniform(0, 900, count), "closing_cost": 1500.0, "horizon": 4}
    if maybe():
        question["max_travel"] = "limit" if maybe() else rng.uniform(3, 7)
        question |= {"share": rng.uniform(0.5, 0.95)} if maybe() else {}
        setup |= {"promise_direction": rng.choice(ways)} if maybe() else {}
    if "share" not in question and maybe(0.25):
        question["unserved_penalty"] = rng.uniform(2, 9)
    if maybe(0.2):
        question["required"] = ["Mill"]
    return setup, question


def costs_of(sites, setup, question, trips, van_minutes):
    """Each component of a plan's cost, or None if the plan breaks a constraint."""
    demand, ids, today = setup["demand"], list(LOTS), setup.get("today", [])
    weights, way = demand["weight"].to_numpy(), setup["direction"]
    of_sites = lambda name: np.broadcast_to(question.get(name, 0.0), len(ids))[[ids.index(s) for s in sites]]  # noqa: E731
    to_demand = lambda way: trips[way].loc[demand["junction"], list(sites)].to_numpy()  # noqa: E731
    new = np.array([site not in today for site in sites])
    if new.sum() > question.get("max_new", math.inf) or not set(question.get("required", [])) <= set(sites):
        return None
    legs = trips[way].loc[[node(*LOTS[site]) for site in sites], list(HUBS)].to_numpy()
    shared = "share" in setup.get("supply", ())
    supply = setup.get("supply_rate", 0) * (legs @ [0.3, 0.7] if shared else legs.min(axis=1))
    transport = setup["rate"] * (van_minutes(to_demand("round-trip")) if "van" in setup else to_demand(way))
    limit = question.get("max_travel", math.inf)
    limit = demand["limit"].to_numpy()[:, None] if isinstance(limit, str) else limit
    within = to_demand(setup.get("promise_direction", "outbound" if "van" in setup else way)) <= limit
    money = np.where(within | ("share" in question), transport + supply + of_sites("handling_cost"), np.inf)
    rows, best = np.arange(len(weights)), money.argmin(axis=1)
    served = money[rows, best] < question.get("unserved_penalty", math.inf)
    if not served.all() and "unserved_penalty" not in question:
        return None
    if weights @ within[rows, best] < question.get("share", 0) * weights.sum():
        return None
    one_off = of_sites("setup_cost") @ new + question.get("closing_cost", 0) * len(set(today) - set(sites))
    return {
        "opening": lots().set_index("id")["rent"][list(sites)].sum() * ("opening_cost" in question),
        "transport": (weights * served) @ transport[rows, best],
        "supply": (weights * served) @ supply[best],
        "handling": (weights * served) @ of_sites("handling_cost")[best],
        "change": one_off / question.get("horizon", 1),
        "unserved": weights[~served].sum() * question.get("unserved_penalty", 0),
    }


@quietly
@pytest.mark.parametrize("seed", range(40))
def test_random_combinations_of_terms_against_brute_force(grid_roads, trips, seed):
    setup, question = random_case(np.random.default_rng(seed))
    study = Study(grid_roads, **setup)
    # The van's own formula has its tests; here it is a given function of the round trip.
    van_minutes = "van" in setup and study.evaluate(["Mill"])._costing.question.drive.minutes
    counts = [question["k"]] if question["k"] else range(1, len(LOTS) + 1)
    choices = (sites for k in counts for sites in itertools.combinations(LOTS, k))
    totals = [sum(c.values()) for s in choices if (c := costs_of(s, setup, question, trips, van_minutes))]
    if not totals:
        with pytest.raises((InfeasibleError, InputError)):
            study.solve(gap=0, **question)
        return
    plan = study.solve(gap=0, **question)
    assert plan.lower_bound <= min(totals) * (1 + 1e-9)
    assert (plan.objective, plan.lower_bound) == pytest.approx((min(totals),) * 2)
    assert plan.costs.to_dict() == pytest.approx(
        costs_of(plan.sites["id"].tolist(), setup, question, trips, van_minutes)
    )
    assert plan.costs.sum() == pytest.approx(plan.objective)
    terms = {name: value for name, value in question.items() if name not in ("k", "required")}
    assert study.evaluate(plan.sites["id"], **terms).objective == pytest.approx(plan.objective)


@pytest.fixture(scope="module")
def firm(grid_roads):
    candidates = lots().assign(handling=np.linspace(0.1, 0.8, len(LOTS)))
    return Study(
        grid_roads, orders(), candidates, today=TODAY, supply=hubs(), supply_rate=0.2, currency="EUR"
    )


TERMS = {"opening_cost": "rent", "handling_cost": "handling"}


@pytest.mark.parametrize(
    ("k", "max_new", "counts"), [(3, 1, (2, 1, 0)), (2, 1, (1, 1, 1)), (1, 0, (1, 0, 1))]
)
def test_adding_moving_or_closing_one_depot_says_what_changes(firm, k, max_new, counts):
    plan = firm.solve(k, max_new=max_new, setup_cost=40, closing_cost=10, horizon=20, **TERMS)
    change, sites = plan.summary()["change"], set(plan.sites["id"])
    assert tuple(len(change[name]) for name in ("keep", "open", "close")) == counts
    assert (set(change["open"]), set(change["close"])) == (sites - set(TODAY), set(TODAY) - sites)
    saving = firm.evaluate(TODAY, **TERMS).objective - firm.evaluate(sites, **TERMS).objective
    assert (change["saving"], change["one_off"]) == pytest.approx((saving, 40 * counts[1] + 10 * counts[2]))
    assert change["payback"] == (pytest.approx(change["one_off"] / saving) if saving > 0 else None)
    assert set(plan.sites.loc[plan.sites["status"] == "existing", "id"]) == set(change["keep"])


def test_todays_plan_is_compared_on_the_other_plans_terms(firm):
    plan = firm.solve(3, **TERMS)
    assert firm.today.objective == firm.evaluate(TODAY).objective
    saving = geoplan.compare({"today": firm.today, "new": plan}).table.loc["new", "saving"]
    assert saving == pytest.approx(firm.evaluate(TODAY, **TERMS).objective - plan.objective)


def test_every_term_reopens_with_a_saved_plan(firm, tmp_path):
    plan = firm.solve(2, max_new=1, setup_cost=40, closing_cost=10, horizon=20, **TERMS)
    areas = plan.search_areas()
    again = geoplan.load_plan(plan.save(tmp_path))
    assert again.summary() == plan.summary()
    assert again.costs.equals(plan.costs)
    assert again.search_areas().geom_equals(areas).all()
    with pytest.raises(InputError, match="reopened"):
        again.search_areas(0.05)


def test_a_column_is_read_only_when_it_is_named(grid_roads, grid_study):
    study = Study(grid_roads, orders(), lots().assign(handling_cost=5.0, setup_cost=9.0))
    plain, named = study.solve(2), study.solve(2, handling_cost="handling_cost")
    assert (plain.objective, plain.costs["handling"]) == (grid_study.solve(2).objective, 0)
    assert plain.sites["handling_cost"].tolist() == named.sites["handling_cost_input"].tolist() == [5, 5]
    assert named.costs["handling"] == 5 * orders()["weight"].sum()


def test_catchments_follow_cost(grid_roads, grid_study):
    handling = dict.fromkeys(LOTS, 0.0) | {"Port": 1.5}
    plan, plain = (grid_study.evaluate(["Port", "East"], handling_cost=each) for each in (handling, None))
    streets, ends = plan._with("streets").streets["site"], grid_roads._streets
    site_at = plan.assignments.set_index("junction")["site"]
    tails, heads = (site_at.reindex(ends.junction_id[end]).to_numpy() for end in (ends.tail, ends.head))
    assert (streets[tails == heads] == tails[tails == heads]).all()
    assert (streets == "Port").sum() < (plain._with("streets").streets["site"] == "Port").sum()


def test_costing_given_sites_reports_a_broken_share_or_max_new(firm):
    with pytest.warns(GeoplanWarning) as caught:
        plan = firm.evaluate(["Mill", "North"], max_travel=1, share=0.9, max_new=1)
    assert plan.unserved_weight == 0
    assert ["share=0.9" in str(caught[0].message), "max_new=1" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize(
    ("setup", "question", "message"),
    [
        ({"supply": hubs()}, {}, "go together"),
        ({"supply_rate": 1}, {}, "go together"),
        ({"supply": hubs(), "supply_rate": -1}, {}, "supply_rate must be"),
        ({"supply": hubs(share=[0.5, 0.4]), "supply_rate": 1}, {}, "share"),
        ({"van": 60}, {}, "must be a Van"),
        ({"van": Van(10, 3), "metric": "distance"}, {}, "metric"),
        ({}, {"setup_cost": 5}, "horizon"),
        ({}, {"horizon": 5}, "setup_cost"),
        ({}, {"max_new": 1}, "max_new needs today"),
        ({}, {"closing_cost": 1, "horizon": 2}, "closing_cost needs today"),
        ({}, {"handling_cost": -1}, "handling_cost must be"),
        ({}, {"max_travel": "limit"}, "neither a number nor a column of the demand"),
        ({}, {"min_island": 5}, "min_island"),
        ({}, {"goal": "capture"}, "competitors"),
        ({}, {"handling_cost": 1, "method": "fpt"}, "does not cover"),
    ],
)
def test_bad_values_are_refused_by_name(grid_roads, setup, question, message):
    with pytest.raises(InputError, match=message):
        Study(grid_roads, orders(), lots(), **setup).solve(2, **question)


@pytest.fixture(scope="module")
def with_island(tmp_path_factory):
    extract = write_roads(tmp_path_factory.mktemp("island") / "city.osm", island=True)
    roads = geoplan.load_network(extract, delays=False)
    islander = pd.DataFrame([{"id": "isle", **place(ISLAND + 1, 1), "weight": 2}])
    return roads, pd.concat([orders(), islander]), pd.concat([lots(), islander.drop(columns="weight")])


@quietly
def test_a_small_island_gets_no_depot_unless_it_is_asked_for(with_island, grid_study):
    study = Study(*with_island)
    plan = study.solve(3, gap=0)
    assert plan.objective == pytest.approx(grid_study.solve(3, gap=0).objective)
    assert (plan.unserved["id"].tolist(), plan.unserved_weight) == (["isle"], 2)
    assert "min_island" in plan.unserved["reason"].item()
    assert study.solve(3, max_travel=9).unserved_weight == 2
    for asked in (
        {"min_island": 0},
        {"min_island": 0.004},
        {"required": ["isle"]},
        {"unserved_penalty": 1e6},
    ):
        assert study.solve(3, **asked).unserved_weight == 0
    assert study.solve(len(LOTS) + 1).unserved_weight == 0


@quietly
def test_a_site_that_cannot_be_stocked_stays_closed(with_island):
    study = Study(*with_island, supply=hubs(), supply_rate=0.1)
    assert "isle" not in study.solve(3, min_island=0).sites["id"].tolist()
    with pytest.raises(InputError, match="supply cannot reach 'isle'"):
        study.evaluate(["isle"])
    far_hub = pd.DataFrame([{"id": "Quay", **place(ISLAND + 2, 1)}])
    with pytest.raises(InputError, match="No candidate can be reached from the supply at 'Quay'"):
        Study(with_island[0], orders(), lots(), supply=far_hub, supply_rate=0.1)


@pytest.mark.parametrize("limit", [None, 1.5])
def test_capture_against_brute_force(grid_roads, trips, limit):
    # One rival stands on a lot, so that lot ties with it everywhere and wins nothing.
    rivals = pd.concat([hubs(), lots()[2:3][["id", "lon", "lat"]].assign(id="Rival")])
    table, weights = trips["outbound"].loc[orders()["junction"]], orders()["weight"].to_numpy()
    rival = table[[*HUBS, "Mill"]].min(axis=1)

    def won(sites):
        nearest = table[list(sites)].min(axis=1)
        return weights @ ((nearest < rival - 1e-9) & (nearest <= (limit or math.inf)))

    study = Study(grid_roads, orders(), lots(), competitors=rivals, today=TODAY)
    plan = study.solve(3, goal="capture", max_travel=limit, gap=0)
    assert plan.served_weight == max(map(won, itertools.combinations(LOTS, 3))) == won(plan.sites["id"])
    assert plan.objective == plan.lower_bound == weights.sum() - plan.served_weight
    assert plan.summary()["won_today"] == won(TODAY)
    assert study.evaluate(["Mill"], goal="capture").served_weight == 0
