"""The targets of speed and quality, in one table. A wrong result or a missed target fails the run."""

import argparse
import tempfile
from collections.abc import Callable, Iterator

import numpy as np

import geoplan
from benchmarks import command, optima, peers, scale
from benchmarks.common import Row, print_rows
from benchmarks.scale import Run

Part = Callable[[], Iterator[Row]]


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for words, limit in ((["--help"], 0.3), (["demo", "--out", folder], 5.0)):
            run = command.median([command.run(*words) for _ in range(5)])
            yield Row(
                f"`geoplan {words[0]}`, warm", f"{limit:g} s", f"{run.seconds:.2f} s", run.seconds <= limit
            )


PARTS: dict[str, list[Part]] = {
    "spopt": [lambda: peers.against_spopt(1000, 100, 500), lambda: peers.against_spopt(2000, 200, 10_000)],
    "fasterpam": [
        lambda: peers.against_fasterpam_on_roads("Sample city", (10, 100)),
        lambda: peers.against_fasterpam_on_a_matrix("pcb3038", (100, 500)),
    ],
    "optima": [lambda: optima.or_library(None), lambda: optima.tsplib(("fl1400", "pcb3038", "usa13509"))],
    "new-york": [
        lambda: scale.metropolis("New York", 2000, (20, 100), Run(0.002, 60, 3)),
        lambda: scale.metropolis("New York", None, (1000,), Run(0.01, 300, 8)),
    ],
    "demand": [lambda: scale.ten_times_the_demand("Sample city", 100_000)],
    "start": [start_up],
}

SMOKE: list[Part] = [
    lambda: peers.against_spopt(100, 20, 1),
    lambda: peers.against_fasterpam_on_roads("Monaco", (5,)),
    lambda: peers.against_fasterpam_on_a_matrix("fl1400", (50,)),
    lambda: optima.or_library(3),
    lambda: optima.tsplib(("fl1400",), (20, 50)),
    lambda: scale.metropolis("Monaco", 100, (5,), Run(0.002, 60, 3)),
    lambda: scale.ten_times_the_demand("Monaco", 300),
]


def warm_up() -> None:
    """Compile the kernels, or load them, before any clock starts."""
    geoplan.solve_matrix(np.random.default_rng(0).random((40, 25)), k=4, gap=0)
    peers.study_between("Sample city", peers.junctions_of("Sample city")).solve(50, gap=0.01)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="run these parts alone")
    parser.add_argument("--smoke", action="store_true", help="tiny cases, which only wrong results fail")
    options = parser.parse_args()
    parts = SMOKE if options.smoke else [part for name in options.only for part in PARTS[name]]
    warm_up()
    print_rows((row for part in parts for row in part()), smoke=options.smoke)


if __name__ == "__main__":
    main()
