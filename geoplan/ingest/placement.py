"""Read demand and candidates, snap them to the streets, and split the graph there. Start at `place`."""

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
from geoplan.ingest.snapping.inputs import (
    CANDIDATE_WORDS,
    DEMAND_WORDS,
    check_options_used,
    keyword,
    listed_by_id,
    read_candidates,
    read_demand,
    with_given_sites,
)
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.positions import Positions, SplitGraph, nodes_at, split_at
from geoplan.ingest.snapping.projected import ProjectedStreets
from geoplan.ingest.snapping.rows import Snapped, cite_far, snap_as_points, snap_demand
from geoplan.ingest.tables.locations import find_layout
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import Records, site_records
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import listed, quoted

OFF_ROAD = "farther than max_snap from a usable road"
_REMEDY = "Check the coordinates and their crs, load roads for a wider area, or raise max_snap (--max-snap)."
# A row so near a cut-off street, and yet so far from the street that it snapped to, may have crossed water.
_BESIDE_M, _LONG_SNAP_M = 50.0, 200.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Placed:
    """Rows on the roads. Each is at a ``node`` of the graph, ``fraction`` of the way along ``street``."""

    frame: gpd.GeoDataFrame
    node: Indices
    street: Indices
    fraction: Floats

    def snapped(self) -> Snapped:
        return Snapped(self.frame, Positions(self.street, self.fraction))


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
        snapper = Snapper(_project(roads), max_snap)
        demand_rows = read_demand(demand, roads, snapper.projected, options)
        site_rows, sites = read_candidates(candidates, roads, snapper, options)
        notes = [*demand_rows.table.notes, *site_rows.table.notes]
        notes += check_options_used(options, [demand_rows, site_rows])
        clients = _clients(snapper, demand_rows, notes)
        _check_sites(snapper, site_rows, sites, notes)
        served, usable = clients.take(clients.on_road), sites.take(sites.on_road)
        notes += _component_note(snapper.projected, served, usable)
        settings = {
            "demand": keyword(demand, DEMAND_WORDS) or demand_rows.table.name,
            "candidates": keyword(candidates, CANDIDATE_WORDS) or site_rows.table.name,
            "weight": weight or demand_rows.weight_heading,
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
    snapper = Snapper(_project(roads), placement.settings["max_snap"])
    records = site_records(table, options, snapper.projected.near, with_status=False)
    given = snap_as_points(snapper, records)
    if not given.on_road.all():
        where = cite_far(snapper, records, ~given.on_road)
        raise InputError(f"In {table.name}, the site is {_too_far(snapper)} in {where}. {_REMEDY}")
    every, notes = with_given_sites(snapper.projected, placement.candidates.snapped(), given, records)
    widened = replace(
        placement,
        **_on_one_graph(roads._streets, placement.demand.snapped(), every),
        notes=(*placement.notes, *records.table.notes, *notes),
    )
    return widened, np.arange(len(every.frame) - len(given.frame), len(every.frame), dtype=np.int32)


def _project(roads: RoadNetwork) -> ProjectedStreets:
    projected = ProjectedStreets(roads._streets)
    if projected.component.max() < 0:
        raise InputError(
            f"{roads._source} has no street that a vehicle can both reach and leave: its one-way streets "
            "never lead back. Load a wider area, or check the oneway values."
        )
    return projected


def _clients(snapper: Snapper, demand_rows: Records, notes: list[str]) -> Snapped:
    clients, row = snap_demand(snapper, demand_rows)
    notes += _long_snap_note(snapper, demand_rows, clients, row)
    if clients.on_road.all():
        return clients
    weights, name = clients.frame["weight"].to_numpy(), demand_rows.table.name
    where = cite_far(snapper, demand_rows, np.bincount(row, ~clients.on_road) > 0)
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


def _check_sites(snapper: Snapper, site_rows: Records, sites: Snapped, notes: list[str]) -> None:
    far, name, status = ~sites.on_road, site_rows.table.name, sites.frame["status"].to_numpy()
    notes += _long_snap_note(snapper, site_rows, sites, np.arange(len(far)))
    if far.all():
        where = cite_far(snapper, site_rows, far)
        raise InputError(
            f"No candidate in {name} lies near the roads: each is {_too_far(snapper)}, in {where}. {_REMEDY}"
        )
    if (needed := far & (status == "required")).any():
        where = cite_far(snapper, site_rows, needed)
        raise InputError(f"In {name}, a required site is {_too_far(snapper)} in {where}. {_REMEDY}")
    if (dropped := far & (status != "excluded")).any():
        ids = listed([quoted(site) for site in sites.frame["id"][dropped]])
        notes.append(
            f"Left out {counted(int(dropped.sum()), 'candidate')} of {name} ({ids}) for being "
            f"{_too_far(snapper)}, in {cite_far(snapper, site_rows, dropped)}. {_REMEDY}"
        )


def _long_snap_note(snapper: Snapper, records: Records, rows: Snapped, row: NDArray[Any]) -> list[str]:
    """Warns of rows that snapped far past a cut-off street. ``row`` maps ``rows`` to ``records``."""
    projected, places = snapper.projected, records.locations
    far = row[rows.on_road & (rows.frame["snap_m"].to_numpy() > _LONG_SNAP_M)]
    bypassed = np.zeros(len(places.x), bool)
    bypassed[far] = projected.by_cut_off_street(projected.project(places.x[far], places.y[far]), _BESIDE_M)
    if not bypassed.any():
        return []
    return [
        f"In {records.table.name}, the street beside {cite_far(snapper, records, bypassed)} has no way to "
        "the other roads and back, so the nearest usable street was joined instead. That stretch is not "
        "costed. To leave such places out, lower max_snap (--max-snap)."
    ]


def _too_far(snapper: Snapper) -> str:
    return f"more than {snapper.max_snap:,g} m from a usable road"


def _component_note(projected: ProjectedStreets, clients: Snapped, sites: Snapped) -> list[str]:
    """Says why a plan may put a site where there is little demand."""
    component = projected.component_of(clients.positions)
    has_site = np.isin(component, projected.component_of(sites.positions))
    weights = np.bincount(component, clients.frame["weight"].to_numpy() * has_site)
    if (count := np.count_nonzero(weights)) < 2:
        return []
    return [
        f"The demand lies on {count:,} road networks with no way there and back between them, such as "
        f"islands; a weight of {figure(weights.sum() - weights.max())} is off the main one. Serving more "
        "demand comes before cost, so each may take a site of its own. To weigh that against its cost, set "
        "unserved_penalty (--unserved-penalty). If a road does link them, load a wider area."
    ]


def _on_one_graph(streets: Streets, clients: Snapped, sites: Snapped) -> dict[str, Any]:
    node, cuts = nodes_at(streets, Positions.concat([clients.positions, sites.positions]))
    demand, candidates = (
        Placed(frame=rows.frame, node=nodes, street=rows.positions.street, fraction=rows.positions.fraction)
        for rows, nodes in zip((clients, sites), np.split(node, [len(clients.frame)]), strict=True)
    )
    return {"graph": split_at(streets, cuts), "demand": demand, "candidates": candidates}
