"""The roads as an undirected plane graph, which is what the planar approximation schemes work on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoplan._util.arrays import Floats
from geoplan._util.checks import whole_number
from geoplan._util.progress import stage
from geoplan._util.text import counted
from geoplan.errors import InputError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.planarise.crossings import PlaneStreets, plane_streets
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.snapping.positions import Positions, split_at
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest
from geoplan.routing.plane import Plane

if TYPE_CHECKING:
    import networkx as nx

_SAMPLE_ORIGINS = 25
_TRIPS_FROM_EACH = 40


@dataclass(frozen=True, eq=False, repr=False)
class PlanarNetwork:
    """A road network without one-way streets, and with a junction wherever two roads cross.

    Made by `planarize`. Trips on it are shorter than real ones, so geoplan never reports their cost.

    Attributes
    ----------
    crossings
        The number of vertices added where roads cross without meeting.
    median_shortening, worst_shortening
        The share of a real trip that the planar one saves, over a sample of up to 1,000 trips.
    """

    crossings: int
    median_shortening: float
    worst_shortening: float
    _streets: Streets
    _planar: PlaneStreets

    def to_networkx(self) -> nx.Graph:
        """A simple undirected graph on the vertices 0, 1, 2, …, with the way back to the real network.

        A vertex has ``x`` and ``y`` (longitude and latitude) and a ``kind``: "junction", with the network's
        id as ``junction``; "crossing"; or "bend", which cuts a loop or a parallel street.

        An edge has ``length`` in metres and ``travel_time`` in seconds. It is the part of the street
        between the junctions ``street_ends`` that runs from the first fraction in ``span`` to the second.
        All parts of one street have the same number as ``street``.
        """
        import networkx as nx

        streets, planar, graph = self._streets, self._planar, nx.Graph(crs="epsg:4326")
        ids = streets.junction_id.tolist()
        for vertex, (x, y) in enumerate(planar.lonlat(streets).tolist()):
            if vertex < len(ids):
                graph.add_node(vertex, x=x, y=y, kind="junction", junction=ids[vertex])
            else:
                kind = "crossing" if vertex < len(ids) + self.crossings else "bend"
                graph.add_node(vertex, x=x, y=y, kind=kind)
        columns = (
            planar.plane.origin.reshape(-1, 2),
            1000 * planar.measured(streets, "distance").length,
            60 * planar.measured(streets, "time").length,
            planar.street,
            planar.span,
        )
        for (u, v), metres, seconds, street, span in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            ends = (ids[streets.tail[street]], ids[streets.head[street]])
            graph.add_edge(
                u, v, length=metres, travel_time=seconds, street=street, street_ends=ends, span=tuple(span)
            )
        return graph

    def embedding(self) -> nx.PlanarEmbedding:
        """The order of the neighbours around each vertex of `to_networkx`, as it is on the map."""
        import networkx as nx

        plane = self._planar.plane
        origin, turn = plane.origin.tolist(), plane.turn.tolist()
        clockwise = {}
        for first in np.unique(plane.origin, return_index=True)[1].tolist():
            darts = [first]
            while turn[darts[-1]] != first:
                darts.append(turn[darts[-1]])
            clockwise[origin[first]] = [origin[dart ^ 1] for dart in reversed(darts)]
        embedding = nx.PlanarEmbedding()
        embedding.add_nodes_from(range(plane.vertex_count))
        embedding.set_data(clockwise)
        return embedding

    def __repr__(self) -> str:
        plane = self._planar.plane
        return (
            f"<PlanarNetwork: {plane.vertex_count:,} vertices, {len(plane.length):,} edges, "
            f"{counted(self.crossings, 'crossing')} added; trips are shorter than real ones by "
            f"{self.median_shortening:.1%} (median) and {self.worst_shortening:.1%} (worst of the sample)>"
        )


def planarize(roads: RoadNetwork, *, metric: str = "time", seed: int = 0) -> PlanarNetwork:
    """Make the roads undirected, and add a vertex wherever they cross, as at bridges and tunnels.

    A study does this by itself for the methods that need it. Call it to see how far a city is from planar,
    or to use the plane graph in NetworkX.

    Parameters
    ----------
    roads
        From `load_network` or `download_network`.
    metric, seed
        Whether planar and real trips are compared by "time" or by "distance", and which are sampled.
        Neither changes the graph.
    """
    if not isinstance(roads, RoadNetwork):
        raise InputError(
            f"planarize needs a road network, not {type(roads).__name__}. Call load_network first."
        )
    if metric not in ("time", "distance"):
        raise InputError(f"metric must be 'time' or 'distance', not {metric!r}.")
    rng, streets = np.random.default_rng(whole_number("seed", seed, least=0)), roads._streets
    with stage("Planarising the roads"):
        planar = plane_streets(streets)
        shortening = _shortening(streets, planar.measured(streets, metric), metric, rng)
    return PlanarNetwork(
        planar.crossings, float(np.median(shortening)), float(shortening.max()), streets, planar
    )


def _shortening(streets: Streets, plane: Plane, metric: str, rng: np.random.Generator) -> Floats:
    """For random pairs of junctions that the real roads join; a single 0 if they join none."""
    split, count = split_at(streets, Positions.unsnapped(0)), len(streets.junction_id)
    real = Graph.from_arcs(
        split.node_count, split.tail, split.head, split.minutes if metric == "time" else split.km
    )
    arrival = np.arange(count) if split.arrival is None else split.arrival[:count]
    shares = []
    for origin in rng.permutation(count)[:_SAMPLE_ORIGINS]:
        trips = shortest_forest(real, [origin]).cost[arrival]
        trips[origin] = 0
        ends = rng.permutation(np.flatnonzero(np.isfinite(trips) & (trips > 0)))[:_TRIPS_FROM_EACH]
        shares.extend(1 - shortest_forest(plane.graph, [origin]).cost[ends] / trips[ends])
    return np.maximum(shares or [0.0], 0.0)
