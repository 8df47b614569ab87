"""Writing a network to a file that `load_network` reopens with the same trips."""

import os
from itertools import chain
from pathlib import Path
from typing import Any

from geoplan._util.files import written_whole
from geoplan._util.progress import stage
from geoplan.errors import InputError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.writing import format_by_ending, write_osm
from geoplan.ingest.roads.paths import user_path
from geoplan.ingest.roads.profiles import OPTIONS

_EDGE_ENDINGS = (".gpkg", ".parquet", ".graphml")


def check_destination(path: Path, *, features: bool) -> None:
    """Refuse a path that cannot take the network, before any long work is done."""
    path = user_path(path)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'city.osm.pbf'}.")
    if not format_by_ending(path):
        if path.suffix.lower() not in _EDGE_ENDINGS:
            raise InputError(
                f"The ending of {path} names no format for roads. End it with .osm.pbf, .osm, .osm.gz, "
                f".osm.bz2, {', '.join(_EDGE_ENDINGS)}."
            )
        if features:
            raise InputError(f"{path} cannot hold buildings and industrial land. Name an .osm.pbf file.")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{path} cannot be written: {folder} is not a writable folder. Choose another path.")


def save_network(roads: RoadNetwork, path: Path, *, features: bool) -> None:
    check_destination(path, features=features)
    try:
        with stage(f"Saving {path.name}"):
            if format_by_ending(path):
                _save_osm(roads, path, features=features)
            else:
                _save_edges(roads, path)
    # libosmium and GDAL report a full disk as a RuntimeError.
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be written ({error}). Free some space, or choose another path."
        ) from error


def _save_osm(roads: RoadNetwork, path: Path, *, features: bool) -> None:
    osm = roads._osm
    if osm is None:
        raise InputError(
            f"The roads of {roads._source} are not OpenStreetMap data, so they cannot be saved as "
            f"{path.name}. End the name with {', '.join(_EDGE_ENDINGS)}."
        )
    if isinstance(osm.features, OsmFile) and osm.features.path == path.resolve():
        raise InputError(f"{path} is the network's own source, and holds more than it. Choose another name.")
    elements = osm.highways.elements()
    if features:
        from geoplan.ingest.osm.land import land_elements

        elements = chain(elements, land_elements(osm))
    write_osm(elements, path, {name: value for name, value in roads._settings.items() if name in OPTIONS})


def _save_edges(roads: RoadNetwork, path: Path) -> None:
    with written_whole(path) as draft:
        if path.suffix.lower() == ".graphml":
            import osmnx

            osmnx.save_graphml(roads.to_osmnx(), draft)
        elif path.suffix.lower() == ".gpkg":
            _flat_edges(roads).to_file(draft, layer="edges", driver="GPKG")
        else:
            _flat_edges(roads).to_parquet(draft)


def _flat_edges(roads: RoadNetwork) -> Any:
    """The edges with one type in each column: a graph's ids and merged tags may be tuples or lists."""
    edges = roads.to_geodataframes()[1].reset_index()
    for name in edges.columns[edges.dtypes == "object"]:
        edges[name] = edges[name].map(str, na_action="ignore").astype("string")
    return edges
