"""The switches of report.html, clicked in Chromium and set against ``evaluate``."""

import numpy as np
import pandas as pd
import pytest
from PIL import ImageColor

import geoplan
from geoplan import Study, Van
from geoplan.planning import what_if
from geoplan.report.html.pages import plan_page
from geoplan.report.maps.colours import PAPER
from geoplan.report.maps.page_maps import page_map
from geoplan.report.maps.scene import can_map, scene_of
from tests.gridtown import LOTS, lots, orders, place
from tests.report.chromium import PHONE, PROGRAM, launched, opened, picture
from tests.report.records import AWKWARD

pytestmark = [
    pytest.mark.skipif(PROGRAM is None, reason="no Chromium: install Debian's chromium package"),
    pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning"),
]

ELSEWHERE = pd.DataFrame([{"id": "Dock", **place(0, 3)}, {"id": "Rail", **place(7, 6)}])
OPERATION = {"today": ["Port", "East"], "supply": ELSEWHERE, "supply_rate": 0.2, "rate": 0.5, "currency": "€"}
OPERATION["van"] = Van(capacity=12, stop_minutes=2, days=5)
PRICES = {"opening_cost": "rent", "handling_cost": np.linspace(0, 0.7, len(LOTS))}
PRICES |= {"setup_cost": 300, "closing_cost": 500, "horizon": 4}


@pytest.fixture(scope="module")
def browser():
    with launched() as running:
        yield running


@pytest.fixture
def town(grid_roads):
    demand = orders().assign(limit=np.linspace(2.5, 7, 40))
    return lambda **more: Study(grid_roads, **{"demand": demand, "candidates": lots()} | more)


@pytest.fixture
def report(browser, tmp_path):
    def open_report(plan, **device):
        record, path = plan._complete(), tmp_path / "report.html"
        path.write_text(
            plan_page(record, page_map(scene_of(record)) if can_map(record) else None), encoding="utf-8"
        )
        return opened(browser, path, **device)

    return open_report


def choose(page, sites):
    """A click from a script, which does not wait for the page to settle."""
    click = "(all, on) => all.forEach((box) => box.checked === on.includes(box.dataset.site) || box.click())"
    page.locator("[data-site]").evaluate_all(click, list(sites))


def total(page):
    return float(page.locator("[data-total]").get_attribute("data-total"))


def shown(page, figure):
    return float(page.locator(f"[data-figure={figure}] td").last.inner_text().split()[0].strip("%"))


def breaches(page):
    return " ".join(page.locator(".breaches li").all_inner_texts())


def check_choices(page, study, terms, sizes=(1, 2, 3, 5), rel=2e-4):
    rng, ids = (
        np.random.default_rng(0),
        page.locator("[data-site]").evaluate_all("all => all.map(e => e.dataset.site)"),
    )
    for size in sizes:
        choose(page, sites := rng.choice(ids, size, replace=False).tolist())
        given = study.evaluate(sites, **terms)
        assert total(page) == pytest.approx(given.costs.sum(), rel=rel)
        yield given


def test_clicks_cost_the_whole_model_and_there_is_a_way_back(town, report):
    study = town(**OPERATION)
    plan = study.solve(k=3, max_new=1, **PRICES)
    chosen = set(plan.sites["id"])
    with report(plan) as page:
        assert total(page) == pytest.approx(plan.objective)
        assert page.locator("[data-site]:checked").count() == 3
        for site in ("North", "Port", "007", "East", "Mill"):
            page.locator(f'[data-site="{site}"]').click()
            given = study.evaluate(sorted(chosen := chosen ^ {site}), **PRICES)
            assert total(page) == pytest.approx(given.objective, rel=2e-4)
            assert shown(page, "mean") == pytest.approx(given._record.totals()["mean_travel"], abs=0.051)
            for each in given.sites.itertuples():
                load = page.locator(f'label:has([data-site="{each.id}"]) .load').inner_text()
                assert float(load.split()[0]) == each.load
        assert page.locator(".gp-depot").count() == len(chosen)
        page.get_by_role("button", name="Today's depots").click()
        assert total(page) == pytest.approx(study.evaluate(["Port", "East"], **PRICES).objective, rel=2e-4)
        page.get_by_role("button", name="Back to the plan").click()
        assert total(page) == pytest.approx(plan.objective)
        assert not breaches(page)
        assert page.locator(".gp-depot .gp-label").all_text_contents() == list(plan.sites["id"])


