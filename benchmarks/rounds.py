"""The estimate for rounds against a day routed by PyVRP, in several cities."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import geoplan
from benchmarks.cities import file_of
from benchmarks.common import DATA, Row, print_rows, require

TOLERANCE = 0.1
STOP_MINUTES = 2
FITTED = {
    "Sample city": file_of("Sample city"),
    "Porto Alegre": file_of("Porto Alegre"),
    "Isle of Man": DATA / "osm" / "isle_of_man.osm.pbf",
}
# These had no part in the choice of the method or its constants.
HELD_OUT = {
    "Baltimore": file_of("Baltimore"),
    "Central Portland": DATA / "osm" / "portland_central.osm.pbf",
}


def city(name: str, stops: int, capacities: list[int], depots: list[int]) -> Iterator[Row]:
    """Stops and candidates lie near junctions drawn at random. The depots are the best by the estimate."""
    roads, random = geoplan.load_network((FITTED | HELD_OUT)[name]), np.random.default_rng(0)
    junctions = roads._streets.junction_lonlat
    demand, candidates = (
        pd.DataFrame(random.choice(junctions, n) + random.normal(0, 3e-4, (n, 2)), columns=["lon", "lat"])
        for n in (stops, 60)
    )
    whole, driving = [], []
    for capacity in capacities:
        study = geoplan.Study(roads, demand, candidates, van=geoplan.Van(capacity, STOP_MINUTES))
        for k in depots:
            plan = study.solve(k)
            rounds, estimate = plan.routes(), plan.costs["transport"]
            require(rounds["stops"].max() <= capacity, f"a round in {name} is over capacity")
            routed, standing = rounds["minutes"].sum(), STOP_MINUTES * rounds["stops"].sum()
            whole.append(estimate / routed - 1)
            driving.append((estimate - standing) / (routed - standing) - 1)
    yield Row(
        f"{name}{' (held out)' * (name in HELD_OUT)}, {stops:,} stops, {len(whole)} cases",
        f"within {TOLERANCE:.0%} of the routed minutes",
        f"{min(whole):+.1%} to {max(whole):+.1%}; driving alone {min(driving):+.1%} to {max(driving):+.1%}",
        max(map(abs, whole)) <= TOLERANCE,
    )


def main() -> None:
    cities = list(FITTED | HELD_OUT)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=cities, default=cities, help="run these cities alone")
    parser.add_argument("--smoke", action="store_true", help="a tiny case, which only a wrong result fails")
    options = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    if options.smoke:
        print_rows(city("Sample city", 60, [10], [2]), smoke=True)
    else:
        rows = (row for name in options.only for row in city(name, 800, [10, 30, 100], [1, 3, 8]))
        print_rows(rows, smoke=False)


if __name__ == "__main__":
    main()
