"""Trips on random towns and in a real city, against searches that share no code with geoplan."""

import itertools
import math
import random
from collections import defaultdict

import networkx as nx
import numpy as np
import osmium
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import geoplan
from tests.ingest.roads.blocks import CORNERS, STREET, elements, id_of, points, restriction
from tests.ingest.roads.handmade import load

pytestmark = pytest.mark.filterwarnings("ignore::geoplan.GeoplanWarning")
MOST_VIA_WAYS = 2


class Town:
    """A street joins two corners. A move, such as "GF", is one direction of it."""

    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.ways, self.moves = {}, []
        for a, b in itertools.combinations(CORNERS, 2):
            if math.dist(CORNERS[a], CORNERS[b]) == 1 and rng.random() < 0.92:
                name, one_way = rng.choice([a + b, b + a]), rng.random() < 0.2
                self.ways[name] = STREET | {"maxspeed": str(rng.randint(10, 90))}
                self.ways[name] |= {"oneway": "yes"} if one_way else {}
                self.moves += [name] if one_way else [name, name[::-1]]
        self.barriers = rng.sample([name for name in CORNERS if self.degree(name) == 2], seed % 2)
        self.rules = list(filter(None, (self.random_rule() for _ in range(12))))

    def degree(self, corner):
        return sum(corner in name for name in self.ways)

    def after(self, move):
        return [other for other in self.moves if other[0] == move[1]]

    def random_rule(self):
        path = [self.random.choice(self.moves)]
        via_ways = self.random.choice([0, 0, 0, 1, MOST_VIA_WAYS])
        if not via_ways and path[0][::-1] in self.moves and self.random.random() < 0.2:
            return "no_u_turn", (path[0], path[0][::-1])
        for _ in range(via_ways + 1):
            if not (onward := [move for move in self.after(path[-1]) if move[1] not in "".join(path)]):
                return None
            path.append(self.random.choice(onward))
        return self.random.choice(["no_left_turn", "no_straight_on", "only_right_turn"]), tuple(path)

    def elements(self):
        relations = []
        for value, path in self.rules:
            first, *via, last = (move if move in self.ways else move[::-1] for move in path)
            relations.append(restriction(value, " ".join([first, *(via or path[0][1]), last])))
        return elements(self.ways, *relations, **{name: {"barrier": "bollard"} for name in self.barriers})

    def is_legal(self, driven, move):
        for value, path in self.rules:
            for count in range(1, len(path)):
                if driven[-count:] == path[:count]:
                    if value.startswith("only") and move != path[count]:
                        return False
                    if value.startswith("no") and count == len(path) - 1 and move == path[-1]:
                        return False
        return move[0] not in self.barriers or move == driven[-1][::-1]

    def search_graph(self, seconds):
        """A node for the latest few moves. With no via ways, its edges are (street, next street) pairs."""
        graph, pending = nx.DiGraph(), [(move,) for move in self.moves]
        graph.add_nodes_from(pending)
        while pending:
            driven = pending.pop()
            onward = [move for move in self.after(driven[-1]) if self.is_legal(driven, move)]
            if self.degree(driven[-1][1]) == 2 and len(onward) == 2:
                onward.remove(driven[-1][::-1])
            for move in onward:
                state = (*driven[-MOST_VIA_WAYS:], move)
                pending += [] if state in graph else [state]
                graph.add_edge(driven, state, weight=seconds[move])
        return graph

    def random_places(self, count):
        """Each as its position, and the share of each move through it that lies before it."""
        corners = [name for name in CORNERS if self.degree(name) and name not in self.barriers]
        places = [
            (CORNERS[name], {move: move.index(name) for move in self.moves if name in move})
            for name in self.random.sample(corners, count // 3)
        ]
        for name in self.random.choices(list(self.ways), k=count - len(places)):
            share = self.random.uniform(0.05, 0.95)
            position = np.array([CORNERS[name[0]], CORNERS[name[1]]]).T @ [1 - share, share]
            shares = {name: share, name[::-1]: 1 - share}
            places.append((tuple(position), {move: shares[move] for move in shares if move in self.moves}))
        return places


def minutes_between(graph, seconds, origins, ends):
    table = np.full((len(origins), len(ends)), np.inf)
    for row, (start, leaving) in enumerate(origins):
        search = graph.copy()
        search.add_node("start")
        for move, share in leaving.items():
            if share < 1:
                search.add_edge("start", (move,), weight=(1 - share) * seconds[move])
        reached = nx.single_source_dijkstra_path_length(search, "start")
        del reached["start"]
        for column, (end, arriving) in enumerate(ends):
            times = [
                time - (1 - share) * seconds[driven[-1]]
                for driven, time in reached.items()
                if (share := arriving.get(driven[-1], 0)) > 0
                and (len(driven) > 1 or share >= leaving[driven[0]])
            ]
            table[row, column] = 0 if start == end else min(times, default=np.inf) / 60
    return table


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))]
)
def test_trips_and_plans_equal_a_plain_search_over_legal_turns(tmp_path, seed):
    town = Town(seed)
    roads = load(tmp_path, town.elements())
    assert not roads._notes
    edges = roads.to_osmnx()
    seconds = {move: edges[id_of(move[0])][id_of(move[1])][0]["travel_time"] for move in town.moves}
    graph, sites, demand = town.search_graph(seconds), town.random_places(9), town.random_places(24)
    out, back = minutes_between(graph, seconds, sites, demand), minutes_between(graph, seconds, demand, sites)
    tables = {
        name: points([at for at, _ in rows]) for name, rows in (("candidates", sites), ("demand", demand))
    }
    for direction, expected in {"outbound": out, "inbound": back.T, "round-trip": out + back.T}.items():
        study = geoplan.Study(roads, **tables, direction=direction)
        found = np.full(expected.shape, np.inf)
        trips = study.travel_table()
        found[trips["site"], trips["demand"]] = trips["minutes"]
        # A point on a street with no legal way there and back moves to another street.
        unmoved = np.ix_(
            *(rows["id"][rows["snap_m"] < 1] for rows in (study.candidates, study._travel.demand))
        )
        assert found[unmoved].size >= 30
        np.testing.assert_allclose(found[unmoved], expected[unmoved], atol=1e-3)
        best = min(np.minimum(*pair).sum() for pair in itertools.combinations(found, 2))
        if np.isfinite(best):
            assert study.solve(k=2, gap=0).objective == pytest.approx(best)


