"""Large tables: 5 million trips read and solved, and half a million orders from a CSV to a saved report.

python -m benchmarks.tables [--smoke] [--only trips|orders]
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy.spatial import KDTree

import geoplan
from benchmarks.common import DATA, R, Row, in_new_process, peak_gigabytes, print_rows, require, timed
from benchmarks.snapping import orders_on

MOST_SECONDS, MOST_GIGABYTES, MOST_TIMES_GEOPANDAS = 30, 2, 5


def measured(function: Callable[[], R]) -> tuple[R, float, float]:
    """The result, the seconds on the clock, and those of CPU time."""
    started = time.process_time()
    return *timed(function), time.process_time() - started


def write_trips(folder: Path, clients: int, sites: int, listed: int, *, wide: bool = False) -> None:
    """A town of 30 km square, with the ``listed`` nearest sites of each customer, and uneven speeds."""
    random = np.random.default_rng(0)
    km, site = KDTree(30 * random.random((sites, 2))).query(30 * random.random((clients, 2)), listed)
    minutes = (2 + km * random.uniform(1.8, 2.2, km.shape)).round(2)
    site_ids, ids = (
        np.char.add(letter, np.arange(n).astype(str)) for letter, n in (("S", sites), ("C", clients))
    )
    pd.DataFrame({"id": ids, "weight": random.integers(1, 100, clients)}).to_csv(
        folder / "demand.csv", index=False
    )
    if wide:
        columns = {"minutes": ids} | dict(
            zip(site_ids, np.take_along_axis(minutes, site.argsort(), 1).T, strict=True)
        )
    else:
        columns = {
            "site": pa.array(site_ids).take(site.ravel()),
            "demand": pa.array(ids).take(np.arange(clients).repeat(listed)),
            "minutes": minutes.ravel(),
            "km": (1.3 * km).round(3).ravel(),
        }
    pyarrow.csv.write_csv(pa.table(columns), folder / "trips.csv")


def solve_trips(folder: Path) -> tuple[float, float, float, float]:
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        plan, seconds, cpu = measured(
            lambda: geoplan.Study(None, folder / "demand.csv", travel=folder / "trips.csv").solve(k=10)
        )
    gigabytes, found = peak_gigabytes(), plan.assignments.set_index("id")["minutes"]
    table, sites = pd.read_csv(folder / "trips.csv", engine="pyarrow"), list(plan.sites["id"])
    if "site" in table:
        nearest = table[table["site"].isin(sites)].groupby("demand")["minutes"].min()
    else:
        nearest = table.set_index("minutes")[sites].min(axis=1)
    require(found.to_dict() == nearest.to_dict(), "a trip is not the table's shortest to an open site")
    return plan.gap, seconds, cpu, gigabytes


def trips(folder: Path, *, smoke: bool) -> Iterator[Row]:
    # The first case compiles whatever is not yet compiled.
    cases = [("long", 2_000, 50, 50)]
    if not smoke:
        cases += [("long", 10_000, 500, 500), ("wide", 10_000, 500, 500), ("long", 50_000, 400, 100)]
    for number, (form, clients, sites, listed) in enumerate(cases):
        write_trips(folder, clients, sites, listed, wide=form == "wide")
        gap, seconds, cpu, gigabytes = in_new_process(solve_trips, folder)
        if smoke or number:
            yield Row(
                f"A {form} CSV of {clients * listed:,} trips, {clients:,} customers × {sites} sites, k = 10",
                f"read and solved in {MOST_SECONDS} s, {MOST_GIGABYTES} GB",
                f"proven within {gap:.2%} in {seconds:.0f} s (CPU {cpu:.0f} s), {gigabytes:.1f} GB",
                seconds <= MOST_SECONDS and gigabytes <= MOST_GIGABYTES,
            )


def orders(folder: Path, *, smoke: bool) -> Iterator[Row]:
    city, count = ("Sample city", 5_000) if smoke else ("Porto", 500_000)
    network = geoplan.sample_city().network if smoke else DATA / "osm" / "porto_portugal.osm.pbf"
    path = folder / "orders.csv"

    def by_geopandas() -> None:
        table = pd.read_csv(path)
        points = gpd.points_from_xy(table["lon"], table["lat"], crs=4326)
        gpd.GeoDataFrame(table, geometry=points).to_file(folder / f"{len(table)}.gpkg")

    def by_geoplan() -> geoplan.Plan:
        plan = geoplan.Study(network, path).solve(k=6)
        plan.save(folder / "report")
        return plan

    # The smaller run warms both up.
    for rows in [count] if smoke else [count // 5, count]:
        weight = orders_on(network, path, rows)[1]
        (_, peer, peer_cpu), (plan, seconds, cpu) = measured(by_geopandas), measured(by_geoplan)
    require(plan.served_weight + plan.unserved_weight == weight, "some of the orders' weight is lost")
    yield Row(
        f"{city}, {count:,} orders in a CSV to a saved report, k = 6",
        f"at most {MOST_TIMES_GEOPANDAS} times geopandas' time to read them and write a GeoPackage",
        f"{seconds / peer:.1f} times ({seconds:.1f} s against {peer:.1f} s; CPU {cpu:.1f} s against "
        f"{peer_cpu:.1f} s), proven within {plan.gap:.2%}",
        seconds <= MOST_TIMES_GEOPANDAS * peer and plan.gap <= 0.001,
    )


def main() -> None:
    cases = {"trips": trips, "orders": orders}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="small tables only")
    parser.add_argument("--only", choices=cases)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    chosen = [case for name, case in cases.items() if arguments.only in (None, name)]
    with tempfile.TemporaryDirectory() as folder:
        rows = (row for case in chosen for row in case(Path(folder), smoke=arguments.smoke))
        print_rows(rows, smoke=arguments.smoke)


if __name__ == "__main__":
    main()
