"""Demand and candidates put on the roads: `place` reads them, joins them to streets and splits the graph."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import number
from geoplan._util.progress import stage
from geoplan._util.text import counted, figure
from geoplan.errors import InputError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.snapping.given import listed_by_id, merged
from geoplan.ingest.snapping.ground import Ground
from geoplan.ingest.snapping.inputs import (
    CANDIDATE_WORDS,
    DEMAND_WORDS,
    check_options_used,
    junction_sites,
    keyword,
    named_by_street,
    read_candidates,
    read_demand,
)
from geoplan.ingest.snapping.junctions import well_spread
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.rows import Joined, cite_far, join_spreading, join_whole, joined
from geoplan.ingest.snapping.spots import SplitGraph, Spots, nodes_at, split_at
from geoplan.ingest.tables.locations import find_layout
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import Records, site_records
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import listed, quoted

OFF_ROAD = "farther than max_snap from a usable road"
_REMEDY = "Check the coordinates and their crs, load roads for a wider area, or raise max_snap (--max-snap)."
# A row so near a cut-off street, and yet so far from the street that it joined, may have crossed water.
_BESIDE_M, _LEAP_M = 50.0, 200.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Placed:
    """Rows on the roads. Each is at a ``node`` of the graph, ``fraction`` of the way along ``street``."""

    frame: gpd.GeoDataFrame
    node: Indices
    street: Indices
    fraction: Floats

    def joined(self) -> Joined:
        return Joined(self.frame, Spots(self.street, self.fraction))


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement:
    """A study's rows on its roads. Frames hold points in longitude and latitude, and the user's columns.

    Attributes
    ----------
    demand
        ``id``, ``weight`` and ``snap_m``, for each point and each piece of a polygon.
    candidates
        ``id``, ``name``, ``opening_cost`` and ``capacity`` (NaN if not given), ``status`` and ``snap_m``.
    off_road, off_road_sites
        The demand (``id``, ``weight``, ``reason``) and the candidates' ids that are too far from a road.
    settings
        The arguments, as JSON values.
    """

    graph: SplitGraph
    demand: Placed
    candidates: Placed
    off_road: gpd.GeoDataFrame
    off_road_sites: tuple[Any, ...]
    options: TableOptions
    settings: Mapping[str, Any]
    notes: tuple[str, ...]


def place(
    roads: RoadNetwork,
    *,
    demand: Any,
    candidates: Any = "auto",
    weight: str | None = None,
    crs: Any = None,
    max_snap: float = 1000.0,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Placement:
    """The arguments are those of `Study`."""
    options = TableOptions.checked(
        weight=weight, crs=crs, columns=columns, encoding=encoding, decimal=decimal
    )
    max_snap = number("max_snap", max_snap)
    with stage("Placing demand and candidates"):
        snapper = Snapper(_ground(roads), max_snap)
        orders = read_demand(demand, roads, snapper.ground, options)
        lots, sites = _sites(candidates, roads, snapper, options)
        notes = [*orders.table.notes, *lots.table.notes, *check_options_used(options, [orders, lots])]
        clients = _clients(snapper, orders, notes)
        _check_sites(snapper, lots, sites, notes)
        served, usable = clients.take(clients.on_road), sites.take(sites.on_road)
        notes += _district_note(snapper.ground, served, usable)
        settings = {
            "demand": keyword(demand, DEMAND_WORDS) or orders.table.name,
            "candidates": keyword(candidates, CANDIDATE_WORDS) or lots.table.name,
            "weight": weight or orders.weight_heading,
            "max_snap": max_snap,
        }
        return Placement(
            **_on_one_graph(roads._streets, served, usable),
            off_road=clients.take(~clients.on_road).frame.drop(columns="snap_m").assign(reason=OFF_ROAD),
            off_road_sites=tuple(sites.frame["id"][~sites.on_road]),
            options=options,
            settings=options.settings() | settings,
            notes=tuple(dict.fromkeys(notes)),
        )


def with_sites(placement: Placement, roads: RoadNetwork, sites: Any) -> tuple[Placement, Indices]:
    """A placement that has the rows of a table among its candidates, and their positions there."""
    options = placement.options
    table = open_table(sites, "sites", options)
    if find_layout(table, options) is None:
        return placement, listed_by_id(table, placement.candidates.frame, options)
    snapper = Snapper(_ground(roads), placement.settings["max_snap"])
    records = site_records(table, options, snapper.ground.near, with_status=False)
    given = join_whole(snapper, records)
    if not given.on_road.all():
        where = cite_far(snapper, records, ~given.on_road)
        raise InputError(f"In {table.name}, the site is {_too_far(snapper)} in {where}. {_REMEDY}")
    every, notes = merged(snapper.ground, placement.candidates.joined(), given, records)
    widened = replace(
        placement,
        **_on_one_graph(roads._streets, placement.demand.joined(), every),
        notes=(*placement.notes, *records.table.notes, *notes),
    )
    return widened, np.arange(len(every.frame) - len(given.frame), len(every.frame), dtype=np.int32)


def _ground(roads: RoadNetwork) -> Ground:
    ground = Ground(roads._streets)
    if ground.district.max() < 0:
        raise InputError(
            f"{roads._source} has no street that a vehicle can both reach and leave: its one-way streets "
            "never lead back. Load a wider area, or check the oneway values."
        )
    return ground


def _sites(
    source: Any, roads: RoadNetwork, snapper: Snapper, options: TableOptions
) -> tuple[Records, Joined]:
    ground, word = snapper.ground, keyword(source, CANDIDATE_WORDS)
    if word not in ("auto", "all"):
        lots = read_candidates(source, roads, ground, options)
        sites = join_whole(snapper, lots)
        return lots, named_by_street(ground, sites) if word == "industrial" else sites
    junctions = well_spread(ground) if word == "auto" else np.flatnonzero(ground.district >= 0)
    if not junctions.size:
        raise InputError(
            f"{roads._source} has only motorways, ramps, tunnels and bridges, on which no site can lie. Load "
            "the other streets too."
        )
    lots = junction_sites(ground, junctions)
    return lots, joined(lots.frame, lots.locations.x, lots.locations.y, ground.junction_spots(junctions), 0.0)


def _clients(snapper: Snapper, orders: Records, notes: list[str]) -> Joined:
    clients, row = join_spreading(snapper, orders)
    notes += _leap_note(snapper, orders, clients, row)
    if clients.on_road.all():
        return clients
    weights, name = clients.frame["weight"].to_numpy(), orders.table.name
    where = cite_far(snapper, orders, np.bincount(row, ~clients.on_road) > 0)
    if not weights[clients.on_road].any():
        raise InputError(
            f"No demand in {name} lies near the roads: it is {_too_far(snapper)} in {where}. {_REMEDY}"
        )
    if lost := weights[~clients.on_road].sum():
        notes.append(
            f"In {name}, a weight of {figure(lost)} out of {figure(weights.sum())} is unserved because it is "
            f"{_too_far(snapper)}, in {where}. {_REMEDY}"
        )
    return clients


def _check_sites(snapper: Snapper, lots: Records, sites: Joined, notes: list[str]) -> None:
    far, name, status = ~sites.on_road, lots.table.name, sites.frame["status"].to_numpy()
    notes += _leap_note(snapper, lots, sites, np.arange(len(far)))
    if far.all():
        where = cite_far(snapper, lots, far)
        raise InputError(
            f"No candidate in {name} lies near the roads: each is {_too_far(snapper)}, in {where}. {_REMEDY}"
        )
    if (needed := far & (status == "required")).any():
        where = cite_far(snapper, lots, needed)
        raise InputError(f"In {name}, a required site is {_too_far(snapper)} in {where}. {_REMEDY}")
    if (dropped := far & (status != "excluded")).any():
        ids = listed([quoted(site) for site in sites.frame["id"][dropped]])
        notes.append(
            f"Left out {counted(int(dropped.sum()), 'candidate')} of {name} ({ids}) for being "
            f"{_too_far(snapper)}, in {cite_far(snapper, lots, dropped)}. {_REMEDY}"
        )


def _leap_note(snapper: Snapper, records: Records, rows: Joined, row: NDArray[Any]) -> list[str]:
    """``row`` says which of the records each of ``rows`` comes from."""
    ground, places = snapper.ground, records.locations
    far = row[rows.on_road & (rows.frame["snap_m"].to_numpy() > _LEAP_M)]
    leapt = np.zeros(len(places.x), bool)
    leapt[far] = ground.by_cut_off_street(ground.project(places.x[far], places.y[far]), _BESIDE_M)
    if not leapt.any():
        return []
    return [
        f"In {records.table.name}, the street beside {cite_far(snapper, records, leapt)} has no way to the "
        "other roads and back, so the nearest usable street was joined instead. That stretch is not costed. "
        "To leave such places out, lower max_snap (--max-snap)."
    ]


def _too_far(snapper: Snapper) -> str:
    return f"more than {snapper.max_snap:,g} m from a usable road"


def _district_note(ground: Ground, clients: Joined, sites: Joined) -> list[str]:
    """Says why a plan may put a site where there is little demand."""
    district = ground.district_of(clients.spots)
    has_site = np.isin(district, ground.district_of(sites.spots))
    weights = np.bincount(district, clients.frame["weight"].to_numpy() * has_site)
    if (count := np.count_nonzero(weights)) < 2:
        return []
    return [
        f"The demand lies on {count:,} road networks with no way there and back between them, such as "
        f"islands; a weight of {figure(weights.sum() - weights.max())} is off the main one. Serving more "
        "demand comes before cost, so each may take a site of its own. To weigh that against its cost, set "
        "unserved_penalty (--unserved-penalty). If a road does link them, load a wider area."
    ]


def _on_one_graph(streets: Streets, clients: Joined, sites: Joined) -> dict[str, Any]:
    node, cuts = nodes_at(streets, Spots.joined([clients.spots, sites.spots]))
    demand, candidates = (
        Placed(frame=rows.frame, node=nodes, street=rows.spots.street, fraction=rows.spots.fraction)
        for rows, nodes in zip((clients, sites), np.split(node, [len(clients.frame)]), strict=True)
    )
    return {"graph": split_at(streets, cuts), "demand": demand, "candidates": candidates}
