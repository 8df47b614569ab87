"""Read a study's places, snap them to the streets, and split the graph there. Start at `place`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import number
from geoplan._util.memo import Memo
from geoplan._util.progress import stage
from geoplan._util.text import figure
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.snapping.far_rows import check_demand
from geoplan.ingest.snapping.inputs import DEMAND_WORDS, Reader, keyword
from geoplan.ingest.snapping.positions import Positions, SplitGraph, nodes_at, split_at
from geoplan.ingest.snapping.rows import Snapped, snapped_rows
from geoplan.ingest.snapping.sites import Sites, read_sites, with_given
from geoplan.ingest.tables.lookup import NO_MATCH
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import Records

OFF_ROAD = "farther than max_snap from a usable road"


class Origin(NamedTuple):
    """The ``ids`` of the user's rows of demand, and for each client its ``row`` and its ``share`` of that."""

    ids: pd.Series
    row: NDArray[Any]
    share: Floats
    weight_columns: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Places:
    """A study's rows. Frames hold points in longitude and latitude, and the user's columns.

    Attributes
    ----------
    demand
        ``id``, ``weight`` and ``snap_m``, for each point and each piece of a polygon.
    unplaced
        The demand that no plan can serve: ``id``, ``weight`` and ``reason``.
    reader
        For tables of sites that come later.
    settings
        The arguments, as JSON values.
    """

    demand: Snapped
    unplaced: gpd.GeoDataFrame
    origin: Origin
    sites: Sites
    reader: Reader
    settings: Mapping[str, Any]
    notes: tuple[str, ...]

    def with_sites(self, table: Any) -> tuple["Places", Indices]:
        """The same with the rows of a table among the candidates, and their positions there."""
        reader = self.reader.afresh()
        sites, positions = with_given(reader, self.sites, table)
        notes = tuple(dict.fromkeys([*self.notes, *reader.notes]))
        return replace(self, sites=sites, reader=reader.afresh(), notes=notes), positions

    def divided(self, row: NDArray[Any], share: Floats, left: Floats, reason: str) -> "Places":
        """The same with a client for each ``share`` of a ``row``. Each row's share ``left`` is unplaced."""

        def parts(rows: NDArray[Any], shares: Floats) -> Snapped:
            taken = self.demand.at(rows)
            weights = {heading: taken.frame[heading] * shares for heading in self.origin.weight_columns}
            return replace(taken, frame=taken.frame.assign(**weights))

        unplaced = _unplaced(parts(np.flatnonzero(left), left[left > 0]).frame, reason)
        origin = self.origin._replace(row=row, share=share)
        return replace(self, demand=parts(row, share), unplaced=unplaced, origin=origin)

    def snapped(self, wanted: Collection[str]) -> "Places":
        """These groups, which a travel table left unsnapped, on the streets. Others are emptied."""
        reader, groups = self.reader.afresh(routed=True), {}
        for name, rows in self.groups().items():
            frame = rows.frame if name in wanted else rows.frame[:0]
            lon, lat = frame.geometry.x.to_numpy(), frame.geometry.y.to_numpy()
            positions, metres = reader.snapper.snap(lon, lat)
            groups[name] = Snapped(frame.assign(snap_m=metres), positions)
        demand = groups.pop("demand")
        return replace(
            self, demand=demand, sites=replace(self.sites, **cast(Any, groups)), reader=reader.afresh()
        )

    def groups(self) -> dict[str, Snapped]:
        """The kinds of place that the study has, by the name of their argument."""
        sites = self.sites
        groups = {"demand": self.demand, "candidates": sites.candidates}
        others = {"supply": sites.supply, "competitors": sites.competitors}
        return groups | {name: rows for name, rows in others.items() if rows is not None}


@dataclass(frozen=True, eq=False, kw_only=True)
class Placed:
    """Rows on the roads. Each is at a ``node`` of the graph, ``fraction`` of the way along ``street``."""

    frame: gpd.GeoDataFrame
    node: Indices
    street: Indices
    fraction: Floats


