"""A whole metropolis, and much demand. Each run has a process of its own, for its peak memory."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import geoplan
from benchmarks.cities import roads_of
from benchmarks.common import Row, in_new_process, peak_gigabytes, timed


class Run(NamedTuple):
    gap: float
    seconds: float
    gigabytes: float


def _plan(city: str, demand: str | pd.DataFrame, candidates: str | pd.DataFrame, options: dict) -> Run:
    """From the loaded roads to the finished plan: snapping and shortest paths are included."""
    roads = roads_of(city)
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        plan, seconds = timed(lambda: geoplan.Study(roads, demand, candidates).solve(**options))
    return Run(plan.gap, seconds, peak_gigabytes())


def at_junctions(city: str, count: int, *, scatter: float = 0.0) -> pd.DataFrame:
    rng, junctions = np.random.default_rng(0), roads_of(city)._streets.junction_lonlat
    places = rng.choice(junctions, count, replace=scatter > 0) + rng.normal(0, scatter, (count, 2))
    return pd.DataFrame(places, columns=["lon", "lat"])


def metropolis(city: str, sites: int | None, counts: tuple[int, ...], limits: Run) -> Iterator[Row]:
    """``sites`` are drawn from the junctions; ``None`` takes them all."""
    candidates = "all" if sites is None else at_junctions(city, sites)
    for k in counts:
        options = {"k": k, "gap": limits.gap, "time_limit": 0.9 * limits.seconds}
        run = in_new_process(_plan, city, "all", candidates, options)
        yield Row(
            f"{city}, every node × {'every node' if sites is None else f'{sites:,} sites'}, k = {k:,}",
            f"proven within {limits.gap:.1%} in {limits.seconds:.0f} s, {limits.gigabytes:.0f} GB",
            f"proven within {run.gap:.2%} in {run.seconds:.0f} s, {run.gigabytes:.1f} GB",
            all(measured <= limit for measured, limit in zip(run, limits, strict=True)),
        )


def ten_times_the_demand(city: str, rows: int) -> Iterator[Row]:
    few, many = (
        in_new_process(_plan, city, at_junctions(city, count, scatter=0.0005), "auto", {"k": 10})
        for count in (rows, 10 * rows)
    )
    time, memory = many.seconds / few.seconds, many.gigabytes / few.gigabytes
    yield Row(
        f"{city}, {rows:,} and {10 * rows:,} demand rows, k = 10",
        "at most 12 times the time and memory",
        f"{time:.1f} times the time ({many.seconds:.1f} s), "
        f"{memory:.1f} times the memory ({many.gigabytes:.1f} GB)",
        max(time, memory) <= 12,
    )
