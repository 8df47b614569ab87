"""Travel costs found on the road graph as they are asked for."""

from copy import copy

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.kernels import in_threads, kernel, spans, thread_count
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.base import Costs, Visitor, group_by_reach
from geoplan.engine.costs.columns import Columns, TwoNearest
from geoplan.engine.costs.swept import SITES_WORTH_GROUPING, SweptCosts
from geoplan.routing.bucket_search import BucketSearch, bucket_search, bucket_width, reset, trace
from geoplan.routing.contraction import without_waypoints
from geoplan.routing.graph import ByNode, Graph
from geoplan.routing.legs import Leg, Legs
from geoplan.routing.paths import shortest_forest
from geoplan.routing.phast import bytes_needed

_BUFFER_PAIRS = 1_000_000
_SITES_SEARCHED_WHOLE = 32  # quicker than widening, if more than a few clients pass their nearest
_FIRST_SLACK, _SLACK_GROWTH = 0.1, 1.8
# Contraction takes about as long as this many searches of the whole graph, and its kernels must be compiled.
_TREES_WORTH_A_HIERARCHY, _NODES_WORTH_A_HIERARCHY = 300, 80_000_000
_TIME_FOR_A_HIERARCHY = 0.7
_ROUNDING = 1e-9  # sums of the same arcs in another order differ by less than this share