class Placement:
    """Places on one ``graph``, which has a node for each."""

    def __init__(self, places: Places) -> None:
        roads, groups = places.reader.roads, places.groups()
        assert roads is not None
        node, cuts = nodes_at(roads._streets, Positions.concat([rows.positions for rows in groups.values()]))
        nodes = np.split(node, np.cumsum([len(rows.frame) for rows in groups.values()])[:-1])
        self.groups = {
            name: Placed(frame=rows.frame, node=at, **rows.positions._asdict())
            for (name, rows), at in zip(groups.items(), nodes, strict=True)
        }
        self.graph: SplitGraph = places.reader.memo.get(
            "graph", (roads._streets, cuts), lambda: split_at(roads._streets, cuts)
        )
        self.places, self.demand, self.candidates = places, self.groups["demand"], self.groups["candidates"]
        self.off_road, self.notes, self.settings = places.unplaced, places.notes, places.settings


def place(roads: RoadNetwork, *, memo: Memo | None = None, **arguments: Any) -> Placement:
    """The ``arguments`` are those of `Study` that bear on places."""
    with stage("Placing demand and candidates"):
        reader = make_reader(roads, arguments, memo or Memo(), routed=True)
        demand = reader.demand(arguments["demand"], arguments.get("lookup"))
        return Placement(read_places(reader, arguments, demand))


def make_reader(
    roads: RoadNetwork | None, arguments: Mapping[str, Any], memo: Memo, *, routed: bool
) -> Reader:
    options = TableOptions.checked(
        **{name: arguments.get(name) for name in ("weight", "crs", "columns", "encoding", "decimal")}
    )
    return Reader(roads, options, number("max_snap", arguments.get("max_snap", 1000.0)), memo, routed=routed)


def read_places(reader: Reader, arguments: Mapping[str, Any], records: Records) -> Places:
    """``records`` is the demand."""
    scale, lookup = arguments.get("scale"), arguments.get("lookup")
    weights = list(dict.fromkeys(["weight", records.weight_heading or "weight"]))
    frame = records.frame
    settings = {
        "demand": keyword(arguments["demand"], DEMAND_WORDS) or records.table.name,
        "weight": reader.options.weight or records.weight_heading,
        "max_snap": reader.max_snap,
    }
    if lookup is not None:
        settings["lookup"] = reader.table(lookup, "lookup").name
    if scale is not None:
        settings["scale"] = number("scale", scale, positive=True)
        frame = frame.assign(**{heading: frame[heading] * settings["scale"] for heading in weights})
    spots = reader.snap_demand(records)
    clients = snapped_rows(frame, spots, weights)
    check_demand(reader, records, clients, spots.row)
    sites = read_sites(reader, arguments)
    reader.check_options_used()
    left = ~clients.on_road if reader.routed else np.zeros(len(spots.row), bool)
    served = clients.take(~left)
    if reader.routed:
        _note_islands(reader, served, sites.candidates)
    return Places(
        demand=served,
        unplaced=_unplaced(clients.take(left).frame, np.where(np.isnan(spots.lon[left]), NO_MATCH, OFF_ROAD)),
        origin=Origin(frame["id"], spots.row[~left], spots.share[~left], weights),
        sites=sites,
        reader=reader.afresh(),
        settings=reader.travel_options.settings() | settings | sites.settings,
        notes=tuple(dict.fromkeys(reader.notes)),
    )


def _unplaced(demand: gpd.GeoDataFrame, reason: Any) -> gpd.GeoDataFrame:
    return demand.drop(columns="snap_m").assign(reason=reason)


def _note_islands(reader: Reader, clients: Snapped, sites: Snapped) -> None:
    """Says why a plan may put a site where there is little demand."""
    projected = reader.snapper.projected
    component = projected.component_of(clients.positions)
    has_site = np.isin(component, projected.component_of(sites.positions))
    weights = np.bincount(component, clients.frame["weight"].to_numpy() * has_site)
    if (count := np.count_nonzero(weights)) > 1:
        reader.notes.append(
            f"The demand lies on {count:,} road networks with no way there and back between them, such as "
            f"islands; a weight of {figure(weights.sum() - weights.max())} is off the main one. Serving "
            "demand comes before cost, so each may take a site of its own, unless it has less than "
            "min_island (--min-island, by default 0.01) of the weight: its demand is then listed as "
            "unserved. To weigh demand against its cost, set unserved_penalty (--unserved-penalty). If a "
            "road does link them, load a wider area."
        )
