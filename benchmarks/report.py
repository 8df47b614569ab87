"""The size of report.html, and how long it takes to save and to draw.

python -m benchmarks.report [--smoke]
python -m benchmarks.report --picture docs/images/demo-report.png
"""

import argparse
import io
import statistics
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser

import geoplan
from benchmarks.command import run
from benchmarks.common import DATA, print_table, timed
from tests.report.chromium import launched, opened

# Two frames later the canvas has been painted. Reading a pixel waits for any strokes still queued.
_MILLISECONDS_TO_DRAW = """async () => {
    await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    const canvas = document.querySelector(".leaflet-streets-pane canvas");
    canvas.getContext("2d").getImageData(0, 0, 1, 1);
    return performance.now();
}"""


def sample_plan(k: int) -> geoplan.Plan:
    city = geoplan.sample_city()
    return geoplan.Study(city.network, demand=city.demand, weight="population").solve(k=k)


def new_york_plan() -> geoplan.Plan:
    """Any plan makes as large a report as the best one, so the search is kept short."""
    study = geoplan.Study(DATA / "osm" / "new_york_roads.parquet", demand="all", metric="distance")
    return study.solve(k=100, gap=0.05, time_limit=20)


CASES: list[tuple[str, Callable[[], geoplan.Plan], float, float]] = [
    ("Sample city, 5 depots", lambda: sample_plan(5), 4, 2),
    ("Sample city, 100 depots", lambda: sample_plan(100), 4, 2),
    ("New York, every node as demand, 100 depots", new_york_plan, 15, 5),
]


def seconds_to_draw(browser: Browser, report: Path, plan: geoplan.Plan) -> float:
    with opened(browser, report) as page:
        seconds = page.evaluate(_MILLISECONDS_TO_DRAW) / 1000
        if page.locator(".gp-depot").count() != len(plan.sites):
            sys.exit("The map lacks depots.")
        if "Thinned for display only" not in page.locator(".gp-legend").inner_text():
            sys.exit("The map does not say that its demand is thinned.")
    return seconds


def measured(browser: Browser, plan: geoplan.Plan, most_mb: float, most_seconds: float) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        _, saving = timed(lambda: plan.save(folder))
        report = Path(folder, "report.html")
        megabytes = report.stat().st_size / 1e6
        seconds = statistics.median(seconds_to_draw(browser, report, plan) for _ in range(3))
    met = "yes" if megabytes <= most_mb and seconds <= most_seconds else "no"
    return [
        f"{megabytes:.1f} MB",
        f"{seconds:.2f} s",
        f"{most_mb} MB, {most_seconds} s",
        met,
        f"{saving:.1f} s",
    ]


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
        print_table(
            ["Plan", "report.html", "Drawn in", "Target", "Met", "Saving the whole folder"],
            ([name, *measured(browser, make(), *target)] for name, make, *target in cases),
        )


if __name__ == "__main__":
    main()
