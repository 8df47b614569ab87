"""Interpret the ``demand``, ``candidates`` and ``sites`` arguments: a table, a keyword or a list of ids."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan.errors import InputError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.snapping.junctions import junction_names, sample_junctions
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.positions import Positions
from geoplan.ingest.snapping.projected import ProjectedStreets
from geoplan.ingest.snapping.rows import Snapped, snap_as_points, snapped_rows
from geoplan.ingest.tables.crs import degrees_as_metres
from geoplan.ingest.tables.headings import heading_for, matching
from geoplan.ingest.tables.layers import table_from_frame
from geoplan.ingest.tables.locations import Locations, no_coordinates
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import Records, check_site_ids, demand_records, site_records
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import Faults, Table, as_text, listed, quoted

DEMAND_WORDS = ("buildings", "all")
CANDIDATE_WORDS = ("auto", "all", "industrial")
# Two tables may locate one site at its gate and at its middle.
_SAME_SITE_M = 100.0


def keyword(source: object, words: tuple[str, ...]) -> str | None:
    return source.lower() if isinstance(source, str) and source.lower() in words else None


def read_demand(
    source: object, roads: RoadNetwork, projected: ProjectedStreets, options: TableOptions
) -> Records:
    word = keyword(source, DEMAND_WORDS)
    if word == "all":
        if options.weight is not None:
            raise InputError('demand="all" gives every junction a weight of 1. Leave out weight (--weight).')
        return _junction_records(projected, np.arange(len(projected.component)), weight=1.0)
    if word == "buildings":
        from geoplan.ingest.osm.land import buildings

        table = _osm_table(roads, buildings, "building")
        return demand_records(table, TableOptions(weight=options.weight or "floor_m2"), _anywhere)
    table = open_table(source, "demand", options, DEMAND_WORDS)
    return demand_records(table, options, projected.near)


def read_candidates(
    source: object, roads: RoadNetwork, snapper: Snapper, options: TableOptions
) -> tuple[Records, Snapped]:
    """The candidates as they were read, and snapped to the streets."""
    projected, word = snapper.projected, keyword(source, CANDIDATE_WORDS)
    if word is None:
        table = open_table(source, "candidates", options, CANDIDATE_WORDS)
        records = site_records(table, options, projected.near)
        return records, snap_as_points(snapper, records)
    if word == "industrial":
        from geoplan.ingest.osm.land import industrial_land

        records = site_records(_osm_table(roads, industrial_land, "area"), TableOptions(), _anywhere)
        return records, _named_by_street(projected, snap_as_points(snapper, records))
    junctions = sample_junctions(projected) if word == "auto" else np.flatnonzero(projected.component >= 0)
    if not junctions.size:
        raise InputError(
            f"{roads._source} has only motorways, ramps, tunnels and bridges, on which no site can lie. Load "
            "the other streets too."
        )
    names = junction_names(projected.streets, junctions)
    records = _junction_records(
        projected, junctions, name=names, opening_cost=np.nan, capacity=np.nan, status="candidate"
    )
    lon, lat = records.locations.x, records.locations.y
    return records, snapped_rows(records.frame, lon, lat, projected.junction_positions(junctions), 0.0)


def _named_by_street(projected: ProjectedStreets, land: Snapped) -> Snapped:
    """Land that has no name of its own is called "Warehouse by Mill Lane", where its street has one."""
    frame, labels = land.frame, projected.streets.labels
    street = pd.Series(
        labels["name"][land.positions.street] if "name" in labels else None, frame.index, object
    )
    nameless = (frame["name"] == frame["id"]) & street.notna() & land.on_road
    kind = frame["kind"].replace("industrial", "industrial land").str.capitalize()
    return Snapped(
        frame.assign(name=frame["name"].mask(nameless, kind + " by " + street.map(str))), land.positions
    )


def check_options_used(options: TableOptions, read: Sequence[Records]) -> list[str]:
    """Notes on options that fit only some tables. A ``crs`` that fits none is an error."""
    crs_ignored = [records for records in read if records.locations.crs_ignored]
    if options.crs and crs_ignored and not any(records.locations.crs is options.crs for records in read):
        first = crs_ignored[0]
        raise degrees_as_metres(first.table.name, first.locations, options.crs, "Leave out crs (--crs).")
    notes = [f"Read {each.table.name} as longitude and latitude, whatever crs says." for each in crs_ignored]
    # Not an error, since the name may be meant for a table of sites that comes later.
    headings = [heading for records in read for heading in records.table.headings]
    if unused := [quoted(name) for name in options.columns if not matching(headings, name)]:
        notes.append(
            f"Neither the demand nor the candidates have {listed(unused)}, named in columns (--columns)."
        )
    return notes


def _junction_records(projected: ProjectedStreets, junctions: NDArray[Any], **columns: Any) -> Records:
    ids, (lon, lat) = projected.streets.junction_id[junctions], projected.streets.junction_lonlat[junctions].T
    return Records(
        table=Table(name="the network", cells=pd.DataFrame(), rows=ids, row_word="junction"),
        frame=pd.DataFrame({"id": ids, **columns}),
        locations=Locations(x=lon, y=lat),
    )


def _osm_table(roads: RoadNetwork, read: Callable[..., gpd.GeoDataFrame], row_word: str) -> Table:
    notes: list[str] = []
    features = read(roads, notes)
    table = table_from_frame("the OpenStreetMap data", features).noting(*notes)
    return replace(table, rows=features["id"].to_numpy(), row_word=row_word)


def _anywhere(lon: Floats, lat: Floats, margin: float) -> Mask:
    """OpenStreetMap's coordinates are never mixed up, however far from a road they are."""
    return np.ones(len(lon), bool)


