"""Capacities: the published pmedcap values, and cities with little room to spare."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import geoplan
from benchmarks.common import DATA, Row, peak_gigabytes, print_rows, print_table, require, timed
from benchmarks.goals import sample_study
from benchmarks.metropolis import seconds_after_interrupt, study_of


def read_pmedcap(data: Path, number: int) -> tuple[dict, float]:
    """Arguments of ``solve_matrix``, and the published value."""
    words = np.array(
        (data / "benchmarks" / "pmedcap" / f"pmedcap1_{number:02}.txt").read_text().split(), float
    )
    (_, published, _, k, capacity), rows = words[:5], words[5:].reshape(-1, 4)
    points, demand = rows[:, 1:3], rows[:, 3]
    # Here demand fills a site but does not multiply the cost, so the cost per unit is divided by it.
    cost = np.floor(cdist(points, points)) / demand[:, None]
    return {"cost": cost, "weights": demand, "k": int(k), "capacity": capacity}, float(published)


def pmedcap(numbers: range, faults: list[str]):
    misses = 0
    for number in numbers:
        arguments, published = read_pmedcap(DATA, number)
        solution, seconds = timed(
            lambda arguments=arguments: geoplan.solve_matrix(**arguments, time_limit=29)
        )
        misses += solution.objective > published + 1e-6
        if solution.lower_bound > published + 1e-6 or solution.objective > 1.005 * published:
            faults.append(
                f"pmedcap {number}: {solution}, bound {solution.lower_bound}, published {published}"
            )
        yield number, f"{published:.0f}", f"{solution.objective:.0f}", f"{solution.gap:.2%}", f"{seconds:.1f}"
    if misses > 2:
        faults.append(f"pmedcap: {misses} published values were missed")


def _question(study: geoplan.Study, k: int) -> dict[str, Any]:
    return {"k": k, "capacity": 1.1 * study._travel.weights.sum() / k}


def proven(name: str, make: Callable[[], geoplan.Study], k: int, gap: float, seconds: float) -> Row:
    study = make()
    question = _question(study, k)
    plan, taken = timed(lambda: study.solve(**question, gap=gap, time_limit=seconds))
    loads = plan.assignments.groupby("site")["weight"].sum()
    require(loads.max() <= question["capacity"] * (1 + 1e-8), f"a site in {name} is overloaded")
    return Row(
        f"{name}, k = {k}",
        f"{gap:.1%} in {seconds:g} s, 8 GB",
        f"{plan.gap:.2%} in {taken:.1f} s, {peak_gigabytes():.1f} GB",
        plan.gap <= gap and taken <= seconds and peak_gigabytes() <= 8,
    )


def cut_short(name: str, make: Callable[[], geoplan.Study], k: int, limit: float) -> Row:
    study, allowed = make(), limit + max(1.0, 0.1 * limit)
    plan, taken = timed(lambda: study.solve(**_question(study, k), gap=0, time_limit=limit))
    trivial = study.solve(k, time_limit=1e-9).lower_bound
    return Row(
        f"{name}, k = {k}, `time_limit={limit:g}`",
        f"{allowed:g} s, and more than the trivial bound",
        f"{taken:.1f} s, {plan.gap:.1%} against {1 - trivial / plan.objective:.1%}",
        taken <= allowed and plan.lower_bound > trivial,
    )


def rows(*, smoke: bool) -> Iterator[Row]:
    candidates = 40 if smoke else 500
    sample = f"Sample city × {candidates} sites", lambda: sample_study(candidates)[0]
    if smoke:
        yield proven(*sample, 10, 0.05, 10)
        return
    study = study_of("Porto", 1000)
    study.solve(**_question(study, 20), gap=0.05)  # compiles the kernels for large demand
    yield proven(*sample, 10, 0.01, 10)
    yield proven(*sample, 10, 0.001, 60)
    yield proven("Porto, every node × 1,000 sites", partial(study_of, "Porto", 1000), 20, 0.01, 120)
    new_york = "New York, every node × 2,000 sites", partial(study_of, "New York", 2000)
    yield proven(*new_york, 20, 0.01, 120)
    yield cut_short(*new_york, 20, 10)
    delay = max(
        seconds_after_interrupt(partial(study.solve, **_question(study, 20), gap=0), moment)
        for moment in (4, 9, 14)
        for study in [new_york[1]()]
    )
    yield Row("The same, Ctrl-C after 4, 9 and 14 s", "ends within 2 s", f"at most {delay:.1f} s", delay <= 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["pmedcap", "cities"], help="run this part alone")
    parser.add_argument("--smoke", action="store_true", help="tiny cases, which only wrong results fail")
    options, faults = parser.parse_args(), []
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    if options.only != "cities" and not (options.smoke and not DATA.exists()):
        geoplan.solve_matrix(**read_pmedcap(DATA, 4)[0])  # compiles the kernels
        headings = ["pmedcap", "Published", "Found", "Proven gap", "Seconds"]
        print_table(headings, pmedcap(range(2, 4) if options.smoke else range(1, 21), faults))
    if options.only != "pmedcap":
        print("\nCapacities 10% above the mean load\n")
        print_rows(rows(smoke=options.smoke), smoke=options.smoke)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
