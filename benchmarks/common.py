"""What every benchmark needs: the real data, a stopwatch and a table."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

R = TypeVar("R")

DATA = Path(os.environ.get("GEOPLAN_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def timed(function: Callable[[], R]) -> tuple[R, float]:
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is measured."""
    print("| " + " | ".join(headings) + " |")
    print("|" + "---|" * len(headings), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
