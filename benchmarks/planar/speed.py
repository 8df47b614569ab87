"""How long planarising, each scheme and a metropolis's facility coreset take, warm.

    python -m benchmarks.planar.speed [--smoke]

It fails if the coreset keeps more than a tenth of New York, or if hundreds of sites make only one region.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import geoplan
from benchmarks.cities import every_junction, roads_of, study_of
from benchmarks.common import print_table, timed
from geoplan.engine.control import Control
from geoplan.engine.planar.reduction import reduce_instance

Row = tuple[str, str, str, str]


def planarising(city: str) -> Iterator[Row]:
    planar, seconds = timed(partial(geoplan.planarize, roads_of(city)))
    yield f"Planarise {city}", f"{seconds:.1f} s", "5 s", f"{planar.crossings:,} crossings"


def schemes(city: str, candidates: str) -> Iterator[Row]:
    """Each in a new study, so that travel costs, planarising, repair and proof are all counted."""
    opening = study_of(city, "auto").solve(k=10).objective / 20
    for method in ("local-search", "fpt", "bicriteria", "eptas"):
        size = {"opening_cost": opening} if method == "eptas" else {"k": 10}
        plan, seconds = timed(partial(study_of(city, candidates).solve, **size, method=method, epsilon=0.25))
        details = plan.details
        work = f"{method}, {city}, {details['planar_candidates']:,} candidates, ε = 0.25"
        result = (
            f"{len(plan.sites)} sites, gap {plan.gap:.2%}; {details['scheme_seconds']:.1f} s in the scheme"
        )
        yield work, f"{seconds:.1f} s", "30 s", result


def lockers(city: str, k: int) -> Iterator[Row]:
    plan, seconds = timed(partial(study_of(city, "all").solve, k=k, method="bicriteria", epsilon=0.5))
    details = plan.details
    result = (
        f"{details['regions']} regions, {details['boundary_sites']} boundary sites, {len(plan.sites)} in all"
    )
    yield f"bicriteria, {city}, every junction, k = {k}, ε = 0.5", f"{seconds:.1f} s", "", result
    if details["regions"] < 3 or len(plan.sites) > 1.5 * k:
        raise SystemExit("The bicriteria scheme did not split into regions, or opened too many sites.")


def coreset(city: str, k: int, most: float, seeds: int = 1) -> Iterator[Row]:
    """On a small town the size varies twofold with the draw, so the median of several counts."""
    roads_of(city)

    def build() -> tuple[int, int]:
        plane, instance = every_junction(city)
        draws = map(np.random.default_rng, range(seeds))
        kept = [len(reduce_instance(plane, instance, k, 0.5, rng, Control()).kept) for rng in draws]
        return int(np.median(kept)), len(instance.sites)

    (kept, sites), seconds = timed(build)
    work = f"Facility coreset, {city}, k = {k}, ε = 0.5, with planarising"
    yield work, f"{seconds:.1f} s", "120 s", f"{kept:,} of {sites:,} ({kept / sites:.1%})"
    if kept > most * sites:
        raise SystemExit(f"The facility coreset kept more than {most:.0%} of the candidates.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true")
    smoke = parser.parse_args().smoke
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    small = [
        planarising("Monaco"),
        schemes("Monaco", "all"),
        lockers("Monaco", 100),
        coreset("Monaco", 1, 0.5, seeds=5),
    ]
    large = [
        planarising("Porto"),
        schemes("Sample city", "auto"),
        schemes("Sample city", "all"),
        lockers("Sample city", 300),
        coreset("New York", 20, 0.1),
    ]
    # The small cases also compile the kernels.
    rows = [row for part in small for row in part]
    print_table(
        ["Work", "Time", "Target", "Result"], rows if smoke else (row for part in large for row in part)
    )


if __name__ == "__main__":
    main()
