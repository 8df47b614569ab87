"""Reading and snapping: a million orders, how the cost grows with the rows, and whole cities.

python -m benchmarks.snapping [--smoke]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import geoplan
from benchmarks.common import DATA, in_new_process, peak_gigabytes, print_table, timed
from geoplan.ingest.placement import place
from geoplan.ingest.snapping.projected import ProjectedStreets
from geoplan.sample import sample_city

CHECKED_POINTS = 2000


def write_orders(path, roads, count):
    """Customers scattered around the junctions, no two in one place."""
    random = np.random.default_rng(count)
    lonlat = random.choice(roads._streets.junction_lonlat, count) + random.normal(0, 0.001, (count, 2))
    orders = {
        "id": [f"{row:08}" for row in range(count)],
        "lat": lonlat[:, 1].round(6),
        "lon": lonlat[:, 0].round(6),
        "weight": random.integers(1, 100, count),
    }
    pd.DataFrame(orders).to_csv(path, index=False)
    return {"demand": path}, int(orders["weight"].sum())


def nearest_is_right(roads, placed):
    """GEOS finds the same distance to the usable streets, for a sample of the points."""
    ground = ProjectedStreets(roads._streets)
    lines = shapely.from_ragged_array(
        shapely.GeometryType.LINESTRING, ground.shape_xy, (roads._streets.shape_start,)
    )
    rows = placed.sample(min(CHECKED_POINTS, len(placed)), random_state=0)
    points = shapely.points(ground.project(rows.geometry.x.to_numpy(), rows.geometry.y.to_numpy()))
    tree = shapely.STRtree(lines[ground.usable])
    metres = tree.query_nearest(points, return_distance=True, all_matches=False)[1]
    at_junction = rows["snap_m"] <= 0.1
    return bool((at_junction | np.isclose(rows["snap_m"], metres, atol=1e-6)).all())


def measure(network, loading, arguments, weight):
    roads = geoplan.load_network(network, **loading)
    placement, seconds = timed(lambda: place(roads, **arguments))
    memory, placed = 1000 * peak_gigabytes(), placement.demand.frame
    found = placed["weight"].sum() + placement.off_road["weight"].sum()
    right = np.isclose(found, weight or len(roads._streets.junction_id)) and nearest_is_right(roads, placed)
    return len(placed), placement.graph.node_count, seconds, memory, right


def orders_on(network, path, count):
    return write_orders(path, geoplan.load_network(network), count)


def cases(folder, smoke):
    sample = sample_city()
    zones = {"demand": sample.demand, "weight": "population"}
    yield "Sample city, 133 zones", sample.network, {}, zones, 451_834
    city = sample.network if smoke else DATA / "osm" / "porto_portugal.osm.pbf"
    for count in (5_000,) if smoke else (100_000, 1_000_000):
        orders, weight = in_new_process(orders_on, city, folder / "orders.csv", count)
        yield f"{'Sample city' if smoke else 'Porto'}, {count:,} orders in a CSV", city, {}, orders, weight
    if not smoke:
        new_york = DATA / "osm" / "new_york_roads.parquet"
        for candidates in ("all", "auto"):
            every = {"demand": "all", "candidates": candidates}
            yield (
                f"New York, every junction, candidates {candidates}",
                new_york,
                {"join": "ends"},
                every,
                None,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="small cases only")
    smoke, results = parser.parse_args().smoke, []

    def rows(folder):
        for title, *case in cases(folder, smoke):
            results.append(in_new_process(measure, *case))
            points, nodes, seconds, memory, right = results[-1]
            yield (
                title,
                f"{points:,}",
                f"{nodes:,}",
                f"{seconds:.2f}",
                f"{memory:,.0f}",
                "yes" if right else "NO",
            )

    with tempfile.TemporaryDirectory() as folder:
        print_table(["Work", "Points", "Graph nodes", "Seconds", "Peak MB", "Right"], rows(Path(folder)))
    if not smoke:
        (*_, few_seconds, few_mb, _), (*_, seconds, memory, _) = results[1:3]
        print(f"\nOne million orders: {seconds:.1f} s (target: at most 30).")
        print(
            f"Ten times the rows: {seconds / few_seconds:.1f} times the time and {memory / few_mb:.1f} times "
            "the process's memory (target: at most 12)."
        )
    return 0 if all(result[-1] for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
