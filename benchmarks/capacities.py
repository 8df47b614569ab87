"""Capacities: the published pmedcap values, and the sample city with little room to spare."""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import geoplan
from benchmarks.common import DATA, print_table, timed
from benchmarks.goals import sample_study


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


def city(candidates: int, gaps: list[float], faults: list[str]):
    study, demand = sample_study(candidates)
    capacity = 1.1 * demand / 10
    for gap in gaps:
        plan, seconds = timed(lambda gap=gap: study.solve(k=10, capacity=capacity, gap=gap, time_limit=59))
        if plan.gap > max(gap, 0.01) or plan.assignments.groupby("site")["weight"].sum().max() > capacity * (
            1 + 1e-8
        ):
            faults.append(f"sample city: {plan!r}")
        yield gap, f"{plan.objective:,.0f}", f"{plan.gap:.2%}", f"{seconds:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="a short run")
    smoke, faults = parser.parse_args().smoke, []
    geoplan.solve_matrix(**read_pmedcap(DATA, 4)[0])  # compiles the kernels
    headings = ["pmedcap", "Published", "Found", "Proven gap", "Seconds"]
    print_table(headings, pmedcap(range(2, 4) if smoke else range(1, 21), faults))
    candidates = 40 if smoke else 500
    print(f"\nSample city, {candidates} candidates, k = 10, capacities 10% above the mean load\n")
    headings = ["Gap asked", "Objective", "Proven gap", "Seconds"]
    print_table(headings, city(candidates, [0.05] if smoke else [0.01, 0.001], faults))
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
