"""Times beside those of release 2b9ce24, which had no restrictions, delays or what-if."""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

import geoplan
from benchmarks import command
from benchmarks.checkouts import ROOT, Timer, release, timer_in
from benchmarks.cities import file_of, roads_of
from benchmarks.common import Row, print_rows
from benchmarks.instances import published
from benchmarks.scale import at_junctions

CITIES = ("Baltimore", "Liechtenstein", "Porto Alegre", "Portland", "Columbus", "Porto")
# Restrictions and delays may cost OpenStreetMap roads more than the rest is allowed.
MOST, MOST_TO_LOAD_OSM, MOST_TO_SOLVE_OSM, MOST_FOR_THE_DEMO = 1.1, 1.5, 1.2, 1.2


def in_turns(work: str, most: float, versions: Sequence[Callable[..., float]], turns: int) -> Row:
    """Each turn has its own seed. A turn before them compiles, and the times of the others are summed."""
    before, after = np.sum([[run(seed=seed) for run in versions] for seed in range(turns + 1)][1:], axis=0)
    measured = f"{after / before:.2f} times ({after / turns:.2f} s against {before / turns:.2f} s)"
    return Row(work, f"at most {most} times", measured, after <= most * before)


def on_roads(city: str, timers: Sequence[Timer], folder: Path, turns: int) -> Iterator[Row]:
    """Both versions get the same points."""
    large, junctions = city == "New York", len(roads_of(city)._streets.junction_id)
    demand, sites = folder / "demand.csv", folder / "sites.csv"
    at_junctions(city, min(5000, junctions)).to_csv(demand, index=False)
    at_junctions(city, 2000 if large else 500).to_csv(sites, index=False)
    load = [
        partial(timer, "roads = geoplan.load_network(city)", city=file_of(city).resolve()) for timer in timers
    ]
    yield in_turns(f"{city}: load", MOST if large else MOST_TO_LOAD_OSM, load, turns)
    statement = "geoplan.Study(roads, demand, sites).solve(k=k, gap=gap, seed=seed)"
    question = (
        {"demand": "all", "k": 100, "gap": 0.002} if large else {"demand": demand, "k": 10, "gap": 0.001}
    )
    solve = [partial(timer, statement, sites=sites, **question) for timer in timers]
    yield in_turns(f"{city}: solve", MOST if large else MOST_TO_SOLVE_OSM, solve, turns)


def on_matrices(timers: Sequence[Timer], folder: Path, turns: int) -> Iterator[Row]:
    statement = "[geoplan.solve_matrix(matrix, k=k, gap=gap, seed=seed) for matrix, k in zip(matrices, ks)]"
    pcb3038 = [each for each in published("tsplib") if each.name == "pcb3038" and each.k in (100, 500)]
    for work, instances, gap in (("OR-Library's pmed", published("pmed"), 0), ("pcb3038", pcb3038, 0.001)):
        np.savez(path := folder / "matrices.npz", *(each.matrix for each in instances))
        for timer in timers:
            timer("matrices = list(np.load(path).values())", path=path, ks=[each.k for each in instances])
        yield in_turns(work, MOST, [partial(timer, statement, gap=gap) for timer in timers], turns)


def demos(checkouts: Sequence[Path], folder: Path, turns: int) -> Iterator[Row]:
    def demo(checkout: Path, seed: int, *, first: bool) -> float:
        kernels = folder / f"kernels-{checkout.name}-{seed if first else 0}"
        found = {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1", "NUMBA_CACHE_DIR": str(kernels)}
        return command.run("demo", "--out", folder / f"demo-{checkout.name}", **found).seconds

    for work, most, first in (("first run", MOST, True), ("warm", MOST_FOR_THE_DEMO, False)):
        versions = [partial(demo, checkout, first=first) for checkout in checkouts]
        yield in_turns(f"`geoplan demo`, {work}", most, versions, turns)


def rows(checkouts: Sequence[Path], parts: Sequence[str], turns: int) -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        timer_in(checkouts[0]) as then,
        timer_in(checkouts[1]) as now,
    ):
        for part in parts:
            if part == "demo":
                yield from demos(checkouts, Path(scratch), turns)
            elif part == "matrices":
                yield from on_matrices((then, now), Path(scratch), turns)
            else:
                yield from on_roads(part, (then, now), Path(scratch), turns)


def main() -> None:
    parts = (*CITIES, "New York", "matrices", "demo")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="run these parts alone")
    parser.add_argument("--smoke", action="store_true", help="the sample city, against this version")
    given = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    chosen, turns = (["Sample city"], 1) if given.smoke else (given.only, 4)
    with nullcontext(ROOT) if given.smoke else release() as earlier:
        print_rows(rows((earlier, ROOT), chosen, turns), smoke=given.smoke)


if __name__ == "__main__":
    main()
