"""Each planar stage against its plain alternative, with every junction as demand and site.

    python -m benchmarks.planar.stages [--stage NAME] [--city NAME] [-k K] [--seeds N] [--smoke]

A positive "advantage" is how much cheaper, on all the demand, the planar stage's plan is.
"""

import argparse
import time
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.cities import every_junction
from benchmarks.common import print_table
from benchmarks.planar.regions import improve_by_regions
from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.planar.reduction import reduce_instance, rough_solution
from geoplan.engine.pmedian.client_coreset import client_coreset, coreset_size
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.pmedian.seeding import Seeder

EPSILON = 0.5
CONTROL = Control(gap=0.003)
CANDIDATES = 1000
Row = list[object]


def advantage(planar: list[float], plain: list[float]) -> str:
    shares = 1 - np.array(planar) / np.array(plain)
    error = f" ± {shares.std(ddof=1) / np.sqrt(len(shares)):.2%}" if len(shares) > 1 else ""
    return f"{shares.mean():+.2%}{error}"


def sizes(city: str, k: int, seeds: int) -> Row:
    """The clients and the sites that the two coresets keep, for each ε."""
    plane, instance = every_junction(city)
    row: Row = [city, k, f"{len(instance.sites):,}"]
    for epsilon in (0.5, 0.25, 0.1):
        rngs = np.random.default_rng(1).spawn(seeds)
        kept = [
            reduce_instance(plane, instance, k, epsilon, rng, CONTROL).instance.costs.shape for rng in rngs
        ]
        row.append("{:,.0f} × {:,.0f}".format(*np.mean(kept, axis=0)))
    return row


def clients(city: str, k: int, seeds: int) -> Row:
    """The best plan for a sample of the clients, among the same random candidates."""
    _, whole = every_junction(city)
    instance = whole.with_sites(indices(np.random.default_rng(0).permutation(len(whole.sites))[:CANDIDATES]))
    size, total, samples = coreset_size(k, EPSILON, len(whole.clients)), len(whole.clients), []
    for rng in np.random.default_rng(1).spawn(seeds):
        rough = instance.costs.nearest(rough_solution(instance, k, rng))
        samples.append(client_coreset(instance.weights, *rough, size, rng))
        drawn = len(samples[-1][0])
        samples.append((indices(rng.permutation(total)[:drawn]), np.full(drawn, total / drawn)))
    used = np.unique(np.concatenate([sample for sample, _ in samples]))
    matrix = instance.costs.of_clients(used).dense(indices(range(len(instance.sites))))
    costs, errors = [], []
    for sample, weights in samples:
        problem = instance.with_clients(sample, weights).problem(k)
        outcome = solve_pmedian(
            replace(problem, costs=MatrixCosts(matrix[np.searchsorted(used, sample)])), CONTROL
        )
        costs.append(instance.connection_cost(outcome.sites))
        errors.append(abs(outcome.objective / costs[-1] - 1))
    mispricing = f"{np.mean(errors[0::2]):.1%} against {np.mean(errors[1::2]):.1%}"
    return [city, k, f"{size:,}", advantage(costs[0::2], costs[1::2]), mispricing]


def facilities(city: str, k: int, seeds: int) -> Row:
    """The best plan for the client coreset, among the facility coreset or as many random candidates."""
    plane, instance = every_junction(city)
    on_sample, on_all, counts, seconds = [], [], [], []
    for rng in np.random.default_rng(1).spawn(seeds):
        began = time.process_time()
        reduction = reduce_instance(plane, instance, k, EPSILON, rng, CONTROL)
        seconds.append(time.process_time() - began)
        counts.append(len(reduction.kept))
        small = reduction.instance
        sampled = instance.with_clients(
            indices(np.searchsorted(instance.clients, small.clients)), small.weights
        )
        for kept in (reduction.kept, np.sort(rng.permutation(len(instance.sites))[: counts[-1]])):
            small = sampled.with_sites(indices(kept))
            outcome = solve_pmedian(small.with_matrix(CONTROL).problem(k), CONTROL)
            on_sample.append(outcome.objective)
            on_all.append(instance.connection_cost(indices(kept[outcome.sites])))
    gains = (advantage(costs[0::2], costs[1::2]) for costs in (on_all, on_sample))
    return [city, k, f"{np.mean(counts):,.0f}", *gains, f"{np.mean(seconds):.1f}"]


def regions(city: str, k: int, seeds: int) -> Row:
    """The default engine until it proves 1%, with and without two rounds of regional swaps before it."""
    _, instance = every_junction(city)
    problem, rs = instance.problem(k), [max(r, k * r // 200) for r in (20, 30)]
    costs, seconds = np.zeros((2, 2, seeds))
    for seed, plain in product(range(seeds), (0, 1)):
        control, began, sites = Control(gap=0.01, seed=seed), time.process_time(), None
        if not plain:
            sites = Seeder(problem, np.random.default_rng(seed)).first_plan(None)
            for r in rs:
                sites = improve_by_regions(problem, sites, r, control)
        outcome = solve_pmedian(problem, control, start=sites)
        seconds[plain, seed], costs[plain, seed] = time.process_time() - began, outcome.objective
        if len(outcome.sites) != k or not np.isclose(
            instance.connection_cost(outcome.sites), outcome.objective
        ):
            raise SystemExit("A plan has the wrong number of sites, or the wrong cost.")
    times = " against ".join(f"{mean:.1f}" for mean in seconds.mean(axis=1))
    return [city, k, " and ".join(map(str, rs)), advantage(*costs.tolist()), times]


STAGES = {
    "sizes": (
        sizes,
        ["Junctions", "ε = 0.5", "ε = 0.25", "ε = 0.1"],
        [("Sample city", 10, 1), ("Sample city", 100, 1), ("New York", 20, 1), ("New York", 100, 1)],
    ),
    "clients": (
        clients,
        ["Clients kept", "Advantage", "Error in the plan's cost"],
        [("Sample city", 10, 10), ("Sample city", 100, 10), ("New York", 20, 10), ("New York", 100, 5)],
    ),
    "facilities": (
        facilities,
        ["Sites kept", "Advantage", "Advantage on the sampled clients", "CPU seconds to build"],
        [("Sample city", 10, 10), ("Sample city", 100, 5), ("New York", 20, 3)],
    ),
    "regions": (
        regions,
        ["r", "Advantage", "CPU seconds"],
        [("Sample city", 100, 5), ("Sample city", 500, 5), ("New York", 1000, 1)],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stage", choices=STAGES)
    parser.add_argument("--city")
    parser.add_argument("-k", type=int)
    parser.add_argument("--smoke", action="store_true")
    parser.add_argument("--seeds", type=int)
    options = parser.parse_args()
    for name, (measure, headings, cases) in STAGES.items():
        if options.stage in (None, name):
            chosen = [
                case for case in cases if options.city in (None, case[0]) and options.k in (None, case[1])
            ]
            runs = [("Monaco", 30, 2)] if options.smoke else chosen
            rows = (measure(city, k, options.seeds or seeds) for city, k, seeds in runs)
            print(f"\n{name.capitalize()}\n")
            print_table(["City", "k", *headings], rows)


if __name__ == "__main__":
    main()
