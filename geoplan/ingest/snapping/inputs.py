"""Interpret the arguments that give places, each a table or a keyword, and snap their rows to the streets."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan._util.memo import Memo
from geoplan.errors import InputError
from geoplan.ingest.basemap.addresses import located_junctions, site_names
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.snapping.junctions import junction_names, sample_junctions
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.positions import Positions
from geoplan.ingest.snapping.projected import ProjectedStreets
from geoplan.ingest.snapping.rows import Snapped, Spots, find_spots, shared_spots, snapped_rows, whole_rows
from geoplan.ingest.tables.crs import LONLAT, degrees_as_metres, in_lonlat
from geoplan.ingest.tables.formats.layers import table_from_frame
from geoplan.ingest.tables.headings import matching
from geoplan.ingest.tables.locations import Locations, find_layout, read_locations
from geoplan.ingest.tables.lookup import looked_up
from geoplan.ingest.tables.numbers import NumberReader
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import Records, demand_records, site_records
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import Faults, Table, listed, quoted
from geoplan.ingest.tables.travel_headings import ROLES as TRAVEL_ROLES

DEMAND_WORDS = ("buildings", "all")
CANDIDATE_WORDS = ("auto", "all", "industrial")
BARE_SITE = {"opening_cost": np.nan, "capacity": np.nan, "status": "candidate"}


def keyword(source: object, words: tuple[str, ...]) -> str | None:
    return source.lower() if isinstance(source, str) and source.lower() in words else None


class Reader:
    """Reads a study's tables, and gathers the ``notes`` on them.

    Rows are snapped only if trips are ``routed``. With a travel table they need no coordinates.
    """

    def __init__(
        self, roads: RoadNetwork | None, options: TableOptions, max_snap: float, memo: Memo, *, routed: bool
    ) -> None:
        self.roads, self.max_snap = roads, max_snap
        # A travel table's "name" may be the site, while that of the candidates is still their name.
        roles = {heading: role for heading, role in options.columns.items() if role not in TRAVEL_ROLES}
        self.options, self.travel_options = replace(options, columns=roles), options
        self.other_headings: list[str] = []
        self.memo, self.routed = memo, routed
        self.notes: list[str] = []
        self._located: list[tuple[Table, Locations]] = []

    def afresh(self, *, routed: bool | None = None) -> "Reader":
        """For later tables, without this one's notes and spatial indices."""
        routed = self.routed if routed is None else routed
        return Reader(self.roads, self.travel_options, self.max_snap, Memo(self.memo), routed=routed)

    @cached_property
    def snapper(self) -> Snapper:
        assert self.roads is not None
        streets = self.roads._streets
        projected = self.memo.get("projection", (streets,), lambda: ProjectedStreets(streets))
        if projected.component.max() < 0:
            raise InputError(
                f"{self.roads._source} has no street that a vehicle can both reach and leave: its one-way "
                "streets never lead back. Load a wider area, or check the oneway values."
            )
        return Snapper(projected, self.max_snap)

    def near(self, lon: Floats, lat: Floats, margin: float) -> Mask:
        if self.roads is None:
            return (np.abs(lon) <= 180) & (np.abs(lat) <= 90)
        return self.snapper.projected.near(lon, lat, margin)

    def table(self, source: object, what: str, words: tuple[str, ...] = ()) -> Table:
        inputs = (replace(self.options, weight=None).settings(),)
        return self.memo.read(what, source, inputs, lambda: open_table(source, what, self.options, words))

    def snap(self, places: Locations, what: str, to_spread: Mask | None = None) -> Spots:
        if not self.routed:
            return whole_rows(places, Positions.unsnapped(len(places.x)), np.nan)
        projected = self.snapper.projected
        # Other speeds leave all of these as they were, and so do other weights for points.
        inputs = (projected.streets.shape_lonlat, projected.usable, projected.component, self.max_snap)
        shapes = (places.x, places.y, places.polygons, None if places.polygons is None else to_spread)
        return self.memo.get(
            f"snapped {what}", (inputs, shapes), lambda: find_spots(self.snapper, places, to_spread)
        )

    def demand(self, source: object, lookup: object = None) -> Records:
        word, weight = keyword(source, DEMAND_WORDS), self.options.weight
        if word is None:
            table = self.table(source, "demand", DEMAND_WORDS)
            records = demand_records(table, self.options, self.near, located=self.routed and lookup is None)
            if lookup is not None:
                places = self.table(lookup, "lookup")
                self.other_headings += places.headings
                records = looked_up(records, places, self.options, self.near)
            return self._noted(records)
        if lookup is not None:
            raise InputError(f'demand="{word}" has its own places. Leave out lookup (--lookup).')
        roads = self._roads_for("demand", word)
        if word == "all":
            if weight is not None:
                raise InputError(
                    'demand="all" gives every junction a weight of 1. Leave out weight (--weight).'
                )
            return self._junction_records(np.arange(len(roads._streets.junction_id)), weight=1.0)
        from geoplan.ingest.osm.land import buildings

        table = self._osm_table(roads, buildings, "building")
        return self._noted(demand_records(table, TableOptions(weight=weight or "floor_m2"), _anywhere))

    def snap_demand(self, records: Records) -> Spots:
        """A polygon that many rows share, such as a postcode's, is spread over its streets only once."""
        places, weights = records.locations, records.frame["weight"].to_numpy()
        if places.polygons is None or not self.routed:
            return self.snap(places, "demand")
        shape = [id(each) if each is not None else -row for row, each in enumerate(places.polygons)]
        zone = pd.factorize(np.array(shape))[0]
        first = np.unique(zone, return_index=True)[1]
        zones = replace(places, x=places.x[first], y=places.y[first], polygons=places.polygons[first])
        spots = self.snap(zones, "demand", np.bincount(zone, weights) > 0)
        return spots if len(first) == len(zone) else shared_spots(spots, zone, weights)

    def sites(self, table: Table, what: str, **how: bool) -> tuple[Records, Snapped]:
        """The sites as they were read, and snapped to the streets. ``how`` is for ``site_records``."""
        how = {"located": self.routed} | how
        records = self._noted(site_records(table, self.options, self.near, **how))
        return records, self._named(snapped_rows(records.frame, self.snap(records.locations, what)), "site")

    def candidates(self, source: object, area: shapely.Geometry | None) -> tuple[Records, Snapped]:
        """The same for candidates. Those that are "auto" are spread within the ``area``."""
        word = keyword(source, CANDIDATE_WORDS)
        if word is None:
            return self.sites(
                self.table(source, "candidates", CANDIDATE_WORDS), "candidates", with_competitors=True
            )
        roads, projected = self._roads_for("candidates", word), self.snapper.projected
        if word == "industrial":
            from geoplan.ingest.osm.land import industrial_land

            table = self._osm_table(roads, industrial_land, "area")
            records = self._noted(site_records(table, TableOptions(), _anywhere))
            land = snapped_rows(records.frame, self.snap(records.locations, "candidates"))
            return records, self._named(land, land.frame["kind"].replace("industrial", "industrial land"))
        junctions = np.flatnonzero(projected.component >= 0)
        if word == "auto":
            junctions = self.memo.get("auto", (projected, area), lambda: _sampled(projected, area))
        if not junctions.size and area is None:
            raise InputError(
                f"{roads._source} has only motorways, ramps, tunnels and bridges, on which no site can lie. "
                "Load the other streets too."
            )
        names: Any = ""
        if junctions.size:
            names = located_junctions(roads._basemap, junction_names(projected.streets, junctions), junctions)
        records = self._junction_records(junctions, name=names, **BARE_SITE)
        spots = whole_rows(records.locations, projected.junction_positions(junctions), 0.0)
        return records, snapped_rows(records.frame, spots)

    def area(self, source: object) -> shapely.Geometry:
        """The polygons of ``allowed`` as one shape in longitude and latitude."""
        is_shape = isinstance(source, shapely.Geometry)
        table = self.table(gpd.GeoSeries([source], crs=LONLAT) if is_shape else source, "allowed")
        remedy = "Give polygons, within which new sites must lie."
        if (layout := find_layout(table, self.options)) is None:
            raise InputError(f"There are no shapes in {table.name}. {remedy}")
        faults = Faults(table)
        found = read_locations(table, layout, self.options, NumberReader(table, faults, self.options.decimal))
        places = in_lonlat(found, self.options.crs, self.near, faults)
        polygons = np.full(len(places.x), None) if places.polygons is None else places.polygons
        faults.add(shapely.is_missing(polygons) & np.isfinite(places.x), "allowed has a point", remedy)
        faults.raise_any()
        self._located.append((table, places))
        return self.memo.get("area", (polygons,), lambda: shapely.union_all(polygons))

    def check_options_used(self) -> None:
        """Note the options that fit only some tables. A ``crs`` that fits none is an error."""
        options, read = self.travel_options, self._located
        ignored = [(table.name, places) for table, places in read if places.crs_ignored]
        if options.crs and ignored and not any(places.crs is options.crs for _, places in read):
            raise degrees_as_metres(*ignored[0], options.crs, "Leave out crs (--crs).")
        self.notes += [f"Read {name} as longitude and latitude, whatever crs says." for name, _ in ignored]
        # Not an error, since the name may be meant for a table of sites that comes later.
        headings = self.other_headings + [heading for table, _ in read for heading in table.headings]
        if unused := [quoted(name) for name in options.columns if not matching(headings, name)]:
            self.notes.append(
                f"Neither the demand nor the candidates have {listed(unused)}, named in columns (--columns)."
            )

    def _named(self, sites: Snapped, kind: Any) -> Snapped:
        if self.roads is None:
            return sites
        return replace(
            sites, frame=sites.frame.assign(name=site_names(self.roads._basemap, sites.frame, kind))
        )

    def _noted(self, records: Records) -> Records:
        self.notes += records.table.notes
        self._located.append((records.table, records.locations))
        return records

    def _roads_for(self, argument: str, word: str) -> RoadNetwork:
        if self.roads is None:
            raise InputError(f'{argument}="{word}" needs roads. Give them, or give a table as {argument}.')
        return self.roads

    def _junction_records(self, junctions: NDArray[Any], **columns: Any) -> Records:
        streets = self.snapper.projected.streets
        ids, (lon, lat) = streets.junction_id[junctions], streets.junction_lonlat[junctions].T
        return Records(
            table=Table(name="the network", cells=pd.DataFrame(), rows=ids, row_word="junction"),
            frame=pd.DataFrame({"id": ids, **columns}),
            locations=Locations(x=lon, y=lat),
        )

    def _osm_table(self, roads: RoadNetwork, read: Callable[..., gpd.GeoDataFrame], row_word: str) -> Table:
        def compute() -> Table:
            notes: list[str] = []
            features = read(roads, notes)
            table = table_from_frame("the OpenStreetMap data", features).noting(*notes)
            return replace(table, rows=features["id"].to_numpy(), row_word=row_word)

        return self.memo.get(f"mapped {row_word}", (roads._osm,), compute)


def _sampled(projected: ProjectedStreets, area: shapely.Geometry | None) -> NDArray[Any]:
    if area is None:
        return sample_junctions(projected)
    streets = projected.streets
    inside = shapely.intersects_xy(area, *streets.junction_lonlat.T)
    within = copy.copy(projected)
    within.usable = projected.usable & (inside[streets.tail] | inside[streets.head])
    junctions = sample_junctions(within)
    return np.compress(inside[junctions], junctions)


def _anywhere(lon: Floats, lat: Floats, margin: float) -> Mask:
    """OpenStreetMap's coordinates are never mixed up, however far from a road they are."""
    return np.ones(len(lon), bool)
