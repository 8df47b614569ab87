"""Each scheme before repair, against the proven optimum on the planar graph.

    python -m benchmarks.planar_quality [--city NAME] [--epsilon E] [--smoke]

A cell is the median and the worst ratio over the seeds, and how many seeds were within 1 + ε. It fails if
fewer than nine in ten were.
"""

import argparse
import warnings

import numpy as np

import geoplan
from benchmarks.common import print_table
from benchmarks.planar_cities import study_of
from geoplan.engine.control import Control
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.planning.schemes import PlanarStudy

CANDIDATES = {"Sample city": "auto", "Porto Alegre": "auto", "Monaco": "all", "Baltimore": "all"}
EPSILONS = (0.1, 0.25, 0.5)
K, MANY = 10, 100
# The figure under test is taken before the repair, which may therefore stop at once.
NO_PROOF = 0.9


def questions(study: geoplan.Study) -> dict[str, tuple[dict[str, object], float]]:
    """Each column's arguments, and a proven lower bound, within 0.01% of it, on its planar optimum."""
    control = Control(gap=1e-4)
    instance = PlanarStudy.of(study._travel).on_plane.with_matrix(control)
    few, many = (solve_pmedian(instance.problem(k), control) for k in (K, MANY))
    # In the plane travel falls as 1 / √k, so at this price about K sites pay for themselves.
    opening = few.objective / (2 * K)
    free = solve_pmedian(instance.problem(None, opening=opening), control)
    return {
        "local-search": ({"method": "local-search", "k": K}, few.lower_bound),
        "fpt": ({"method": "fpt", "k": K}, few.lower_bound),
        "bicriteria": ({"method": "bicriteria", "k": K}, few.lower_bound),
        f"bicriteria, k = {MANY}": ({"method": "bicriteria", "k": MANY}, many.lower_bound),
        "eptas": ({"method": "eptas", "opening_cost": opening}, free.lower_bound),
    }


def ratio(study: geoplan.Study, arguments: dict, optimum: float, epsilon: float, seed: int) -> float:
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        details = study.solve(**arguments, epsilon=epsilon, seed=seed, gap=NO_PROOF).details
    allowed = arguments.get("k", np.inf) * (1 + epsilon * (arguments["method"] == "bicriteria"))
    if details["scheme_sites"] > allowed:
        raise SystemExit(f"{arguments} opened {details['scheme_sites']} sites.")
    return details["planar_objective"] / optimum


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--city", choices=CANDIDATES)
    parser.add_argument("--epsilon", type=float)
    parser.add_argument("--smoke", action="store_true")
    options = parser.parse_args()
    cities = ["Monaco"] if options.smoke else [options.city] if options.city else list(CANDIDATES)
    epsilons = [0.5] if options.smoke else [options.epsilon] if options.epsilon else EPSILONS
    seeds, failures = 1 if options.smoke else 10, []

    def rows():
        for city in cities:
            study = study_of(city, CANDIDATES[city])
            asked = questions(study)
            for epsilon in epsilons:
                row = [city, epsilon]
                for name, question in asked.items():
                    found = np.array([ratio(study, *question, epsilon, seed) for seed in range(seeds)])
                    within = int((found <= 1 + epsilon).sum())
                    failures.extend([f"{name} on {city}, ε = {epsilon}"] * (within < 0.9 * seeds))
                    row.append(f"{np.median(found):.3f}, {found.max():.3f} ({within})")
                yield row

    print_table(
        ["City", "ε", "local-search", "fpt", "bicriteria", f"bicriteria, k = {MANY}", "eptas"], rows()
    )
    if failures:
        raise SystemExit("Beyond 1 + ε too often: " + "; ".join(failures))


if __name__ == "__main__":
    main()