class RoadCosts(Costs):
    """Shortest paths between nodes: "outbound" (site to client), "inbound" or "round-trip".

    With ``arrival`` (see ``routing.legs``), a trip from a to b ends at ``arrival[b]``, and is free if a is b.
    """

    def __init__(
        self,
        graph: Graph,
        client_nodes: Indices,
        site_nodes: Indices,
        direction: str = "outbound",
        arrival: Indices | None = None,
    ) -> None:
        self.graph, self.arrival = graph, arrival
        self._roads, self._bucket = Legs(graph, arrival), bucket_width(graph)
        self._place(client_nodes, site_nodes, direction)

    def _place(self, client_nodes: Indices, site_nodes: Indices, direction: str) -> None:
        self.client_nodes, self.site_nodes = indices(client_nodes), indices(site_nodes)
        self.direction, self.shape = direction, (len(client_nodes), len(site_nodes))
        self._ends = self._roads.arrival[self.client_nodes]
        self._clients = ByNode.at(self._ends, self.graph.node_count)
        self._without_spurs: tuple[Legs, Indices, Floats, float] | None = None
        self._reach: tuple[Indices, Indices, Mask] | None = None
        self._latest_nearest: tuple[Indices, Indices, Floats] = indices([-1]), indices([]), np.zeros(0)
        self._latest_along: tuple[Indices, Floats] = indices([]), np.zeros(0)
        self._latest_limits: tuple[Floats, list[Floats]] = np.zeros(len(client_nodes) + 1), []

    def between(self, client_nodes: Indices, site_nodes: Indices, direction: str) -> "RoadCosts":
        """Other trips on the same roads, which share the graphs that were derived from them."""
        other = copy(self)
        other._place(client_nodes, site_nodes, direction)
        return other

    def with_head_start(self, head_start: Floats, rate: float) -> "RoadCosts":
        """``rate`` times each trip plus its site's ``head_start``, as the cost of a spur to the site."""
        spur = head_start / 2 if self.direction == "round-trip" else head_start
        graph, arrival = self._roads.with_spurs(self.site_nodes, spur, spur, rate)
        sites = indices(self.graph.node_count + np.arange(len(spur)))
        costs = RoadCosts(graph, self.client_nodes, sites, self.direction, arrival)
        costs._bucket = rate * self._bucket
        costs._without_spurs = self._roads, self.site_nodes, np.array(head_start, np.float64), rate
        return costs

    @property
    def _legs(self) -> list[Leg]:
        if self.direction == "round-trip":
            return self._roads.round_trip
        return [self._roads.there if self.direction == "outbound" else self._roads.back]

    @property
    def column_work(self) -> int:
        return max(self.shape[0], self.graph.node_count)

    def _limits(self, caps: Floats, floors: list[Floats] | None = None) -> list[Floats]:
        """For each leg and node, the cost past which no path through the node reaches a client in time.

        ``floors`` are the least that each leg costs each client, which is not left for the other leg.
        """
        if np.isinf(caps).all():
            return [np.full(self.graph.node_count, np.inf) for _ in self._legs]
        known_caps, limits = self._latest_limits
        if floors is None and np.array_equal(caps, known_caps):
            return limits
        wanted, limits = np.flatnonzero(caps > 0), []
        # The slack covers rounding, since a limit and a path sum the same arcs from opposite ends.
        most = np.minimum(caps[wanted] * (1 + _ROUNDING), np.finfo(float).max / 2)
        for at, leg in enumerate(self._legs):
            spent = 0.0 if floors is None or len(floors) == 1 else floors[1 - at][wanted]
            limits.append(-shortest_forest(leg.inward, self._ends[wanted], spent - most, until=0.0).cost)
        if floors is None:
            self._latest_limits = caps.copy(), limits
        return limits

    def _floors(self, sites: Indices) -> list[Floats]:
        """For each leg, each client's cost from the site that is nearest on that leg."""
        return [leg.forest(self.site_nodes[sites]).cost[self._ends] for leg in self._legs]

    def _workspaces(self, limits: list[Floats]) -> list[BucketSearch]:
        legs = zip(self._legs, limits, strict=True)
        return [BucketSearch.over(leg.outward, self._bucket, limit) for leg, limit in legs]

    def _visit_at_once(
        self, sites: Indices, batch: slice, caps: Floats, limits: list[Floats], visitor: Visitor
    ) -> None:
        caps, count = np.array(caps, np.float64), batch.stop - batch.start
        runs = iter(spans(count, thread_count() * (1 if count < 64 else 4)))
        room = min(len(caps) * count, _BUFFER_PAIRS) + len(caps) + 1

        def work(_: int) -> None:
            spaces = self._workspaces(limits)
            buffer = Columns(np.zeros(count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
            for run in runs:
                done, end = batch.start + run.start, batch.start + run.stop
                while done < end:
                    sources = self.site_nodes[sites[done:end]]
                    width = _fill_columns(
                        spaces[0], spaces[-1], len(spaces) > 1, sources, self._clients, caps, buffer
                    )
                    pairs = buffer.start[width]
                    piece = Columns(buffer.start[: width + 1], buffer.client[:pairs], buffer.cost[:pairs])
                    visitor(slice(done, done + width), piece)
                    done += width

        in_threads(work, range(min(count, thread_count())))

    def visit(self, sites: Indices, caps: Floats, visitor: Visitor, control: Control | None = None) -> None:
        for batch in self._batches(len(sites), control):
            self._visit_at_once(sites, batch, caps, self._limits(caps), visitor)

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        return self._columns(sites, caps, self._limits(caps))

    def _columns(self, sites: Indices, caps: Floats, limits: list[Floats]) -> Columns:
        pieces: dict[int, Columns] = {}

        def keep(run: slice | Offsets, piece: Columns) -> None:
            pieces[np.r_[run][0]] = Columns(piece.start.copy(), piece.client.copy(), piece.cost.copy())

        self._visit_at_once(sites, slice(0, len(sites)), caps, limits, keep)
        return Columns.joined([pieces[first] for first in sorted(pieces)])

    def preprocessed(self, trees: float, control: Control) -> Costs:
        roads, sites, head_start, rate = self._without_spurs or (
            self._roads,
            self.site_nodes,
            np.zeros(self.shape[1]),
            1.0,
        )
        nodes, legs = roads.graph.node_count, len(self._legs)
        # Each leg of a round trip is searched to the whole cap, which covers about four times the area.
        pays = trees * (1 if legs == 1 else 8) >= _TREES_WORTH_A_HIERARCHY
        # Dense sites take more rounds, and can be priced in groups.
        rounds = 3 if len(sites) >= SITES_WORTH_GROUPING else 1
        large = trees * rounds * legs**2 * nodes >= _NODES_WORTH_A_HIERARCHY
        if not (pays and large) or bytes_needed(nodes, legs) > control.memory / 2:
            return self
        backward = (False, True) if legs == 2 else (self.direction == "inbound",)
        factor = rate * (2 if self.direction == "round-trip" and legs == 1 else 1)
        try:
            rows = roads.rows(backward, control.for_step(share_of_time=_TIME_FOR_A_HIERARCHY).check)
        except OutOfTimeError:
            return self
        each = np.arange(len(sites) + 1, dtype=np.int32)
        rows = rows if factor == 1 else rows._replace(cost=factor * rows.cost)
        return SweptCosts(self, roads, rows, self.client_nodes, sites, head_start, ByNode(each, each[:-1]))

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        if len(self._legs) == 1:
            return self.nearly_nearest(sites)
        known_sites, site, cost = self._latest_nearest
        if not np.array_equal(sites, known_sites):
            site, cost = self.nearly_nearest(sites)
            there, back = (leg.forest(self.site_nodes[sites]).source[self._ends] for leg in self._legs)
            # A site that is the nearest on both legs is so for the round trip, which settles most clients.
            doubtful = (there != back) | np.isinf(cost)
            found = self._cheapest_round_trips(sites, doubtful, cost, 1)
            site[doubtful], cost[doubtful] = found.site[doubtful], found.first[doubtful]
            self._latest_nearest = sites.copy(), site, cost
        return site.copy(), cost.copy()

    def nearly_nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        """Each leg from its own nearest site."""
        site = indices(np.append(sites, -1)[self._legs[0].forest(self.site_nodes[sites]).source[self._ends]])
        return site, sum(self._floors(sites), np.zeros(len(site)))

    def _cheapest_round_trips(self, sites: Indices, pending: Mask, guess: Floats, count: int) -> TwoNearest:
        """Search a little beyond ``guess``, then farther for clients that lack ``count`` sites, 1 or 2."""
        found, floors = TwoNearest.within(np.full(self.shape[0], np.inf)), self._floors(sites)
        # Looking for a site that does not exist would take every search to the end of the roads.
        client_group, site_group, reaches = self.reach_groups()
        wanted = np.minimum(reaches @ np.bincount(site_group[sites], minlength=reaches.shape[1]), count)
        pending = pending & (wanted[client_group] > 0) & np.isfinite(guess)
        slack = self._bucket + _FIRST_SLACK * (np.median(guess[pending]) if pending.any() else 0.0)
        while pending.any():
            caps = np.where(pending, guess + slack, 0.0)
            found.site[pending], found.first[pending], found.second[pending] = -1, np.inf, np.inf
            if len(near := self._within_caps(sites, caps)):
                columns = self._columns(near, caps, self._limits(caps, floors))
                found.add(columns, np.arange(len(near), dtype=np.int32), near)
            pending &= np.isinf(np.where(wanted[client_group] == 1, found.first, found.second))
            pending &= np.isfinite(caps)
            slack *= _SLACK_GROWTH
        return found

    def _within_caps(self, sites: Indices, caps: Floats) -> Indices:
        """Where many sites would search far for a few clients, those clients' own searches rule most out."""
        clients = indices(np.flatnonzero(caps))
        if len(clients) > _SITES_SEARCHED_WHOLE or len(sites) < SITES_WORTH_GROUPING:
            return indices(sites)
        trips = self.transposed().dense(clients)[sites]
        return indices(sites[(trips < caps[clients] * (1 + _ROUNDING)).any(axis=1)])

    def along(self, site_of_client: Indices) -> Floats:
        if (site_of_client < 0).all():
            return np.full(self.shape[0], np.inf)
        if not np.array_equal(site_of_client, self._latest_along[0]):
            no_values = np.zeros(self.graph.arc.max(initial=0) + 1)
            self._latest_along = site_of_client.copy(), self.trips(site_of_client, no_values)[0]
        return self._latest_along[1].copy()

    def two_nearest(self, sites: Indices) -> TwoNearest:
        by_leg = [self._two_nearest_on(leg, sites) for leg in self._legs]
        if len(by_leg) == 1:
            return by_leg[0]
        there, back = by_leg
        guess = there.second + back.second
        guess = np.where(np.isfinite(guess), guess, there.first + back.first)
        return self._cheapest_round_trips(sites, np.ones(len(guess), bool), guess, 2)

    def _two_nearest_on(self, leg: Leg, sites: Indices) -> TwoNearest:
        graph, nodes = leg.outward, self.site_nodes[sites]
        first, tail = leg.forest(nodes), graph.tail
        # The second-nearest site's path last enters the catchment at its border, or begins inside it.
        border = first.source[tail] != first.source[graph.head]
        coincident = nodes[first.source[nodes] != np.arange(len(nodes))]
        second = shortest_forest(
            graph._replace(cost=np.where(border, np.inf, graph.cost)),
            np.append(graph.head[border], coincident),
            np.append(first.cost[tail[border]] + graph.cost[border], np.zeros(len(coincident))),
        )
        ends = self._ends
        site = indices(np.append(sites, -1)[first.source[ends]])
        return TwoNearest(site, first.cost[ends], second.cost[ends])

    def trips(self, site_of_client: Indices, arc_values: Floats) -> tuple[Floats, Floats]:
        """Each client's trip to its given site, and ``arc_values`` summed on that path; ``inf`` for -1."""
        travel, other = np.full(self.shape[0], np.inf), np.full(self.shape[0], np.inf)
        sites = indices(np.unique(site_of_client[site_of_client >= 0]))
        pending = site_of_client >= 0
        # Most clients go to their nearest site, so short searches come first and widen only for the rest.
        (site, least), floors = self.nearest(sites), self._floors(sites)
        caps = least * (1 + _ROUNDING) + self._bucket
        at_once = len(sites) <= _SITES_SEARCHED_WHOLE and (pending & (site != site_of_client)).mean() > 0.01
        for stretch in (np.inf,) if at_once else (1.0, 3.0, np.inf):
            clients = np.flatnonzero(pending)
            if len(clients):
                limits = self._limits(np.where(pending | at_once, caps * stretch, 0.0), floors)
                if self.direction == "round-trip" and len(limits) == 1:
                    limits = [limits[0] / 2] * 2
                travel[clients], other[clients] = self._trace(clients, site_of_client, arc_values, limits)
                pending &= ~(travel < caps * stretch)
        return travel, other

    def _trace(
        self, clients: Offsets, site_of_client: Indices, arc_values: Floats, limits: list[Floats]
    ) -> tuple[Floats, Floats]:
        order = np.argsort(site_of_client[clients], kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(site_of_client[clients[order]])) + 1)
        travel, other = np.zeros(len(clients)), np.zeros(len(clients))

        # The way back may differ in ``arc_values`` even where it costs the same, so each leg is followed.
        legs = [self._roads.there, self._roads.back] if self.direction == "round-trip" else self._legs
        arc_values = np.append(arc_values, 0.0)  # the last entry answers for NO_ARC

        def follow(run: slice) -> None:
            sums, stack = np.full(self.graph.node_count, np.nan), np.empty(self.graph.node_count, np.int32)
            for graph, limit in zip((leg.outward for leg in legs), limits, strict=True):
                space = BucketSearch.over(graph, self._bucket, limit)
                tail, values = graph.tail, arc_values[graph.arc]
                for group in groups[run]:
                    source = self.site_nodes[site_of_client[clients[group[0]]]]
                    leg = trace(space, tail, values, source, self._ends[clients[group]], sums, stack)
                    travel[group] += leg[0]
                    other[group] += leg[1]

        in_threads(follow, spans(len(groups), thread_count()))
        return travel, other

    def longest(self) -> float:
        return sum(float(leg.outward.cost.sum()) for leg in self._legs) * (1 + _ROUNDING)

    def surely_within(self, limit: float) -> bool:
        """No trip is longer than two round trips by way of a hub, one of the sites that reach the same."""
        client_group, group, reaches = self.reach_groups()
        places = np.append(self.client_nodes, self.site_nodes)
        # No path leads through a split place, so such a site is no hub for the others.
        order = np.argsort(self._roads.arrival[self.site_nodes] != self.site_nodes, kind="stable")
        hubs = order[np.unique(group[order], return_index=True)[1]]
        trips = self.between(places, self.site_nodes, "round-trip")
        for hub in hubs:
            to_clients, to_sites = np.split(trips.dense(indices([hub]))[:, 0], [self.shape[0]])
            node, members = self.site_nodes[hub], group == group[hub]
            if (reached := reaches[client_group, group[hub]]).any():
                farthest = to_clients[reached].max() + to_sites[members].max()
                if farthest * (1 + _ROUNDING) > limit or (
                    self._roads.arrival[node] != node and members.sum() > 1
                ):
                    return False
        return True

    def of_clients(self, clients: Indices) -> "RoadCosts":
        other = self.between(self.client_nodes[clients], self.site_nodes, self.direction)
        other._without_spurs = self._without_spurs
        return other

    def coarsened(self, clients: Indices) -> "RoadCosts":
        ends = self.client_nodes[clients]
        graph, number = without_waypoints(self.graph, np.append(ends, self.site_nodes))
        arrival = self._roads.renumbered(number, graph.node_count)
        return RoadCosts(graph, number[ends], number[self.site_nodes], self.direction, arrival)

    def nearest_clients(self, clients: Indices) -> Indices:
        return shortest_forest(self._roads.graph, self.client_nodes[clients]).source[self._ends]

    def districts(self, centres: Indices) -> tuple[Indices, Floats]:
        graph, split = self._legs[0].outward, self._roads.split
        district = shortest_forest(graph, self.site_nodes[centres]).source + 1
        district[split] = district[graph.head[graph.start[split]]]
        border = district[graph.tail] != district[graph.head]
        from_outside = shortest_forest(graph, graph.head[border], graph.cost[border]).cost
        return district[self._ends], from_outside[self._ends] * (1 - _ROUNDING)

    def transposed(self) -> "RoadCosts":
        direction = {"outbound": "inbound", "inbound": "outbound"}.get(self.direction, self.direction)
        return self.between(self.site_nodes, self.client_nodes, direction)

    def reach_groups(self) -> tuple[Indices, Indices, Mask]:
        self._reach = self._reach or self._find_reach()
        return self._reach

    def _find_reach(self) -> tuple[Indices, Indices, Mask]:
        # Nodes of one strongly connected component reach the same others, so the condensation is searched.
        graph, arrival, part = self._roads.condensed()
        client_parts, part_of_client = np.unique(part[self.client_nodes], return_inverse=True)
        site_parts, part_of_site = np.unique(part[self.site_nodes], return_inverse=True)
        condensed = RoadCosts(graph, client_parts, site_parts, self.direction, arrival)
        reaches = np.zeros(condensed.shape, bool)
        every_site, no_caps = np.arange(len(site_parts), dtype=np.int32), np.full(len(client_parts), np.inf)
        for run, piece in condensed.in_pieces(every_site, no_caps):
            reaches[:, run][piece.client, np.repeat(np.arange(piece.width), np.diff(piece.start))] = True
        client_group, site_group, table = group_by_reach(reaches)
        return client_group[part_of_client], site_group[part_of_site], table


@kernel
def _fill_columns(
    out: BucketSearch,
    back: BucketSearch,
    round_trip: bool,
    sources: Indices,
    clients: ByNode,
    caps: Floats,
    found: Columns,
) -> int:
    """Write a column for each source while there is room; return how many were written."""
    filled = 0
    for column in range(len(sources)):
        if filled + len(caps) >= len(found.client):
            return column
        count = bucket_search(out, sources[column])
        count_back = bucket_search(back, sources[column]) if round_trip else 0
        for index in range(count):
            node = np.uint32(out.reached[index])
            cost = out.cost[node]
            if round_trip:
                cost += back.cost[node] if back.cost[node] < back.limit[node] else np.inf
            for entry in range(np.uint32(clients.start[node]), np.uint32(clients.start[node + np.uint32(1)])):
                client = clients.item[entry]
                found.client[filled], found.cost[filled] = client, cost
                filled += cost < caps[np.uint32(client)]
        found.start[column + 1] = filled
        reset(out, count)
        reset(back, count_back)
    return len(sources)
