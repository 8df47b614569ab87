"""What each scheme's own sites cost, before repair, over a proven lower bound on the optimum.

    python -m benchmarks.planar.quality [--part NAME] [--city NAME] [--candidates WORD] [--seeds N] [--smoke]

"roads" fails if a median on the real roads is above 1.02, and "epsilon" if a run of the paper's form is
beyond 1 + ε on the plane graph. "many" has enough sites for regions, and so for extra sites.
"""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

import geoplan
from benchmarks.cities import METHODS, sized, study_of
from benchmarks.common import print_table, require
from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.planar.instance import Instance
from geoplan.engine.planar.reduction import Reduction
from geoplan.engine.pmedian.client_coreset import coreset_size
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.problem import Choice
from geoplan.engine.solve import conclude
from geoplan.planning.schemes import _planarised

K, MANY = 10, 100
METRICS = ("time", "distance")
MOST_ON_ROADS = 1.02
BOUND_GAP = 2e-4
MOST_ENTRIES = 1e8
Row = list[object]
failures: list[str] = []


def run(study: geoplan.Study, **arguments: Any) -> dict[str, Any]:
    """The figures under test are taken before the repair, which is therefore left out."""

    def unrepaired(costs: Any, weights: Any, request: Any, _: object, start: Any) -> Any:
        return conclude(costs, weights, request, Choice(start, 0.0))

    with patch("geoplan.engine.planar.repair.solve", unrepaired):
        details = study.solve(**arguments).details
    extra = arguments.get("epsilon", 0.25) * (arguments["method"] == "bicriteria")
    require(details["scheme_sites"] <= arguments.get("k", np.inf) * (1 + extra), "too many sites")
    return details


def share_matrices(study: geoplan.Study) -> None:
    """One matrix for all the runs, also where it would be too large to pay for a single one."""
    planar = _planarised(study._travel)
    for name in ("on_roads", "on_plane"):
        instance = getattr(planar, name)
        clients, sites = instance.costs.shape
        if sites < clients and clients * sites <= MOST_ENTRIES:
            matrix = MatrixCosts(instance.costs.preprocessed(sites, Control()).dense(indices(range(sites))))
            setattr(planar, name, replace(instance, matrix=matrix))


@contextmanager
def random_draws(site_count: int) -> Iterator[None]:
    """In place of the coresets: as many clients drawn by weight, and ``site_count`` uniform candidates."""

    def reduce(_: object, instance: Instance, k: int, epsilon: float, rng: Any, __: object) -> Reduction:
        weights, size = instance.weights, coreset_size(k, epsilon, len(instance.clients))
        if size < len(weights):
            draws = rng.multinomial(size, weights / weights.sum())
            drawn = indices(np.flatnonzero(draws))
            instance = instance.with_clients(drawn, draws[drawn] * weights.sum() / size)
        kept = indices(np.sort(rng.permutation(len(instance.sites))[:site_count]))
        return Reduction(instance.with_sites(kept), k, kept, None)

    with ExitStack() as patches:
        for module in ("fpt", "coreset_search", "bicriteria", "eptas"):
            patches.enter_context(patch(f"geoplan.engine.planar.{module}.reduce_instance", reduce))
        yield


def roads(city: str, candidates: str, seeds: int) -> Iterator[Row]:
    for metric in METRICS:
        study = study_of(city, candidates, metric)
        best = study.solve(k=K, gap=BOUND_GAP)
        free = study.solve(**sized("eptas", best), gap=BOUND_GAP)
        row: Row = [city, metric]
        share_matrices(study)
        for method in METHODS:
            ours, plain, arguments = [], [], {"method": method, **sized(method, best)}
            optimum = (free if method == "eptas" else best).lower_bound
            for seed in range(seeds):
                details = run(study, **arguments, seed=seed)
                ours.append(details["objective_before_repair"] / optimum)
                with random_draws(details["facility_coreset"]):
                    plain.append(run(study, **arguments, seed=seed)["objective_before_repair"] / optimum)
            row.append(f"{np.median(ours):.3f} ({np.median(plain):.3f})")
            failures.extend([f"{method} in {city}, {metric}"] * bool(np.median(ours) > MOST_ON_ROADS))
        pure = [run(study, method="fpt", k=K, planar_costs=True, seed=seed) for seed in range(seeds)]
        yield [
            *row,
            f"{np.median([each['objective_before_repair'] for each in pure]) / best.lower_bound:.3f}",
        ]


def epsilons(city: str, candidates: str, seeds: int) -> Iterator[Row]:
    study, control = study_of(city, candidates), Control(gap=BOUND_GAP)
    best, instance = study.solve(k=K), _planarised(study._travel).on_plane.with_matrix(control)
    opening = sized("eptas", best)["opening_cost"]
    fixed, free = (
        solve_pmedian(problem, control).lower_bound
        for problem in (instance.problem(K), instance.problem(None, opening=opening))
    )
    for epsilon in (0.1, 0.25, 0.5):
        row: Row = [city, epsilon]
        for method in METHODS:
            arguments = {"method": method, "epsilon": epsilon, "planar_costs": True, **sized(method, best)}
            # The bound is for all the demand, however small its island.
            arguments["min_island"] = 0
            costs = [run(study, **arguments, seed=seed)["planar_objective"] for seed in range(seeds)]
            ratios = np.array(costs) / (free if method == "eptas" else fixed)
            row.append(f"{np.median(ratios):.3f}, {ratios.max():.3f}")
            failures.extend([f"{method} in {city}, ε = {epsilon}"] * bool(ratios.max() > 1 + epsilon))
        yield row


def many(city: str, candidates: str, seeds: int) -> Iterator[Row]:
    """The run of median cost."""
    study = study_of(city, candidates)
    optimum = study.solve(k=MANY).lower_bound
    for epsilon in (0.25, 0.5):
        runs = [run(study, method="bicriteria", k=MANY, epsilon=epsilon, seed=seed) for seed in range(seeds)]
        middle = sorted(runs, key=lambda details: details["objective_before_repair"])[seeds // 2]
        cost, count = middle["objective_before_repair"], middle["scheme_sites"]
        ratios = cost / optimum, cost / study.solve(k=count).lower_bound
        failures.extend([f"bicriteria in {city}, k = {MANY}, ε = {epsilon}"] * (ratios[0] > 1 + epsilon))
        yield [city, epsilon, middle["regions"], count, *(f"{ratio:.3f}" for ratio in ratios)]


WITH_DEMAND = ["Sample city", "Porto Alegre"]
PARTS = {
    "roads": (roads, ["Metric", *METHODS, "fpt, planar costs"], [*WITH_DEMAND, "Portland", "Porto"], 5),
    "epsilon": (epsilons, ["ε", *METHODS], WITH_DEMAND, 5),
    "many": (many, ["ε", "Regions", "Sites", f"Against {MANY} sites", "Against as many"], WITH_DEMAND, 3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS)
    parser.add_argument("--city", action="append")
    parser.add_argument("--candidates", choices=["auto", "all"], default="auto")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--smoke", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    for name, (measure, headings, cities, seeds) in PARTS.items():
        if options.part in (None, name):
            cities, seeds = (
                (["Monaco"], 1) if options.smoke else (options.city or cities, options.seeds or seeds)
            )
            print(f"\n{name.capitalize()}\n")
            rows = (row for city in cities for row in measure(city, options.candidates, seeds))
            print_table(["City", *headings], rows)
    if failures:
        raise SystemExit("Too dear: " + "; ".join(failures))


if __name__ == "__main__":
    main()
