import io
import re

import folium
import numpy as np
import pytest
import shapely
from PIL import Image

import geoplan
from geoplan.plan import Plan
from geoplan.report.maps.colours import BAND_COLOURS
from geoplan.sweep import Sweep
from tests.report import records
from tests.report.chromium import PHONE, PROGRAM, launched, opened, picture, pixels_of
from tests.report.records import AWKWARD

pytestmark = pytest.mark.skipif(PROGRAM is None, reason="no Chromium: install Debian's chromium package")

PAGES = ["report.html", "map.html"]


@pytest.fixture(scope="module")
def browser():
    with launched() as running:
        yield running


@pytest.fixture(scope="module")
def town():
    money = {"opening": 900.0, "rate": 2.5, "currency": "EUR", "period": "year"}
    return records.plan(names=["North", "Port", "Mill"], existing=1, capacity=200.0, lost=[3], **money)


@pytest.fixture(scope="module")
def saved(town, tmp_path_factory):
    return Plan(town).save(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    return Plan(records.awkward()).save(tmp_path_factory.mktemp("awkward"))


def card(page, name):
    page.get_by_title(name, exact=True).locator(".gp-badge").click()
    return page.locator(".gp-card", has=page.get_by_text(name, exact=True))


def figure(text):
    return float(text.replace(",", "").removesuffix("%"))


@pytest.mark.parametrize("name", PAGES)
def test_a_click_shows_the_depots_figures(browser, saved, town, name):
    with opened(browser, saved / name) as page:
        assert page.locator(".gp-depot").count() == 3
        for site in town.sites.itertuples():
            shown = card(page, site.name)
            rows = (row.split("\t") for row in shown.locator("tr").all_inner_texts())
            facts = {heading: figure(value) for heading, value, *_ in rows}
            assert facts["Load"] == site.load
            assert facts["Utilisation"] == pytest.approx(100 * site.load / 200, abs=0.05)
            assert facts["Total cost"] == pytest.approx(site.total_cost, abs=1)
            assert facts["Average trip"] == pytest.approx(site.mean_travel, abs=0.05)
            assert facts["Longest trip"] == site.worst_travel
            assert f"{site.status.capitalize()} depot" in shown.inner_text()
            shown.locator("xpath=../../..").get_by_role("button").click()


@pytest.mark.parametrize("name", PAGES)
def test_streets_have_the_colour_of_the_depot_beside_them(browser, saved, name):
    with opened(browser, saved / name) as page:
        image, frame = picture(page), page.locator(".leaflet-container").bounding_box()
        badges = page.locator(".gp-depot .gp-badge").all()
        boxes = [badge.bounding_box() for badge in badges]
        places = np.array([(box["y"] - frame["y"] + 12, box["x"] - frame["x"] + 12) for box in boxes])
        for row, badge in enumerate(badges):
            drawn = pixels_of(image, badge.evaluate("badge => badge.style.background"))
            assert len(drawn) > 300
            assert np.hypot(*(places - drawn.mean(axis=0)).T).argmin() == row
        assert page.locator(".gp-depot .gp-existing").count() == 1
        assert page.locator(".gp-named").all_inner_texts() == ["1\nNorth", "2\nPort", "3\nMill"]
        assert re.fullmatch(r"\d+ k?m", page.locator(".leaflet-control-scale").inner_text())
        assert "© OpenStreetMap contributors" in page.locator(".leaflet-control-attribution").inner_text()


@pytest.mark.parametrize("name", PAGES)
def test_layers_switch_and_the_legend_follows(browser, saved, name):
    with opened(browser, saved / name) as page:
        legend, before = page.locator(".gp-legend"), picture(page)
        overlays = {
            "Demand by weight": "Demand, by area",
            "Candidates not chosen": "Candidate not chosen",
            "Unserved demand": "Unserved demand",
        }
        for layer, entry in overlays.items():
            listed = entry in legend.inner_text()
            page.get_by_label(layer).click()
            after = picture(page)
            assert (after != before).any(), layer
            assert (entry in legend.inner_text()) != listed
            before = after
        page.get_by_label("Demand by weight").uncheck()
        assert len(pixels_of(picture(page), BAND_COLOURS[2])) < 100
        page.get_by_role("radio", name="Travel time").click()
        assert len(pixels_of(picture(page), BAND_COLOURS[2])) > 100
        assert "up to 2 min" in legend.inner_text()


@pytest.mark.parametrize("name", PAGES)
def test_awkward_names_appear_as_typed_on_the_map(browser, awkward, name):
    with opened(browser, awkward / name) as page:
        assert page.locator(".gp-label").all_text_contents() == AWKWARD
        for row, typed in enumerate(AWKWARD):
            page.locator(".gp-depot").nth(row).dispatch_event("click")
            text = page.locator(".gp-card").last.text_content()
            assert f"={row} {typed}" in text
            assert "</script>$ per `${x}`$" in text
        assert page.evaluate("window.broken") is None


def test_awkward_text_appears_as_typed_in_the_report(browser, awkward):
    with opened(browser, awkward / "report.html") as page:
        assert page.locator("table").first.locator("tbody td.text").all_text_contents()[:-1] == AWKWARD
        assert page.locator(".warnings li").all_text_contents() == AWKWARD
        assert "</script>$ per `${x}`$" in page.title()
        assert page.locator("main img, main b, main i").count() == 0


def test_the_report_keeps_its_order_and_its_totals_add_up(browser, saved, town):
    with opened(browser, saved / "report.html") as page:
        assert page.locator("h1").inner_text().startswith("Keep 1 existing depot and open 2 more")
        assert page.locator("h2").all_inner_texts() == [
            *("Keep 1", "Open 2", "What it costs", "Depot by depot", "How close the demand is"),
            *("If a site falls through", "Assumptions and data quality"),
        ]
        table = page.locator("table").first
        *costs, total = table.locator("td:last-child").all_inner_texts()
        assert sum(figure(cost) for cost in costs if cost != "–") == figure(total) == round(town.objective)


def test_a_phone_needs_no_sideways_scrolling(browser, awkward):
    with opened(browser, awkward / "report.html", **PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        assert page.locator(".gp-depot").count() == len(AWKWARD)


def test_a_sweep_leads_with_its_chart(browser, tmp_path):
    spots = [(5, 5), (2, 9), (9, 2), (9, 9)]
    plans = {k: Plan(records.plan(spots[:k], opening=250.0, currency="<b>")) for k in range(1, 5)}
    best = min(plans, key=lambda k: plans[k].objective)
    with opened(browser, Sweep(plans, {5: "<i>none</i>"}).save(tmp_path) / "report.html") as page:
        assert f"cheapest: {best} depots" in page.locator("header .gp-chart").text_content()
        assert page.locator("tr.marked td").first.inner_text() == str(best)
        assert page.locator(".gp-depot").count() == best
        assert page.get_by_text("With 5 depots: <i>none</i>").is_visible()


def test_a_comparison_leads_with_the_change_and_shows_both_maps(browser, tmp_path):
    today, new = Plan(records.plan([(0, 0), (2, 2)], task="evaluate", existing=2)), Plan(records.plan())
    folder = geoplan.compare({AWKWARD[1]: today, AWKWARD[2]: new}).save(tmp_path)
    with opened(browser, folder / "report.html") as page:
        assert page.locator("h1").inner_text().startswith("Opening 2 depots and closing 1 takes the average")
        assert page.locator("h2.name").all_text_contents() == AWKWARD[1:3]
        assert [each.locator(".gp-depot").count() for each in page.locator(".atlas").all()] == [2, 3, 3]


def test_a_single_depot_opens_on_its_travel_bands(browser, tmp_path):
    Plan(records.plan([(5, 5)], metric="distance")).map().save(tmp_path / "map.html")
    with opened(browser, tmp_path / "map.html") as page:
        assert page.get_by_role("radio", name="Road distance").is_checked()


def test_names_cover_neither_each_other_nor_a_depot(browser, awkward):
    with opened(browser, awkward / "report.html") as page:
        shown = page.locator(".gp-named .gp-label, .gp-depot .gp-badge")
        corners = (
            "all => all.map(e => e.getBoundingClientRect()).map(r => [r.left, r.top, r.right, r.bottom])"
        )
        boxes = shapely.box(*np.transpose(shown.evaluate_all(corners)))
        assert len(boxes) == 2 * len(AWKWARD)
        assert shapely.union_all(boxes).area == pytest.approx(shapely.area(boxes).sum(), rel=0.01)


def test_a_number_in_the_table_finds_its_depot_on_the_map(browser, saved):
    with opened(browser, saved / "report.html") as page:
        page.locator("table .gp-badge").nth(2).click()
        assert page.locator(".gp-card bdi").first.inner_text() == "Mill"


def test_without_scripts_there_is_still_a_map(browser, saved):
    with opened(browser, saved / "report.html", java_script_enabled=False) as page:
        image = np.asarray(
            Image.open(io.BytesIO(page.locator(".map").screenshot())).convert("RGB"), dtype=int
        )
        colours = [mark.get_attribute("fill") for mark in page.locator(".map rect").all()]
        assert len(colours) == 3
        for colour in colours:
            assert np.ptp(pixels_of(image, colour), axis=0).min() > 100


def test_what_a_user_adds_to_the_map_works_offline(browser, town, tmp_path):
    drawn = Plan(town).map()
    folium.Marker([50.02, 10.02], popup="Head office", title="mine").add_to(drawn)
    folium.GeoJson(town.candidates[["id", "geometry"]], marker=folium.CircleMarker(), name="lots").add_to(
        drawn
    )
    folium.LayerControl().add_to(drawn)
    drawn.save(tmp_path / "mine.html")
    with opened(browser, tmp_path / "mine.html") as page:
        page.get_by_title("mine").click()
        assert page.locator(".leaflet-popup-content").inner_text().strip() == "Head office"
        assert page.locator(".gp-depot").count() == 3


def test_the_check_notices_a_request_and_a_script_error(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="missing.png"><script>nothing()</script>')
    with pytest.raises(AssertionError) as faults, opened(browser, tmp_path / "bad.html"):
        pass
    assert "request for" in str(faults.value)
    assert "script error" in str(faults.value)