def listed_by_id(table: Table, candidates: pd.DataFrame, options: TableOptions) -> Indices:
    """The candidates that a table without coordinates names."""
    heading = heading_for(table, "id", options)
    if heading is None:
        raise no_coordinates(table)
    ids, faults = table.cells[heading], Faults(table)
    check_site_ids(ids, faults)
    faults.raise_any()
    positions = _find_ids(ids, candidates)
    faults.add(positions < 0, "the id is no candidate's", "Correct it, or add lat and lon columns.", ids)
    faults.raise_any()
    return positions


def with_given_sites(
    projected: ProjectedStreets, candidates: Snapped, given: Snapped, records: Records
) -> tuple[Snapped, list[str]]:
    """The candidates and then the given sites, each of which takes the place of a candidate with its id.

    If both lie in one place they are one site, and the candidate fills in what the given row does not say.
    """
    known, sites = candidates.frame, given.frame
    if records.numbered:
        # Row numbers would pass for the ids of candidates, and for those of other tables.
        ids = "site " + pd.Series(np.arange(1, len(sites) + 1)).astype("str")
        sites = sites.assign(id=ids, name=sites["name"].mask(sites["name"] == as_text(sites["id"]), ids))
    match = _find_ids(sites["id"], known)
    matched = known.iloc[match].reset_index(drop=True)
    here, there = (
        projected.project(f.geometry.x.to_numpy(), f.geometry.y.to_numpy()) for f in (sites, matched)
    )
    same = (match >= 0) & (np.hypot(*(here - there).T) <= _SAME_SITE_M)
    kept = candidates.take(~np.isin(np.arange(len(known)), match))
    frame = pd.concat([kept.frame, _completed(sites, matched, same)], ignore_index=True)
    if not same.all() and known["id"].dtype != sites["id"].dtype:
        frame["id"] = frame["id"].astype("str")
    moved = [quoted(site) for site in sites["id"][(match >= 0) & ~same]]
    note = (
        f"{records.table.name} and the candidates use the same id for different places: {listed(moved)}. The "
        "sites were costed where the former puts them. To compare plans, give them ids of their own."
    )
    notes = [note[0].upper() + note[1:]] if moved else []
    return Snapped(frame, Positions.concat([kept.positions, given.positions])), notes


def _find_ids(ids: pd.Series, candidates: pd.DataFrame) -> Indices:
    positions: Indices = pd.Index(as_text(candidates["id"])).get_indexer(as_text(ids)).astype(np.int32)
    return positions


def _completed(sites: pd.DataFrame, matched: pd.DataFrame, same: np.ndarray) -> pd.DataFrame:
    if not same.any():
        return sites
    filled = {
        heading: matched[heading].where(same) for heading in matched.columns if heading not in sites.columns
    }
    for heading in ("opening_cost", "capacity"):
        filled[heading] = sites[heading].fillna(matched[heading].where(same))
    filled["name"] = sites["name"].mask(same & (sites["name"] == as_text(sites["id"])), matched["name"])
    return sites.assign(**filled, id=matched["id"] if same.all() else sites["id"])
