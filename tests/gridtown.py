"""An invented town for tests of the whole path, and NetworkX's account of its trips."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd

import geoplan

SIDE, STEP = 8, 0.004
ISLAND = 30
LOTS = {
    "North": (3, 7),
    "Port": (0, 1),
    "Mill": (2, 2),
    "Quarry": (6, 1),
    "007": (5, 5),
    "Station": (1, 5),
    "Market": (4, 3),
    "East": (7, 4),
}


def node(x, y):
    return 1 + 100 * x + y


def place(x, y):
    return {"lon": round(10 + STEP * x, 7), "lat": round(50 + STEP * y, 7)}


def write_roads(path, *, island=False):
    """A grid with fast avenues and one-way streets, so that the quickest and the shortest trips differ."""
    nodes, ways = [], []
    for left, side in [(0, SIDE), *[(ISLAND, 4)] * island]:
        for x, y in itertools.product(range(left, left + side), range(side)):
            nodes.append('<node id="{}" lon="{lon}" lat="{lat}"/>'.format(node(x, y), **place(x, y)))
        for line, across in itertools.product(range(side), (True, False)):
            points = [(left + at, line) if across else (left + line, at) for at in range(side)]
            tags = {"highway": "primary" if line % 3 == 0 else "residential"}
            # No two streets have the same speed, so no two paths tie.
            tags["maxspeed"] = (70 if line % 3 == 0 else 13) + line + 0.37 * across
            if 0 < line < side - 1 and (line + across) % 2 == 0:
                tags["oneway"] = "yes"
            body = "".join(f'<nd ref="{node(*point)}"/>' for point in points)
            body += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
            ways.append(f'<way id="{len(ways) + 1}">{body}</way>')
    path.write_text('<?xml version="1.0"?>\n<osm version="0.6">\n' + "\n".join(nodes + ways) + "\n</osm>\n")
    return path


def orders():
    """Demand on junctions, the corners left out: a corner is only a bend in the road."""
    random = np.random.default_rng(5)
    spots = [spot for spot in itertools.product(range(SIDE), repeat=2) if not set(spot) <= {0, SIDE - 1}]
    picked = [spots[at] for at in random.choice(len(spots), 40, replace=False)]
    return pd.DataFrame(
        {"id": f"{row:03}", **place(*spot), "weight": int(random.integers(1, 20)), "junction": node(*spot)}
        for row, spot in enumerate(picked)
    )


def lots():
    return pd.DataFrame(
        {"id": name, **place(*spot), "rent": 100 + 15 * row, "junction": node(*spot)}
        for row, (name, spot) in enumerate(LOTS.items())
    )


def write_town(folder):
    """The files that the manual's examples name. Its times are free-flow, to be worked out by hand."""
    geoplan.load_network(write_roads(folder / "city.osm"), delays=False).save(folder / "city.osm.pbf")
    orders().to_csv(folder / "orders.csv", index=False)
    lots().to_csv(folder / "lots.csv", index=False)
    depots = [{"id": "Old yard", **place(0, 4)}, {"id": "Shed", **place(1, 1)}]
    pd.DataFrame(depots).to_csv(folder / "today.csv", index=False)
    return folder


def trips_from(graph, site, *, metric="time", direction="outbound"):
    """For each junction, the minutes and km of the best trip between it and ``site``."""
    key = {"time": "travel_time", "distance": "length"}[metric]
    legs = {"outbound": [False], "inbound": [True], "round-trip": [False, True]}[direction]
    found = []
    for backwards in legs:
        view = graph.reverse(copy=False) if backwards else graph
        before, costs = nx.dijkstra_predecessor_and_distance(view, site, weight=key)
        sums = {site: np.zeros(2)}
        for end in itertools.islice(costs, 1, None):
            start = before[end][0]
            edge = min(view[start][end].values(), key=lambda data: data[key])
            sums[end] = sums[start] + (edge["travel_time"] / 60, edge["length"] / 1000)
        found.append(sums)
    return {end: sum(leg[end] for leg in found) for end in set.intersection(*map(set, found))}


def minutes(roads, direction="outbound"):
    """The table of minutes, orders by lots."""
    graph, junctions = roads.to_osmnx(), orders()["junction"]
    trips = {name: trips_from(graph, node(*spot), direction=direction) for name, spot in LOTS.items()}
    return pd.DataFrame({name: [trips[name][end][0] for end in junctions] for name in LOTS})


def best_by_brute_force(table, ks, *, opening=None, rate=1.0, allowed=lambda sites: True):
    weights = orders()["weight"].to_numpy()
    choices = (sites for k in ks for sites in itertools.combinations(table.columns, k) if allowed(sites))
    return min(
        rate * weights @ table[list(sites)].to_numpy().min(axis=1)
        + sum((opening or {}).get(s, 0) for s in sites)
        for sites in choices
    )


def contents(folder):
    """Everything in a folder, to show that a run left it as it was."""
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}
