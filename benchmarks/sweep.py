"""A sweep of k from 1 to 20 on the sample city with 500 candidates, beside 20 separate solves."""

import argparse
import sys
from collections.abc import Iterator

import geoplan
from benchmarks.common import print_table, timed

TARGET_SECONDS = 20


def sample_study(candidates: int) -> geoplan.Study:
    city = geoplan.sample_city()
    roads = geoplan.load_network(city.network)
    spots = geoplan.Study(roads, demand=city.demand, weight="population").candidates
    lots = spots.sample(candidates, random_state=0)[["id", "geometry"]]
    return geoplan.Study(roads, demand=city.demand, candidates=lots, weight="population")


def faults(swept: dict[int, geoplan.Plan], separate: dict[int, geoplan.Plan]) -> Iterator[str]:
    """Each run's bound must hold for the other's plan, and a further site must never cost more."""
    for k, plan in swept.items():
        if len(plan.sites) != k:
            yield f"k = {k}: {len(plan.sites)} sites"
        pair = (plan, separate[k])
        if max(each.lower_bound for each in pair) > min(each.objective for each in pair) * (1 + 1e-9):
            yield f"k = {k}: a bound is above the cost of a plan"
        if k - 1 in swept and plan.objective > swept[k - 1].objective:
            yield f"k = {k}: dearer than k = {k - 1}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="k from 1 to 5, with 30 candidates")
    candidates, most = (30, 5) if parser.parse_args().smoke else (500, 20)
    ks = range(1, most + 1)
    sample_study(20).sweep([1, 2, 3])  # loads the kernels
    # A new study for each, so that both find their travel costs on the clock.
    first, second = sample_study(candidates), sample_study(candidates)
    runs = {
        "`sweep`": timed(lambda: first.sweep(ks).plans),
        "`solve` for each k": timed(lambda: {k: second.solve(k=k) for k in ks}),
    }
    print(f"k from 1 to {most}, {candidates} candidates. The target for 20 and 500 is {TARGET_SECONDS} s.\n")
    print_table(
        ["Run", "Seconds", "Worst proven gap"],
        (
            [name, f"{seconds:.1f}", f"{max(plan.gap for plan in plans.values()):.3%}"]
            for name, (plans, seconds) in runs.items()
        ),
    )
    sys.exit("\n".join(faults(*(plans for plans, _ in runs.values()))) or None)


if __name__ == "__main__":
    main()
