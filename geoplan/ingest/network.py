"""The road network: junctions and the streets between them, as arrays."""

from __future__ import annotations

import copy
import html
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoplan._util.files import user_path
from geoplan.ingest.basemap import Basemap
from geoplan.ingest.roads.profiles import checked_speed_factor
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.roads.zones import Zones, in_zones

if TYPE_CHECKING:
    import geopandas as gpd
    import networkx as nx

    from geoplan.ingest.osm.source import OsmSource


class RoadNetwork:
    """A city's roads, with the direction, length and travel time of each street.

    Made by `load_network` or `download_network`.
    """

    def __init__(
        self,
        streets: Streets,
        *,
        source: str,
        settings: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
        osm: OsmSource | None = None,
        saved_basemap: str | None = None,
    ) -> None:
        self._streets = streets
        self._source = source
        self._settings = {"profile": "drive", **(settings or {})}
        self._notes = tuple(notes)
        self._osm = osm
        self._basemap = Basemap(streets, osm.file if osm and saved_basemap is None else saved_basemap)
        self._zones: Zones | None = None
        self._inputs: tuple[Path, ...] = ()
        # What the source gave, before zones and speed_factor, either of which a study may replace.
        self._unchanged = streets, self._notes

    def _changed(self, *, zones: Any = None, speed_factor: float | None = None) -> RoadNetwork:
        """The network as it would have been loaded with these arguments. None keeps what it has."""
        changed, (streets, notes), more_notes = copy.copy(self), self._unchanged, list[str]()
        changed._settings = settings = dict(self._settings)
        if speed_factor is not None:
            settings["speed_factor"] = checked_speed_factor(speed_factor)
        if zones is not None:
            changed._zones = zones if isinstance(zones, Zones) else Zones.read(zones)
        if changed._zones:
            streets = in_zones(streets, changed._zones, more_notes)
            settings["zones"], changed._inputs = changed._zones.name, changed._zones.files
        factor = settings.get("speed_factor", 1)
        changed._streets = streets if factor == 1 else streets.at_speed(factor)
        changed._notes = (*notes, *more_notes)
        return changed

    def to_geodataframes(self) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
        """The junctions and the directed edges, laid out as by ``osmnx.graph_to_gdfs``.

        ``length`` is in metres and ``travel_time`` in seconds. A two-way street gives two edges.
        """
        from geoplan.ingest.saving import edge_frame, node_frame

        return node_frame(self._streets), edge_frame(self._streets, self._settings)

    def to_osmnx(self) -> nx.MultiDiGraph:
        """The network as an OSMnx graph, with ``length`` in metres and ``travel_time`` in seconds.

        A graph cannot hold turn restrictions or barriers, so NetworkX's routes ignore them. They are kept in
        the edges' ``geoplan_turns``, from which `load_network` restores them.
        """
        from geoplan.ingest.saving import osmnx_graph

        return osmnx_graph(*self.to_geodataframes())

    def save(self, path: str | os.PathLike[str], *, features: bool = False) -> None:
        """Write a file that `load_network` reopens with the same trips.

        Parameters
        ----------
        path
            Its ending chooses the format. ``.osm.pbf`` (or ``.osm``, ``.osm.gz``, ``.osm.bz2``) needs a
            network made from OpenStreetMap data, and serves every profile. ``.gpkg``, ``.parquet`` and
            ``.graphml`` take any network, and hold this profile's streets and times.
        features
            Also write buildings and industrial land, for ``demand="buildings"`` and
            ``candidates="industrial"``. OpenStreetMap formats only.
        """
        from geoplan.ingest.saving import save_network

        settings = self._settings | {"zones": self._zones and self._zones.as_json()}
        save_network(
            user_path(path), self._streets, self._osm, self._basemap, self._source, settings, features
        )

    def __repr__(self) -> str:
        streets = self._streets
        return (
            f"<RoadNetwork of {self._source}: {len(streets.junction_id):,} junctions, "
            f"{len(streets.km):,} streets, {streets.km.sum():,.1f} km, profile {self._settings['profile']}>"
        )

    def _repr_html_(self) -> str:
        streets = self._streets
        (west, south), (east, north) = streets.shape_lonlat.min(axis=0), streets.shape_lonlat.max(axis=0)
        facts = [
            ("Source", self._source),
            ("Profile", self._settings["profile"]),
            ("Junctions", f"{len(streets.junction_id):,}"),
            ("Streets", f"{len(streets.km):,}, of which {streets.one_way().mean():.0%} one-way"),
            ("Length", f"{streets.km.sum():,.1f} km"),
            ("West, south, east, north", f"{west:.4f}, {south:.4f}, {east:.4f}, {north:.4f}"),
            *(("Note", note) for note in self._notes),
        ]
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in facts
        )
        # The classes keep a notebook from typesetting "$a$" in a file name.
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>Road network</caption>{rows}</table>'