@pytest.mark.parametrize(
    ("setup", "terms"),
    [
        (
            {"direction": "round-trip", "promise_direction": "inbound"},
            {"max_travel": 3, "unserved_penalty": 5},
        ),
        ({"van": OPERATION["van"]}, {"max_travel": "limit", "handling_cost": PRICES["handling_cost"]}),
        ({"today": ["Port"]}, {"max_travel": 2.5, "share": 0.6, "handling_cost": PRICES["handling_cost"]}),
        ({"metric": "distance"}, {"goal": "coverage", "max_travel": 1}),
        ({"competitors": ELSEWHERE}, {"goal": "capture"}),
        ({}, {"goal": "minimax", "handling_cost": PRICES["handling_cost"]}),
    ],
)
@pytest.mark.slow
def test_limits_penalties_and_other_goals(town, report, setup, terms):
    study = town(**setup)
    with report(study.solve(k=4, **terms)) as page:
        for given in check_choices(page, study, terms):
            within = given.summary().get("within_weight", given.served_weight)
            assert shown(page, "within") == pytest.approx(100 * within / orders()["weight"].sum(), abs=0.051)
            if terms.get("goal") == "minimax":
                assert shown(page, "worst") == pytest.approx(given.objective, abs=0.051)


@pytest.mark.slow
def test_catchments_follow_the_switches(town, report):
    def land(page):
        """For each depot, the pixels that have its tint."""
        badges = (
            page.get_by_title(site, exact=True).locator(".gp-badge") for site in ("North", "Port", "East")
        )
        colours = np.array([ImageColor.getrgb(each.evaluate("e => e.style.background")) for each in badges])
        tints = 0.11 * colours + 0.89 * np.array(ImageColor.getrgb(PAPER))
        return np.abs(picture(page) - tints[:, None, None]).max(axis=3) < 3

    study, terms = town(), {"handling_cost": PRICES["handling_cost"]}
    with report(study.solve(k=2, **terms)) as page:
        choose(page, ["North", "Port", "East"])
        switched = land(page)
    with report(study.evaluate(["North", "Port", "East"], **terms)) as page:
        given = land(page)
    # A street between two catchments may go to either, and in so small a town there are many.
    shared = (switched & given).sum(axis=(1, 2)) / given.sum(axis=(1, 2))
    assert shared.min() > 0.5
    assert (switched & given).sum() > 0.8 * given.sum()


@pytest.mark.slow
def test_each_broken_constraint_is_named(town, report):
    study = town(today=["Port", "East"])
    with report(study.solve(k=3, max_new=1, required=["East"], max_travel=3, share=0.8)) as page:
        assert not breaches(page)
        choose(page, ["North", "Station"])
        for words in (
            "was to have 3",
            "at most 1 may",
            "closed: \u2068East",
        ):
            assert words in breaches(page)
        choose(page, ["Port"])
        trips = study.evaluate(["Port"]).assignments
        within = trips["weight"][trips["minutes"] <= 3].sum() / trips["weight"].sum()
        assert f"80.0% of demand should be within 3 min, and {within:.1%} is" in breaches(page)
        choose(page, [])
        assert breaches(page) == "No depot is open."
    with report(study.solve(k=4, max_travel=4)) as page:
        choose(page, ["Port"])
        assert "not served within 4 min, and the total leaves it out" in breaches(page)


