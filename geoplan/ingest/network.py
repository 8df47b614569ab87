"""The road network: junctions and the streets between them, as arrays."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from geoplan.arrays import Floats, Indices, Mask, Offsets
from geoplan.ingest.roads.area import projection_around
from geoplan.ingest.roads.paths import user_path

if TYPE_CHECKING:
    import geopandas as gpd
    import networkx as nx

    from geoplan.ingest.roads.osm_source import OsmSource


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Streets:
    """Junctions and streets. A two-way street is stored once; loops and parallel streets occur.

    Attributes
    ----------
    junction_id, junction_lonlat
        The source's id and the (n, 2) place of each junction.
    tail, head
        The junctions at each street's start and end.
    forward_minutes, backward_minutes
        From tail to head and back; ``inf`` where that direction is closed.
    road_class
        The OSM ``highway`` value, or "road" where there is none.
    snappable
        False for motorways, ramps, tunnels and bridges.
    shape_lonlat, shape_start
        Street s runs through ``shape_lonlat[shape_start[s]:shape_start[s + 1]]``, both ends included.
    labels
        Columns that only exports use: ``osmid``, ``name``, ``bridge`` and ``tunnel``, where known.
    """

    junction_id: NDArray[Any]
    junction_lonlat: Floats
    tail: Indices
    head: Indices
    km: Floats
    forward_minutes: Floats
    backward_minutes: Floats
    road_class: NDArray[Any]
    snappable: Mask
    shape_lonlat: Floats
    shape_start: Offsets
    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def lines(self) -> NDArray[Any]:
        """Each street as a shapely line in longitude and latitude, from tail to head."""
        lines: NDArray[Any] = shapely.from_ragged_array(
            shapely.GeometryType.LINESTRING, self.shape_lonlat, (self.shape_start,)
        )
        return lines

    def local_projection(self) -> pyproj.Transformer:
        """From longitude and latitude to metres, true to scale near the network."""
        return self._projection

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        return projection_around(self.junction_lonlat)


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
        notes: tuple[str, ...] = (),
        osm: OsmSource | None = None,
    ) -> None:
        self._streets = streets
        self._source = source
        self._settings = {"profile": "drive", **(settings or {})}
        self._notes = notes
        self._osm = osm

    def to_geodataframes(self) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
        """The junctions and the directed edges, laid out as by ``osmnx.graph_to_gdfs``.

        ``length`` is in metres and ``travel_time`` in seconds. A two-way street gives two edges.
        """
        from geoplan.ingest.roads.export import edge_frame, node_frame

        return node_frame(self._streets), edge_frame(self._streets, self._settings)

    def to_osmnx(self) -> nx.MultiDiGraph:
        """The network as an OSMnx graph, with ``length`` in metres and ``travel_time`` in seconds."""
        from geoplan.ingest.roads.export import osmnx_graph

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
        from geoplan.ingest.roads.saving import save_network

        save_network(self, user_path(path), features=features)

    def __repr__(self) -> str:
        streets = self._streets
        return (
            f"<RoadNetwork of {self._source}: {len(streets.junction_id):,} junctions, "
            f"{len(streets.km):,} streets, {streets.km.sum():,.1f} km, profile {self._settings['profile']}>"
        )

    def _repr_html_(self) -> str:
        facts = [*self._facts().items(), *(("Note", note) for note in self._notes)]
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in facts
        )
        # The classes keep a notebook from typesetting "$a$" in a file name.
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>Road network</caption>{rows}</table>'

    def _facts(self) -> dict[str, str]:
        streets = self._streets
        one_way = np.isinf(streets.forward_minutes) | np.isinf(streets.backward_minutes)
        (west, south), (east, north) = streets.shape_lonlat.min(axis=0), streets.shape_lonlat.max(axis=0)
        return {
            "Source": self._source,
            "Profile": self._settings["profile"],
            "Junctions": f"{len(streets.junction_id):,}",
            "Streets": f"{len(streets.km):,}, of which {one_way.mean():.0%} one-way",
            "Length": f"{streets.km.sum():,.1f} km",
            "West, south, east, north": f"{west:.4f}, {south:.4f}, {east:.4f}, {north:.4f}",
        }