def restrictions_in(path):
    """For each (from way, via node), the rules for cars there, each with its to way."""
    found = defaultdict(list)
    for relation in osmium.FileProcessor(path, osmium.osm.RELATION):
        members = {(member.role, member.type): member.ref for member in relation.members}
        value = relation.tags.get("restriction", "")
        for_cars = value and "motorcar" not in relation.tags.get("except", "")
        if for_cars and members.keys() == {("from", "w"), ("via", "n"), ("to", "w")}:
            found[members["from", "w"], members["via", "n"]].append((value, members["to", "w"]))
    return found


def test_no_route_in_portland_breaks_a_restriction(real_data):
    path = real_data / "osm" / "portland_central.osm.pbf"
    given, rules = np.load(real_data / "routers" / "portland_central.npz"), restrictions_in(path)
    tables = [pd.DataFrame(given[name], columns=["lon", "lat"]) for name in ("demand", "sites")]
    roads = geoplan.load_network(path)
    streets, edges = roads._streets, roads.to_geodataframes()[1].reset_index()
    study = geoplan.Study(roads, demand=tables[0], candidates=tables[1])
    placement = study._travel.placement
    split = placement.graph
    arcs = pd.DataFrame({"tail": split.tail, "head": split.head, "minutes": split.minutes})
    arcs = arcs.sort_values("minutes").drop_duplicates(["tail", "head"])
    graph = csr_array((arcs["minutes"], (arcs["tail"], arcs["head"])), (split.node_count,) * 2)
    minutes, before = dijkstra(graph, indices=placement.candidates.node, return_predecessors=True)
    ends = split.arrival[placement.demand.node]
    assert minutes[:, ends].sum() == pytest.approx(study.travel_table()["minutes"].sum())

    arc_between = dict(zip(zip(arcs["tail"], arcs["head"], strict=True), arcs.index, strict=True))
    turns = set()
    for tree in before.tolist():
        for node in ends.tolist():
            while tree[node] >= 0 and tree[tree[node]] >= 0:
                turns.add((arc_between[tree[tree[node]], tree[node]], arc_between[tree[node], node]))
                node = tree[node]
    way, obeyed, drivable = streets.labels["osmid"][split.street], 0, set(edges["osmid"])
    for first, second in turns:
        if split.street[second] >= 0 and split.end[first] in (0, 1):
            junction = (streets.head if split.end[first] else streets.tail)[split.street[first]]
            for value, to in rules.get((way[first], streets.junction_id[junction]), []):
                if to in drivable:
                    assert (way[second] == to) == value.startswith("only"), (value, way[first], to)
                    obeyed += 1
    assert obeyed > 100
