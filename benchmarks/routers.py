"""Minutes beside those of the routers Valhalla and OSRM, for the same trips in each city."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import geoplan
from benchmarks.common import DATA, Row, print_rows
from geoplan._util.arrays import Floats

LEAST_RATIO, MOST_RATIO = 0.95, 1.15
MOST_ERROR_ABOVE_OSRM = 0.02
LEAST_ROUTED = 0.99


def minutes(network: Path, sites: Floats, demand: Floats, **options: Any) -> Floats:
    """From each site (a column) to each demand point; NaN where there is no route."""
    points = [
        pd.DataFrame(lonlat, columns=["lon", "lat"]).assign(id=range(len(lonlat)))
        for lonlat in (demand, sites)
    ]
    roads = geoplan.load_network(network, **options)
    trips = geoplan.Study(roads, demand=points[0], candidates=points[1]).travel_table()
    table = np.full((len(demand), len(sites)), np.nan)
    table[trips["demand"].astype(int), trips["site"].astype(int)] = trips["minutes"]
    return table


def ratio(ours: Floats, theirs: Floats) -> float:
    both = np.isfinite(ours + theirs)
    return float(ours[both].sum() / theirs[both].sum())


def median_error(ours: Floats, theirs: Floats) -> float:
    both = np.isfinite(ours + theirs) & (theirs > 0)
    return float(np.median(np.abs(ours[both] / theirs[both] - 1)))


def rows(path: Path) -> Iterator[Row]:
    city, given = path.stem, np.load(path)
    trips = DATA / "osm" / f"{city}.osm.pbf", given["sites"], given["demand"]
    ours, valhalla = minutes(*trips), given["valhalla_minutes"]
    summed, error = ratio(ours, valhalla), median_error(ours, valhalla)
    osrm = median_error(given["osrm_minutes"], valhalla)
    routed = np.isfinite(ours[np.isfinite(valhalla)]).mean()
    yield Row(
        f"{city}: summed minutes ÷ Valhalla's",
        f"{LEAST_RATIO} to {MOST_RATIO}",
        f"{summed:.3f} (free-flow {ratio(minutes(*trips, delays=False), valhalla):.3f}, truck "
        f"{ratio(minutes(*trips, profile='truck'), given['valhalla_truck_minutes']):.3f})",
        LEAST_RATIO <= summed <= MOST_RATIO,
    )
    yield Row(
        f"{city}: median error against Valhalla",
        f"OSRM's {osrm:.1%} + {100 * MOST_ERROR_ABOVE_OSRM:g} points",
        f"{error:.1%}",
        error <= osrm + MOST_ERROR_ABOVE_OSRM,
    )
    yield Row(
        f"{city}: Valhalla's pairs routed", f"{LEAST_ROUTED:.0%}", f"{routed:.1%}", routed >= LEAST_ROUTED
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="the sample city, with and without delays")
    parser.add_argument("--times", type=Path, default=DATA / "routers", help="the folder of routers' times")
    given = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    if given.smoke:
        network = geoplan.sample_city().network
        places = geoplan.load_network(network).to_geodataframes()[0][["x", "y"]].to_numpy()[::500]
        slower = ratio(minutes(network, places, places), minutes(network, places, places, delays=False))
        print_rows(
            [Row("Sample city: minutes ÷ free-flow", "above 1", f"{slower:.3f}", slower > 1)], smoke=True
        )
    elif cities := sorted(given.times.glob("*.npz")):
        print_rows((row for path in cities for row in rows(path)), smoke=False)
    else:
        parser.error(f"{given.times} has no routers' times. Set GEOPLAN_TEST_DATA.")


if __name__ == "__main__":
    main()
