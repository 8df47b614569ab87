"""`load_network`: from any source of roads to a network."""

import errno
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import shapely

from geoplan._util.display import say
from geoplan._util.files import user_path
from geoplan._util.progress import stage
from geoplan.errors import InputError
from geoplan.ingest.basemap import BASEMAP_COLUMN
from geoplan.ingest.layers import columns, graphs
from geoplan.ingest.layers.files import FORMATS, is_graphml, read_layer
from geoplan.ingest.layers.lines import JOINS, streets_of_lines
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.osm.first_release import upgraded_options
from geoplan.ingest.osm.reading import OsmFile, osm_format
from geoplan.ingest.osm.source import OsmSource
from geoplan.ingest.osm.writing import format_by_ending
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.area import buffered, checked_area
from geoplan.ingest.roads.checksums import verify_checksum
from geoplan.ingest.roads.polylines import no_roads
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.zones import Zones


@dataclass(frozen=True, kw_only=True)
class _Request:
    """The arguments of one call. ``options`` are for the profile, and ``extent`` is the buffered area."""

    options: dict[str, Any]
    zones: Zones | None
    area: shapely.Geometry | None
    extent: shapely.Geometry | None
    layer: str | None
    crs: Any
    join: str
    settings: dict[str, Any]


def load_network(
    source: Any,
    *,
    profile: str | None = None,
    vehicle_weight: float | None = None,
    vehicle_height: float | None = None,
    vehicle_length: float | None = None,
    vehicle_width: float | None = None,
    speeds: Mapping[str, float] | None = None,
    speed_factor: float | None = None,
    delays: bool | None = None,
    ferries: bool | None = None,
    zones: Any = None,
    within: Any = None,
    buffer: float = 0,
    layer: str | None = None,
    crs: Any = None,
    join: str = "vertices",
) -> RoadNetwork:
    """Read a road network.

    Parameters
    ----------
    source
        The path of an OSM file (PBF, XML plain, gz or bz2, or Overpass JSON), a GraphML file or a layer of
        lines in any common format; an OSMnx graph; or a GeoDataFrame of lines.
    profile
        "drive", "truck", "bike" or "walk". The default is "drive", but a network that geoplan saved
        reopens with the profile and the other options that it had.
    vehicle_weight, vehicle_height, vehicle_length, vehicle_width
        The truck, in tonnes and metres: 18, 4, 10 and 2.5 by default. A van of up to 3.5 t is 6 by 2.
    speeds
        Km/h by road class, such as ``{"residential": 20}``. A lower posted limit still holds.
    speed_factor
        Multiplies every speed: 0.7 is traffic 30% slower.
    delays
        By default, minutes on OpenStreetMap data include signals, junctions and turns. False gives free-flow
        times. Times that the source supplies are used as they are.
    ferries
        By default, ferries that carry the profile are roads, with a wait for boarding.
    zones
        A file or frame of polygons or lines. Roads inside a polygon, or along a line, go at its
        ``speed_factor``; 0, or no such column, closes them.
    within, buffer
        Keep only the roads that enter this area, or come within ``buffer`` metres of it. The area is
        (west, south, east, north), a polygon, or a frame or file of polygons.
    layer, crs
        The layer to read in a file with several, and the CRS where the source names none or a wrong one.
    join
        Where the lines of a layer meet: at any shared "vertices", or only at their "ends".
    """
    if join not in JOINS:
        raise InputError(f'join must be "vertices" or "ends", not {join!r}.')
    limits.check_buffer(buffer)
    if buffer and within is None:
        raise InputError(
            "buffer widens the area given as within (--within), but there is none. Leave it out."
        )
    area = None if within is None else checked_area(within)
    recorded = {"layer": layer, "crs": crs and str(crs), "join": join != JOINS[0] and join}
    if area is not None:
        recorded |= {"within": list(area.bounds), "buffer": float(buffer)}
    request = _Request(
        options={
            "profile": profile,
            "vehicle_weight": vehicle_weight,
            "vehicle_height": vehicle_height,
            "vehicle_length": vehicle_length,
            "vehicle_width": vehicle_width,
            "speeds": speeds,
            "speed_factor": speed_factor,
            "delays": delays,
            "ferries": ferries,
        },
        zones=None if zones is None else Zones.read(zones),
        area=area,
        extent=None if area is None else buffered(area, buffer),
        layer=layer,
        crs=crs,
        join=join,
        settings={name: value for name, value in recorded.items() if value},
    )
    if isinstance(source, str | os.PathLike):
        return _from_file(user_path(source), request)
    return _from_memory(source, request)