@pytest.mark.slow
def test_capacities_are_said_to_be_left_out(town, report):
    study = town()
    plan = study.solve(k=3, capacity=orders()["weight"].sum() / 2.9)
    with report(plan) as page:
        assert total(page) == pytest.approx(plan.objective)
        assert "leave out the depots' capacities" in page.locator(".left-out").inner_text()
        choose(page, ["North", "Mill"])
        assert total(page) == pytest.approx(study.evaluate(["North", "Mill"]).objective, rel=2e-4)
        assert "Over capacity" in breaches(page)


@pytest.mark.parametrize("known", ["nothing", "sites", "places", "roads"])
@pytest.mark.slow
def test_a_travel_table_will_do(town, grid_roads, report, known):
    frames = {"demand": orders(), "candidates": lots()}
    if known == "nothing":
        frames = {name: frame.drop(columns=["lon", "lat"]) for name, frame in frames.items()}
    if known == "sites":
        frames["demand"] = orders().drop(columns=["lon", "lat"])
    study = Study(grid_roads if known == "roads" else None, travel=town().travel_table().iloc[30:], **frames)
    with report(study.solve(k=2, opening_cost="rent")) as page:
        assert len(list(check_choices(page, study, {"opening_cost": "rent"}))) == 4
        assert page.locator(".gp-depot").count() == (0 if known == "nothing" else 5)


def test_a_reopened_plan_keeps_its_switches_and_names_stay_text(town, browser, tmp_path):
    names = AWKWARD[: len(LOTS)]
    study = town(candidates=lots().assign(id=names, name=names), currency=AWKWARD[1], period=AWKWARD[0])
    study.solve(k=2, required=names[:1], capacity=300).save(tmp_path / "first")
    folder = geoplan.load_plan(tmp_path / "first").save(tmp_path / "again")
    with opened(browser, folder / "report.html", **PHONE) as page:
        assert sorted(page.locator(".switches label bdi").all_text_contents()) == sorted(names)
        choose(page, names[1:3])
        page.locator("[data-site]").last.focus()
        last = page.locator("[data-site]").last.get_attribute("data-site")
        page.keyboard.press("Space")
        assert total(page) == pytest.approx(study.evaluate([*names[1:3], last]).objective, rel=2e-4)
        assert names[0] in breaches(page)
        assert page.locator(".what-if img, .what-if b").count() == 0
        assert page.evaluate("window.broken") is None
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


@pytest.mark.slow
def test_many_candidates_give_a_few_dozen_switches_and_much_demand_is_sampled(town, report, monkeypatch):
    monkeypatch.setattr(what_if, "_MOST_PAIRS", 0)
    monkeypatch.setattr(what_if, "_LEAST_SAMPLE", 1000)
    monkeypatch.setattr(what_if, "_MOST_JUNCTIONS", 30)
    monkeypatch.setattr(what_if, "_OFFERS", 10_000)
    rng = np.random.default_rng(0)
    demand, many = (pd.DataFrame(place(*spot) for spot in 7 * rng.random((count, 2))) for count in (4000, 90))
    study = town(demand=demand, candidates=many.assign(id=[f"lot {row}" for row in range(90)]))
    plan = study.solve(k=3)
    with report(plan) as page:
        assert page.locator("[data-site]").count() == 39
        for site in plan.alternatives()["replacement"].dropna():
            assert page.locator(f'[data-site="{site}"]').count() == 1
        assert len(list(check_choices(page, study, {}, rel=0.005))) == 4


@pytest.mark.slow
def test_a_comparison_and_a_sweep_have_switches_for_one_plan(town, browser, tmp_path):
    study = town(today=["Port", "East"])
    results = [geoplan.compare({"today": study.today, "new": study.solve(k=3)}), study.sweep(range(1, 4))]
    for number, result in enumerate(results):
        with opened(browser, result.save(tmp_path / str(number)) / "report.html") as page:
            assert len(list(check_choices(page, study, {}, sizes=[4]))) == 1
            assert page.locator(".what-if .gp-depot").count() == 4
