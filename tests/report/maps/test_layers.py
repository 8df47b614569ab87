"""What the map shows besides catchments, in Chromium."""

from dataclasses import replace

import numpy as np
import pyogrio
import pytest

import geoplan
from geoplan.plan import Plan
from geoplan.report.html.pages import stress_page
from geoplan.report.maps.colours import GAINS, LOSES, RIVALS
from geoplan.sweep import Sweep
from tests.report import records
from tests.report.chromium import PROGRAM, launched, opened, picture, pixels_of
from tests.report.records import AWKWARD

pytestmark = pytest.mark.skipif(PROGRAM is None, reason="no Chromium: install Debian's chromium package")


@pytest.fixture(scope="module")
def browser():
    with launched() as running:
        yield running


def middle(page, marker):
    box, frame = marker.bounding_box(), page.locator(".leaflet-container").first.bounding_box()
    return np.array([box["y"] - frame["y"], box["x"] - frame["x"]])


def test_a_plans_own_layers_switch_and_each_kind_of_site_has_its_shape(browser, tmp_path):
    folder = Plan(records.operation(closed=AWKWARD[0])).save(tmp_path)
    assert {"search_areas", "rounds", "supply_legs", "closed"} < set(
        pyogrio.list_layers(folder / "plan.gpkg")[:, 0]
    )
    with opened(browser, folder / "report.html") as page:
        marks = {
            kind: page.locator(f".gp-mark .gp-{kind}").count()
            for kind in ("existing", "new", "closed", "supply")
        }
        assert marks == {"existing": 2, "new": 1, "closed": 1, "supply": 1}
        assert page.locator(".gp-other .gp-label").all_text_contents() == [AWKWARD[0]] * 2
        entries = {
            "Rounds of one day": "A van's round",
            "Search areas": "at most 1% more",
            "Supply legs": "Supply leg",
        }
        legend, before = page.locator(".gp-legend"), picture(page)
        for layer, entry in entries.items():
            listed = entry in legend.inner_text()
            page.get_by_label(layer).click()
            assert (entry in legend.inner_text()) != listed
            after = picture(page)
            assert (after != before).any()
            before = after


@pytest.mark.slow
def test_streets_that_a_competitor_wins_are_marked(browser, tmp_path):
    record = records.plan([(1, 1)], goal="coverage", max_travel=6)
    rival = records.points({"id": ["r"], "name": [AWKWARD[1]]}, [(10, 10)], (10.0, 50.0))
    streets = record.streets.assign(rival=record.streets["site"].isna())
    Plan(replace(record, competitors=rival, streets=streets)).map().save(tmp_path / "map.html")
    with opened(browser, tmp_path / "map.html") as page:
        assert "Nearer to a competitor" in page.locator(".gp-legend").inner_text()
        lost = pixels_of(picture(page), RIVALS).mean(axis=0)
        ours, theirs = (middle(page, page.locator(f".gp-mark .gp-{kind}")) for kind in ("new", "rival"))
        assert np.hypot(*(lost - theirs)) < np.hypot(*(lost - ours))


@pytest.mark.slow
def test_a_sweep_draws_the_plan_that_the_reader_picks(browser, tmp_path):
    spots = [(5, 5), (2, 9), (9, 2), (9, 9)]
    plans = {k: Plan(records.plan(spots[:k], opening=250.0)) for k in range(1, 5)}
    with opened(browser, Sweep(plans, {}).save(tmp_path) / "report.html") as page:
        for k in (4, 2):
            page.locator(f'.picker [value="{k}"]').check()
            badges, image = page.locator(".gp-depot .gp-badge").all(), picture(page)
            assert len(badges) == k
            assert all(
                len(pixels_of(image, each.evaluate("e => e.style.background"))) > 300 for each in badges
            )


@pytest.mark.slow
def test_a_comparison_maps_who_gains_and_who_loses(browser, tmp_path):
    today = Plan(records.plan([(1, 5)], names=["West"], task="evaluate", existing=1))
    folder = geoplan.compare({"today": today, "new": Plan(records.plan([(10, 5)]))}).save(tmp_path)
    with opened(browser, folder / "report.html") as page:
        gains = page.locator(".atlas", has_text="Loses: a longer trip")
        assert gains.get_by_title("West").locator(".gp-closed").count() == 1
        image = picture(gains)
        assert pixels_of(image, LOSES)[:, 1].max() < pixels_of(image, GAINS)[:, 1].min() + 3


@pytest.mark.slow
def test_a_stress_test_marks_the_sites_that_only_a_scenario_chooses(browser, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(stress_page(records.stress((AWKWARD[0], "growth"))), encoding="utf-8")
    with opened(browser, path) as page:
        page.get_by_title("Mill").locator(".gp-option").click()
        assert f"best in {AWKWARD[0]}" in page.locator(".gp-card").inner_text()
