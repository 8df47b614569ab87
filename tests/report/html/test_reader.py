"""Reports of real studies, as the person who decides would read them."""

import io
import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image, ImageColor

import geoplan
from geoplan.report.maps.colours import WATER
from tests.gridtown import lots, orders, place, write_roads
from tests.report.chromium import PHONE, PROGRAM, launched, opened

pytestmark = [
    pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning"),
    pytest.mark.skipif(PROGRAM is None, reason="no Chromium: install Debian's chromium package"),
]

HOSTILE = "</script><b>{{7*7}}"
TERMS = {"opening_cost": "rent", "handling_cost": 0.1, "setup_cost": 300, "closing_cost": 50, "horizon": 5}
KINDS = ["plan", "comparison", "sweep", "stress"]


@pytest.fixture(scope="module")
def browser():
    with launched() as running:
        yield running


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The grid town with a sea to its south, two villages, and two badly placed depots."""
    path = write_roads(tmp_path_factory.mktemp("town") / "grid_town.osm")
    node = '<node id="{}" lon="{lon}" lat="{lat}">{}</node>'.format
    names = {(4.5, 1): "&lt;/script&gt;&lt;b&gt;{{7*7}}", (5.5, 6.5): "Upton"}
    tags = '<tag k="place" v="village"/><tag k="name" v="{}"/>'
    added = [node(9000 + at, tags.format(names[xy]), **place(*xy)) for at, xy in enumerate(names)]
    added += [node(9100 + at, "", **place(x, -0.1)) for at, x in enumerate((-1, 8))]
    added.append('<way id="99"><nd ref="9100"/><nd ref="9101"/><tag k="natural" v="coastline"/></way>')
    path.write_text(path.read_text().replace("</osm>", "".join(added) + "</osm>"))
    today = [{"id": "Old yard", **place(0, 4), "rent": 90}, {"id": "Shed", **place(1, 0), "rent": 900}]
    return geoplan.Study(
        path,
        demand=orders().rename(columns={"weight": "floor_m2"}),
        weight="floor_m2",
        candidates=lots(),
        today=pd.DataFrame(today),
        supply=pd.DataFrame([{"id": "Hub", **place(3, 3)}]),
        supply_rate=0.05,
        rate=2.5,
        currency="€",
        period="year",
    )


@pytest.fixture(scope="module")
def plan(study):
    return study.solve(k=3, max_new=2, **TERMS)


@pytest.fixture(scope="module")
def reports(study, plan, tmp_path_factory):
    results = {
        "plan": plan,
        "comparison": geoplan.compare({"today": study.today, "new": plan}),
        "sweep": study.sweep([2, 3, 4], **TERMS),
        "stress": geoplan.stress({"now": study, HOSTILE: study.replace(scale=3)}, [0.75, 0.25], **TERMS),
    }
    return {kind: each.save(tmp_path_factory.mktemp(kind)) / "report.html" for kind, each in results.items()}


def sea_share(png):
    image = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)
    return (np.abs(image - ImageColor.getrgb(WATER)).max(axis=2) < 6).mean()


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_screen_has_the_decision_and_nothing_is_in_the_analysts_words(browser, reports, kind):
    with opened(browser, reports[kind]) as page:
        proof = page.locator("header .proof").first.bounding_box()
        assert proof["y"] + proof["height"] < 720
        assert re.search(r"(?is)open.*Close 1\n.*Shed.*saving.*Payback", page.locator("header").inner_text())
        text = page.locator("main").inner_text()
        assert not re.findall(r"--[a-z]|\w_\w|\w=|(?:way|node)/\d|\bnan\b|\bNone\b|\binf\b", text)
        assert (
            page.locator("main > section").last.locator("h2").inner_text() == "Assumptions and data quality"
        )
        assert text.count("Every trip takes") == 1
        assert "Cost by kind, € per year" in text
        assert page.locator("main b").count() == 0
        page.set_viewport_size(PHONE["viewport"])
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


@pytest.mark.parametrize("kind", ["plan", "comparison"])
def test_the_saving_and_the_payback_are_those_of_evaluate(browser, reports, study, plan, kind):
    today = study.evaluate(["Old yard", "Shed"], **TERMS)
    saving, once = today.objective - (plan.objective - plan.costs["change"]), 5 * plan.costs["change"]
    with opened(browser, reports[kind]) as page:
        found = re.search(r"saves €([\d,.]+) per year .*, for €([\d,.]+) paid once", page.title())
        assert [float(each.replace(",", "")) for each in found.groups()] == pytest.approx(
            [saving, once], abs=1
        )
        assert f"Payback\n{np.ceil(12 * once / saving):.0f} months" in page.locator("header").inner_text()


def test_a_stress_test_weighs_the_saving_by_likelihood(browser, reports, study):
    robust, saving = geoplan.load_plan(reports["stress"].parent).sites["id"].tolist(), 0
    for scale, likelihood in ((1, 0.75), (3, 0.25)):
        then, now = (study.replace(scale=scale).evaluate(s, **TERMS) for s in (["Old yard", "Shed"], robust))
        saving += likelihood * (then.objective - now.objective + now.costs["change"])
    with opened(browser, reports["stress"]) as page:
        shown = re.search(r"Expected saving\n€([\d,.]+)", page.locator("header").inner_text())
        assert float(shown[1].replace(",", "")) == pytest.approx(saving, abs=1)


def test_a_comparison_says_where_demand_gains(browser, reports):
    with opened(browser, reports["comparison"]) as page:
        finding = page.locator("h2:text('Who gains') + p").inner_text()
        assert re.search(r"of demand gains, .* around .*Upton", finding)


def test_the_keyboard_picks_another_plan_of_a_sweep(browser, reports):
    with opened(browser, reports["sweep"]) as page:
        page.locator(".picker :checked").focus()
        for _ in range(3):
            page.keyboard.press("ArrowRight")
            k = int(page.locator(".picker :checked").input_value())
            section = page.locator("section:has(.picker)")
            assert section.locator("h2:visible").first.inner_text().startswith(f"The plan with {k} depots")
            assert section.locator("table:visible").first.locator(".gp-badge").count() == k


def test_the_map_has_the_sea_and_names_that_stay_text_and_cover_nothing(browser, reports):
    with opened(browser, reports["plan"]) as page:
        assert sea_share(page.locator(".map").screenshot()) > 0.005
        assert sorted(page.locator(".gp-place").all_text_contents()) == [HOSTILE, "Upton"]
        shown = page.locator(".gp-place, .gp-named .gp-label, .gp-depot .gp-badge")
        corners = (
            "all => all.map(e => e.getBoundingClientRect()).map(r => [r.left, r.top, r.right, r.bottom])"
        )
        boxes = shapely.box(*np.transpose(shown.evaluate_all(corners)))
        assert not any(box.intersects(shapely.union_all(boxes[2:])) for box in boxes[:2])
    with opened(browser, reports["plan"], java_script_enabled=False) as page:
        assert sea_share(page.locator(".map").screenshot()) > 0.005
        assert HOSTILE in page.locator(".map text").all_text_contents()


@pytest.mark.slow
@pytest.mark.skipif(
    not shutil.which("pdftoppm"), reason="no pdftoppm: install Debian's poppler-utils package"
)
def test_the_first_printed_page_has_the_map_under_its_layers(browser, reports):
    with opened(browser, reports["plan"]) as page:
        pdf = page.pdf(format="A4", page_ranges="1")
    png = subprocess.run(["pdftoppm", "-png", "-r", "50", "-"], input=pdf, capture_output=True, check=True)
    assert sea_share(png.stdout) > 0.002


def test_the_costs_are_the_same_in_the_terminal_the_workbook_and_the_summary(reports, plan):
    folder, costs, sites = reports["plan"].parent, plan.costs, plan.sites
    summary = json.loads((folder / "summary.json").read_text())
    sheets = pd.read_excel(folder / "plan.xlsx", sheet_name=None, dtype={"id": str})
    totals = sheets["Summary"].set_index("item")["value"]
    assert summary["costs"] == pytest.approx(costs.to_dict())
    assert totals["Total cost"] == pytest.approx(plan.objective)
    assert sheets["Changes"]["change_cost"].sum() == pytest.approx(costs["change"])
    row = next(
        line for line in str(plan).splitlines()[::-1] if line.split()[:1] == ["Total"] and "cost" not in line
    )
    printed = [float(each.replace(",", "")) for each in row.split()[1:]]
    assert printed == pytest.approx([*costs.drop("unserved"), plan.objective], abs=1)
    for name in ("opening", "transport", "supply", "handling"):
        assert totals[f"{name.capitalize()} cost"] == pytest.approx(costs[name])
        assert [each[name] for each in summary["site_costs"]] == pytest.approx(list(sites[f"{name}_cost"]))
        assert list(sheets["Sites"][f"{name}_cost"]) == pytest.approx(list(sites[f"{name}_cost"]))


def test_capture_tells_the_share_won_today_and_after(study):
    rivals = study.replace(competitors=pd.DataFrame([place(4, 4)]))
    plan, whole = rivals.solve(k=2, goal="capture"), orders()["weight"].sum()
    before = rivals.evaluate(["Old yard", "Shed"], goal="capture").served_weight
    told = f"{plan.served_weight / whole:.1%} of demand is won from competitors, against {before / whole:.1%}"
    assert told in " ".join(str(plan).split())
    assert plan.summary()["won_today"] == before
