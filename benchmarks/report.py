"""The size of report.html, and how long it takes to save, to draw and to answer a switch.

python -m benchmarks.report [--smoke]
python -m benchmarks.report --picture docs/images/demo-report.png
"""

import argparse
import io
import statistics
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from PIL import Image
from playwright.sync_api import Browser, Page

import geoplan
from benchmarks.command import run
from benchmarks.common import DATA, Row, print_rows, require, timed
from tests.report.chromium import launched, opened

# From a click on the switch, if one is given, or else from the page's start. Two frames later the canvas has
# been painted. Reading a pixel waits for any strokes still queued.
_SECONDS_TO_DRAW = """async (box) => {
    const began = box ? performance.now() : 0;
    box?.click();
    await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    const canvas = document.querySelector(".leaflet-streets-pane canvas");
    canvas.getContext("2d").getImageData(0, 0, 1, 1);
    return (performance.now() - began) / 1000;
}"""
_CLICKS, _MOST_ERROR = 7, 0.005


def sample_study() -> geoplan.Study:
    city = geoplan.sample_city()
    return geoplan.Study(city.network, demand=city.demand, weight="population")


def new_york_study() -> geoplan.Study:
    return geoplan.Study(DATA / "osm" / "new_york_roads.parquet", demand="all", metric="distance")


class Case(NamedTuple):
    """The last three are targets."""

    name: str
    study: Callable[[], geoplan.Study]
    k: int
    megabytes: float
    seconds_to_draw: float
    seconds_to_switch: float


CASES = [
    Case("Sample city, 5 depots", sample_study, 5, 3, 2, 0.2),
    Case("Sample city, 100 depots", sample_study, 100, 3, 2, 0.2),
    Case("New York, every node as demand, 100 depots", new_york_study, 100, 12, 5, 1),
]


def clicked(page: Page, study: geoplan.Study, k: int) -> tuple[float, float]:
    """Close a depot and open an alternative in turn: the median seconds, and the total's largest error."""
    boxes, seconds, totals = page.locator("[data-site]"), [], []
    for click in range(_CLICKS):
        seconds.append(boxes.nth(click // 2 + k * (click % 2)).evaluate(_SECONDS_TO_DRAW))
        sites = page.locator("[data-site]:checked").evaluate_all("all => all.map((box) => box.dataset.site)")
        totals.append((sites, float(page.locator("[data-total]").get_attribute("data-total") or "nan")))
    errors = [abs(total / study.evaluate(sites).objective - 1) for sites, total in totals]
    return statistics.median(seconds), max(errors)


def measured(browser: Browser, case: Case) -> Iterator[Row]:
    """Any plan makes as large a report as the best one, so the search is kept short."""
    study = case.study()
    plan = study.solve(k=case.k, gap=0.05, time_limit=20)
    with tempfile.TemporaryDirectory() as folder:
        _, saving = timed(lambda: plan.save(folder))
        report = Path(folder, "report.html")
        size = report.stat().st_size / 1e6
        with opened(browser, report) as page:
            drawing = page.evaluate(_SECONDS_TO_DRAW)
            require(page.locator(".gp-depot").count() == case.k, "the map lacks depots")
            legend = page.locator(".gp-legend").inner_text()
            require("Thinned for display only" in legend, "the map does not say that it is thinned")
            switching, error = clicked(page, study, case.k)
    yield Row(
        f"{case.name}: the report",
        f"under {case.megabytes} MB, drawn in {case.seconds_to_draw} s",
        f"{size:.1f} MB, drawn in {drawing:.1f} s; the folder is saved in {saving:.1f} s",
        size < case.megabytes and drawing <= case.seconds_to_draw,
    )
    yield Row(
        f"{case.name}: a switch",
        f"{case.seconds_to_switch} s, within {_MOST_ERROR:.1%} of evaluate",
        f"{switching:.2f} s, within {error:.3%}",
        switching <= case.seconds_to_switch and error <= _MOST_ERROR,
    )


def save_picture(browser: Browser, path: Path) -> None:
    """The top of the demo's report, down to the map's legend, in few enough colours for a small file."""
    device = {"viewport": {"width": 1100, "height": 800}, "device_scale_factor": 1.4}
    with tempfile.TemporaryDirectory() as folder:
        run("demo", "--out", folder)
        with opened(browser, Path(folder, "report.html"), **device) as page:
            height = page.locator(".atlas").evaluate("map => map.getBoundingClientRect().bottom") + 20
            shot = page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1100, "height": height})
    image = Image.open(io.BytesIO(shot)).convert("RGB")
    image.quantize(256, Image.Quantize.MEDIANCUT).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="the demo's report alone")
    parser.add_argument("--picture", type=Path, help="save the README's picture here instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    with launched() as browser:
        if arguments.picture:
            save_picture(browser, arguments.picture)
            return
        cases = CASES[:1] if arguments.smoke else CASES
        print_rows((row for case in cases for row in measured(browser, case)), smoke=arguments.smoke)


if __name__ == "__main__":
    main()
