"""The CPU time to load and solve, beside that of release 2b9ce24, which had no restrictions or delays."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import geoplan
from benchmarks.common import DATA, Row, print_rows

ROOT = Path(__file__).parents[1]
RELEASE = "2b9ce24"
CITIES = ("baltimore", "liechtenstein", "portland_central", "porto_alegre", "columbus", "porto_portugal")
MOST_RATIO = {"load": 1.5, "solve": 1.2}
# It runs under either version, so it is text and uses only what the release has. Both get the same points.
WORKER = """
import json, sys, time, warnings
import geoplan

warnings.simplefilter("ignore")
for line in sys.stdin:
    city, demand, sites, seed = json.loads(line)
    started = time.process_time()
    roads = geoplan.load_network(city)
    loaded = time.process_time()
    geoplan.Study(roads, demand=demand, candidates=sites).solve(k=10, seed=seed)
    print(json.dumps({"load": loaded - started, "solve": time.process_time() - loaded}), flush=True)
"""
Timer = Callable[..., dict[str, float]]


@contextmanager
def worker(checkout: Path) -> Iterator[Timer]:
    env = os.environ | {"PYTHONPATH": str(checkout), "GEOPLAN_QUIET": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", WORKER], cwd=checkout, env=env, stdin=pipe, stdout=pipe, text=True
    ) as process:

        def seconds(*arguments: object) -> dict[str, float]:
            assert process.stdin
            assert process.stdout
            print(json.dumps(arguments, default=str), file=process.stdin, flush=True)
            return dict(json.loads(process.stdout.readline()))

        yield seconds


def rows(city: Path, then: Timer, now: Timer, folder: Path, repeats: int) -> Iterator[Row]:
    """The versions take turns. The first turn compiles, and of the others each version's quickest counts."""
    junctions = geoplan.load_network(city).to_geodataframes()[0].rename(columns={"x": "lon", "y": "lat"})
    files = folder / "demand.csv", folder / "sites.csv"
    for path, count in zip(files, (5000, 500), strict=True):
        junctions.sample(min(count, len(junctions)), random_state=count)[["lon", "lat"]].to_csv(
            path, index=False
        )
    turns = [[timer(city.resolve(), *files, seed) for timer in (then, now)] for seed in range(repeats + 1)]
    for work, most in MOST_RATIO.items():
        before, after = (min(run[work] for run in runs[1:]) for runs in zip(*turns, strict=True))
        measured = f"{after / before:.2f} times ({after:.2f} s against {before:.2f} s)"
        yield Row(f"{city.name}: {work}", f"at most {most} times", measured, after <= most * before)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--checkout", type=Path, help=f"a folder with {RELEASE}; by default it comes from git"
    )
    parser.add_argument("--only", nargs="+", default=CITIES, help="extracts, by name")
    parser.add_argument("--smoke", action="store_true", help="the sample city, against this version")
    given = parser.parse_args()
    cities = [DATA / "osm" / f"{name}.osm.pbf" for name in given.only]
    with tempfile.TemporaryDirectory() as scratch:
        folder, checkout = Path(scratch), given.checkout
        if given.smoke:
            cities, checkout = [geoplan.sample_city().network], ROOT
        elif checkout is None:
            archive = subprocess.check_output(["git", "archive", RELEASE, "geoplan"], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=(checkout := folder), check=True)
        with worker(checkout.resolve()) as then, worker(ROOT) as now:
            found = (row for city in cities for row in rows(city, then, now, folder, 1 if given.smoke else 4))
            print_rows(found, smoke=given.smoke)


if __name__ == "__main__":
    main()
