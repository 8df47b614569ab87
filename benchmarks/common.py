"""What every benchmark needs: the real data, a stopwatch and a table."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

R = TypeVar("R")

DATA = Path(os.environ.get("GEOPLAN_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Row(NamedTuple):
    work: str
    target: str
    measured: str
    met: bool


def require(holds: bool, fault: str) -> None:
    if not holds:
        sys.exit(f"Wrong result: {fault}.")


def timed(function: Callable[[], R]) -> tuple[R, float]:
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is measured."""
    print("| " + " | ".join(headings) + " |")
    print("|" + "---|" * len(headings), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_rows(rows: Iterable[Row], *, smoke: bool) -> None:
    """A missed target fails the run, unless it is a smoke test."""
    missed = []

    def cells() -> Iterator[tuple[str, ...]]:
        for row in rows:
            if not row.met:
                missed.append(row.work)
            yield row.work, row.target, row.measured, "yes" if row.met else "**no**"

    print_table(["Work", "Target", "Measured", "Met"], cells())
    if missed and not smoke:
        sys.exit(f"Missed: {'; '.join(missed)}")


def in_new_process(function: Callable[..., R], *arguments: object) -> R:
    """So that ``peak_gigabytes`` inside ``function`` counts nothing else."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes() -> float:
    # On Linux getrusage would include the parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