def _from_file(path: Path, request: _Request) -> RoadNetwork:
    try:
        if not path.exists():
            raise InputError(
                f"There is no file {path}. Check the path; to fetch a place by name, use download_network "
                "(--place)."
            )
        if path.is_file():
            verify_checksum(path)
        if path.is_file() and (osm_format(path) or format_by_ending(path)) and not is_graphml(path):
            return _from_osm(OsmFile(path.resolve()), path.name, request)
        with stage(f"Reading {path.name}"):
            notes: list[str] = []
            return _from_layer(read_layer(path, request.layer, notes), path.name, request, notes)
    except OSError as error:
        remedy = " Free some space, or set TMPDIR to another folder." * (error.errno == errno.ENOSPC)
        raise InputError(f"{path} cannot be read: {error.strerror or error}.{remedy}") from error


def _from_memory(source: Any, request: _Request) -> RoadNetwork:
    if isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], gpd.GeoDataFrame):
        source = source[1]
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, gpd.GeoDataFrame) and source.active_geometry_name in source:
        return _from_layer(source, "the GeoDataFrame", request, [])
    if hasattr(source, "is_multigraph"):
        return _from_layer(graphs.edges_of_graph(source, "the OSMnx graph"), "the OSMnx graph", request, [])
    raise InputError(
        f"A road network cannot be read from this {type(source).__name__}. Give the path of a file "
        f"({FORMATS}), an OSMnx graph, or a GeoDataFrame with a geometry column of lines."
    )


def _from_osm(file: OsmFile, name: str, request: _Request) -> RoadNetwork:
    if unused := sorted({"layer", "crs", "join"} & set(request.settings)):
        raise InputError(
            f"{unused[0]} is for layers of lines, but {name} is OpenStreetMap data. Leave it out."
        )
    limits.check_osm_size(file.pbf_bytes, file.path.name, cut=request.area is not None)
    file.check_finished()
    saved = upgraded_options(file.saved_options())
    profile, first_rules = Profile.checked(saved, **request.options), saved.get("first_rules", False)
    notes: list[str] = []
    if first_rules:
        _say_what_is_lacking(name, request)
    highways, controls = file.roads(request.extent)
    osm = OsmSource(
        highways=highways,
        controls=controls,
        area=request.area,
        features=file,
        file=file,
        first_rules=first_rules,
    )
    streets = osm.streets(profile, name, notes, cut=request.area is not None)
    settings = profile.settings() | request.settings | {"credit": columns.OSM_CREDIT}
    zones = request.zones or (Zones.from_json(saved["zones"]) if saved.get("zones") else None)
    basemap = saved.get("basemap")
    roads = RoadNetwork(streets, source=name, settings=settings, notes=notes, osm=osm, saved_basemap=basemap)
    return roads._changed(zones=zones)


def _say_what_is_lacking(name: str, request: _Request) -> None:
    lacking = (
        f"{name} was saved by an earlier geoplan, without turn restrictions, barriers, signals or ferries, "
        "and limits on length and width do not apply to it. Load the original data, or download it again"
    )
    if asked := [key for key in ("vehicle_length", "vehicle_width") if request.options[key] is not None]:
        raise InputError(f"{lacking}, to use {asked[0]}.")
    say(f"{lacking}, to have them.")


def _from_layer(
    roads: gpd.GeoDataFrame | graphs.Edges, name: str, request: _Request, notes: list[str]
) -> RoadNetwork:
    if not isinstance(roads, graphs.Edges) and graphs.is_edge_table(roads):
        roads = graphs.edges_of_frame(roads, name)
    saved = roads.saved_options() if isinstance(roads, graphs.Edges) else {}
    profile = Profile.checked(saved, **request.options)
    sizes = {key for key, value in request.options.items() if key.startswith("vehicle") and value is not None}
    if saved and any(getattr(profile, option) != saved.get(option) for option in {*saved, *sizes}):
        raise InputError(
            f"The streets and times in {name} were fixed for the {saved['profile']} profile and its vehicle. "
            "For another, load the original data, or a network saved as .osm.pbf."
        )
    has_delays = isinstance(roads, graphs.Edges) and "geoplan_delays" in roads.table
    if has_delays and not profile.delays:
        raise InputError(
            f"The times in {name} include delays, which cannot be taken out. For delays=False (--no-delays), "
            "load the original data, or a network saved as .osm.pbf."
        )
    settings = profile.settings() | request.settings | {"delays": has_delays}
    # The network applies the factor, so that a study can replace it.
    profile = replace(profile, speed_factor=1.0)
    if isinstance(roads, graphs.Edges):
        streets = graphs.streets_of_edges(roads, request.crs, request.extent, profile, name, notes)
    else:
        streets = streets_of_lines(roads, request.crs, request.join, request.extent, profile, name, notes)
    if streets is None:
        raise no_roads(name, profile, cut=request.area is not None)
    table = roads.table if isinstance(roads, graphs.Edges) else roads
    settings["credit"] = columns.credit(table)
    basemap = max(map(str, table[BASEMAP_COLUMN].dropna()), default="") if BASEMAP_COLUMN in table else None
    network = RoadNetwork(streets, source=name, settings=settings, notes=notes, saved_basemap=basemap)
    return network._changed(zones=request.zones)
