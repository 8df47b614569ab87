"""What the ``demand`` and ``candidates`` arguments may be, each as checked rows in longitude and latitude."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.errors import InputError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.snapping.ground import Ground
from geoplan.ingest.snapping.junctions import junction_names
from geoplan.ingest.snapping.rows import Joined
from geoplan.ingest.tables.frames import table_from_frame
from geoplan.ingest.tables.geography import degrees_as_metres
from geoplan.ingest.tables.headings import called
from geoplan.ingest.tables.locations import Locations
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import Records, demand_records, site_records
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import Table, listed, quoted

DEMAND_WORDS = ("buildings", "all")
CANDIDATE_WORDS = ("auto", "all", "industrial")


def keyword(source: object, words: tuple[str, ...]) -> str | None:
    return source.lower() if isinstance(source, str) and source.lower() in words else None


def read_demand(source: object, roads: RoadNetwork, ground: Ground, options: TableOptions) -> Records:
    word = keyword(source, DEMAND_WORDS)
    if word == "all":
        if options.weight is not None:
            raise InputError('demand="all" gives every junction a weight of 1. Leave out weight (--weight).')
        return _junction_records(ground, np.arange(len(ground.district)), weight=1.0)
    if word == "buildings":
        from geoplan.ingest.osm.land import buildings

        notes: list[str] = []
        table = _feature_table("the OpenStreetMap data", "building", buildings(roads, notes)).noting(*notes)
        return demand_records(table, TableOptions(weight=options.weight or "floor_m2"), _anywhere)
    table = open_table(source, "demand", options, _or_words(DEMAND_WORDS))
    return demand_records(table, options, ground.near)


def read_candidates(source: object, roads: RoadNetwork, ground: Ground, options: TableOptions) -> Records:
    """From a table or from industrial land. Junctions need no reading: see ``junction_sites``."""
    if keyword(source, CANDIDATE_WORDS) == "industrial":
        from geoplan.ingest.osm.land import industrial_land

        notes: list[str] = []
        table = _feature_table("the OpenStreetMap data", "area", industrial_land(roads, notes)).noting(*notes)
        return site_records(table, TableOptions(), _anywhere)
    table = open_table(source, "candidates", options, _or_words(CANDIDATE_WORDS))
    return site_records(table, options, ground.near)


def junction_sites(ground: Ground, junctions: NDArray[Any]) -> Records:
    names = junction_names(ground.streets, junctions)
    return _junction_records(
        ground, junctions, name=names, opening_cost=np.nan, capacity=np.nan, status="candidate"
    )


def named_by_street(ground: Ground, land: Joined) -> Joined:
    """Land that has no name of its own is called "Warehouse by Mill Lane", where its street has one."""
    frame, labels = land.frame, ground.streets.labels
    street = pd.Series(labels["name"][land.spots.street] if "name" in labels else None, frame.index, object)
    nameless = (frame["name"] == frame["id"]) & street.notna() & land.on_road
    kind = frame["kind"].replace("industrial", "industrial land").str.capitalize()
    return Joined(
        frame.assign(name=frame["name"].mask(nameless, kind + " by " + street.map(str))), land.spots
    )


def check_options_used(options: TableOptions, read: Sequence[Records]) -> list[str]:
    """Notes on options that fit only some tables. A ``crs`` that fits none is an error."""
    overruled = [records for records in read if records.locations.overruled]
    if options.crs and overruled and not any(records.locations.crs is options.crs for records in read):
        first = overruled[0]
        raise degrees_as_metres(first.table.name, first.locations, options.crs, "Leave out crs (--crs).")
    notes = [f"Read {each.table.name} as longitude and latitude, whatever crs says." for each in overruled]
    # Not an error, since the name may be meant for a table of sites that comes later.
    headings = [heading for records in read for heading in records.table.headings]
    if unused := [quoted(name) for name in options.columns if not called(headings, name)]:
        notes.append(
            f"Neither the demand nor the candidates have {listed(unused)}, named in columns (--columns)."
        )
    return notes


def _junction_records(ground: Ground, junctions: NDArray[Any], **columns: Any) -> Records:
    ids, (lon, lat) = ground.streets.junction_id[junctions], ground.streets.junction_lonlat[junctions].T
    return Records(
        table=Table(name="the network", cells=pd.DataFrame(), rows=ids, row_word="junction"),
        frame=pd.DataFrame({"id": ids, **columns}),
        locations=Locations(x=lon, y=lat),
    )


def _feature_table(name: str, row_word: str, features: gpd.GeoDataFrame) -> Table:
    return replace(table_from_frame(name, features), rows=features["id"].to_numpy(), row_word=row_word)


def _anywhere(lon: Floats, lat: Floats, margin: float) -> Mask:
    """OpenStreetMap's coordinates are never mixed up, however far from a road they are."""
    return np.ones(len(lon), bool)


def _or_words(words: tuple[str, ...]) -> str:
    return ", or " + " or ".join(f'"{word}"' for word in words)
