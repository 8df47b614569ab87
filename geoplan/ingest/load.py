"""`load_network`: from any source of roads to a network."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import shapely

from geoplan._util.progress import stage
from geoplan.errors import InputError
from geoplan.ingest.layers.edges import streets_of_edges
from geoplan.ingest.layers.files import FORMATS, is_layer_file, read_lines
from geoplan.ingest.layers.graphs import Edges, edges_of_frame, edges_of_graph, is_edge_table, read_graphml
from geoplan.ingest.layers.lines import JOINS, streets_of_lines
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.osm.reading import OsmFile, osm_format
from geoplan.ingest.osm.source import OsmSource, osm_network
from geoplan.ingest.osm.writing import format_by_ending
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.area import buffered, checked_area
from geoplan.ingest.roads.chains import no_roads
from geoplan.ingest.roads.paths import user_path
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.streets import Streets


@dataclass(frozen=True, kw_only=True)
class _Request:
    """The arguments of one call. ``margin`` is ``area`` with its buffer; ``settings`` records the rest."""

    options: dict[str, Any]
    area: shapely.Geometry | None
    margin: shapely.Geometry | None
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
    speeds: Mapping[str, float] | None = None,
    speed_factor: float | None = None,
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
        The path of an OSM file (PBF, or XML plain, gz or bz2), a GraphML file or a layer of lines
        (GeoPackage, Shapefile, GeoJSON, GeoParquet); an OSMnx graph; or a GeoDataFrame of lines.
    profile
        "drive", "truck", "bike" or "walk". The default is "drive", but a network that geoplan saved
        reopens with the profile, vehicle and speeds that it had.
    vehicle_weight, vehicle_height
        The truck, in tonnes and metres: 18 and 4 by default.
    speeds
        Km/h by road class, such as ``{"residential": 20}``. A lower posted limit still holds.
    speed_factor
        Multiplies every speed: 0.7 is traffic 30% slower.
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
            "speeds": speeds,
            "speed_factor": speed_factor,
        },
        area=area,
        margin=None if area is None else buffered(area, buffer),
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
        if path.is_file() and (osm_format(path) or format_by_ending(path)) and not _is_graphml(path):
            return _from_osm(OsmFile(path.resolve()), path.name, request)
        with stage(f"Reading {path.name}"):
            if path.is_file() and _is_graphml(path):
                edges = edges_of_graph(read_graphml(path), path.name, ids_are_text=True)
                return _from_edges(edges, path.name, request, [])
            if is_layer_file(path):
                notes: list[str] = []
                return _from_frame(read_lines(path, request.layer, notes), path.name, request, notes)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
    raise InputError(f"{path} is not a road network that geoplan reads. Give a file of {FORMATS}.")


def _is_graphml(path: Path) -> bool:
    with path.open("rb") as file:
        return b"<graphml" in file.read(1024) or ".graphml" in path.name.lower()[-12:]


def _from_memory(source: Any, request: _Request) -> RoadNetwork:
    if isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], gpd.GeoDataFrame):
        source = source[1]
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, gpd.GeoDataFrame) and source.active_geometry_name in source:
        return _from_frame(source, "the GeoDataFrame", request, [])
    if hasattr(source, "is_multigraph"):
        return _from_edges(edges_of_graph(source, "the OSMnx graph"), "the OSMnx graph", request, [])
    raise InputError(
        f"A road network cannot be read from this {type(source).__name__}. Give the path of a file "
        f"({FORMATS}), an OSMnx graph, or a GeoDataFrame with a geometry column of lines."
    )


def _from_osm(file: OsmFile, name: str, request: _Request) -> RoadNetwork:
    if unused := sorted({"layer", "crs", "join"} & set(request.settings)):
        raise InputError(
            f"{unused[0]} is for layers of lines, but {name} is OpenStreetMap data. Leave it out."
        )
    file.check_size(cut=request.area is not None)
    file.check_finished()
    profile = Profile.checked(file.saved_options(), **request.options)
    osm = OsmSource(highways=file.highways(request.margin), area=request.area, features=file)
    return osm_network(osm, name, profile, request.settings)


def _from_frame(frame: gpd.GeoDataFrame, name: str, request: _Request, notes: list[str]) -> RoadNetwork:
    if is_edge_table(frame):
        return _from_edges(edges_of_frame(frame, name), name, request, notes)
    profile = Profile.checked(**request.options)
    streets = streets_of_lines(
        frame,
        crs=request.crs,
        join=request.join,
        area=request.margin,
        profile=profile,
        source=name,
        notes=notes,
    )
    return _network(streets, name, profile, request, notes)


def _from_edges(edges: Edges, name: str, request: _Request, notes: list[str]) -> RoadNetwork:
    saved = edges.saved_options()
    profile = Profile.checked(saved, **request.options)
    if any(getattr(profile, option) != value for option, value in saved.items()):
        raise InputError(
            f"The streets and times in {name} were fixed for the {saved['profile']} profile and its vehicle. "
            "For another, load the original data, or a network saved as .osm.pbf."
        )
    streets = streets_of_edges(
        edges, crs=request.crs, area=request.margin, profile=profile, source=name, notes=notes
    )
    return _network(streets, name, profile, request, notes)


def _network(
    streets: Streets | None, name: str, profile: Profile, request: _Request, notes: list[str]
) -> RoadNetwork:
    if streets is None:
        raise no_roads(name, profile, cut=request.area is not None)
    settings = {**profile.settings(), **request.settings}
    return RoadNetwork(streets, source=name, settings=settings, notes=tuple(notes))
