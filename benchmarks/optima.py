"""geoplan against the published optima of the OR-Library and TSPLIB instances."""

import statistics
from collections.abc import Iterator

import geoplan
from benchmarks.common import Row, require, timed
from benchmarks.instances import Instance, published

# The published values are rounded to thousandths.
_ROUNDING = 0.001


def solve(instance: Instance, **options: float) -> tuple[geoplan.Solution, float]:
    matrix, opening = instance.matrix, instance.opening_cost
    found, seconds = timed(
        lambda: geoplan.solve_matrix(matrix, k=instance.k, opening_cost=opening, **options)
    )
    name = f"{instance.name}, k = {instance.k}"
    require(
        found.lower_bound <= instance.value + _ROUNDING, f"{name}: the bound is above the published value"
    )
    paid = matrix[:, found.sites].min(axis=1).sum() + (0 if opening is None else opening[found.sites].sum())
    require(abs(paid - found.objective) < _ROUNDING, f"{name}: the sites do not cost what is reported")
    return found, seconds


def or_library(most: int | None) -> Iterator[Row]:
    instances = published("pmed")[:most] + published("uncap")[:most]
    runs = [(instance.value, *solve(instance, gap=0, time_limit=120)) for instance in instances]
    proven = sum(abs(found.objective - value) <= _ROUNDING and found.gap < 1e-9 for value, found, _ in runs)
    times = [seconds for _, _, seconds in runs]
    yield Row(
        f"OR-Library, {len(runs)} pmed and uncap instances, `gap=0`",
        "every optimum, found in 5 s and proven in 120 s",
        f"{proven} found and proven; slowest {max(times):.1f} s, {sum(times):.1f} s in all",
        proven == len(runs) and max(times) <= 5,
    )


def tsplib(names: tuple[str, ...], counts: tuple[int, ...] | None = None) -> Iterator[Row]:
    for name in names:
        instances = [i for i in published("tsplib") if i.name == name and (counts is None or i.k in counts)]
        runs = [solve(instance, time_limit=60) for instance in instances]
        excess = [found.objective / i.value - 1 for i, (found, _) in zip(instances, runs, strict=True)]
        gap, slowest = max(found.gap for found, _ in runs), max(seconds for _, seconds in runs)
        yield Row(
            f"{name}, {len(runs)} values of k",
            "within 0.05% of the published value, mean 0.01%; proven within 0.3%; 60 s",
            f"within {max(excess):.3%}, mean {statistics.mean(excess):.4%}; proven within {gap:.2%}; "
            f"slowest {slowest:.1f} s",
            max(excess) <= 0.0005 and statistics.mean(excess) <= 0.0001 and gap <= 0.003 and slowest <= 60,
        )
