"""Downloading an area's roads, buildings or industrial land into one cached OpenStreetMap file."""

import math
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geoplan._util.display import say
from geoplan._util.files import check_writable
from geoplan._util.progress import stage
from geoplan.errors import DownloadError, InputError
from geoplan.ingest.basemap.names import PLACES
from geoplan.ingest.download.services import Service, query
from geoplan.ingest.osm.land import INDUSTRIAL_USES
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.writing import merge_osm, write_osm
from geoplan.ingest.roads.area import KM_PER_DEGREE


@dataclass(frozen=True)
class _Theme:
    """What to ask for, and the side of the largest tile whose reply a server and a laptop can both hold."""

    noun: str
    selectors: tuple[str, ...]
    tile_km: float
    # Relations of which only the ways in the tile are wanted: a great lake would otherwise come whole.
    clipped: str = ""


def _as_polygons(*filters: str) -> tuple[str, ...]:
    return tuple(kind + tags for tags in filters for kind in ("way", 'relation["type"="multipolygon"]'))


# Barriers and signals need no selector: they are nodes of the roads, and nodes come with their tags.
_WITH_ROADS = (
    'way["route"~"^(ferry|shuttle_train)$"]',
    'relation["type"~"^restriction"]',
    # For the map.
    'way["natural"~"^(coastline|water)$"]',
    'way["waterway"~"^(river|canal|riverbank|dock)$"]',
    f'node["place"~"^({"|".join(PLACES)})$"]["name"]',
)
# Older tiles could disagree with new ones about the roads that they share.
_TILES_KEPT_SECONDS = 24 * 3600
# The ending of the file that marks a tile with nothing in it.
_EMPTY = ".empty"
_THEMES = {
    # Every highway, so that the rules for files decide which are roads, and one download serves all profiles.
    "roads": _Theme("roads", ('way["highway"]', *_WITH_ROADS), 25, 'relation["natural"="water"]'),
    "buildings": _Theme("buildings", _as_polygons('["building"]'), 12),
    "industrial": _Theme(
        "industrial land",
        _as_polygons(f'["landuse"~"^({"|".join(INDUSTRIAL_USES)})$"]', '["building"="warehouse"]'),
        50,
    ),
}


class Downloader:
    """Fetches each kind of data for an area once, and then reads it from the cache."""

    def __init__(self, overpass: Service, area: shapely.Geometry, *, refresh: bool) -> None:
        self._overpass = overpass
        self._area = area
        self._stale = set(_THEMES) if refresh else set()

    def __call__(self, kind: str) -> OsmFile | None:
        """The file of "roads", "buildings" or "industrial" land; None if the area has none."""
        theme = _THEMES[kind]
        queries = [_statements(theme, tile) for tile in _tiles(self._area, theme.tile_km)]
        # The name depends on the queries, so a file that was fetched with fewer selectors is not found.
        path = self._overpass.cache_path(kind, *queries, ending=".osm.pbf")
        if kind not in self._stale and _is_readable(path):
            day = OsmFile(path).day_written()
            say(f"Using the {theme.noun} downloaded on {day}; refresh=True (--refresh) downloads again.")
            return OsmFile(path)
        try:
            # Find out before the download, not after it, that it could not be kept.
            check_writable(path.parent)
            found = self._download(theme, queries, path)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"The download cannot be kept in {path.parent} ({error}). Free some space, or set the "
                "environment variable GEOPLAN_CACHE to a writable folder."
            ) from error
        if found:
            self._stale.discard(kind)
        return OsmFile(path) if found else None

    def _download(self, theme: _Theme, queries: list[str], path: Path) -> bool:
        """Finished tiles wait in a folder of their own, and ``path`` appears only when all are there."""
        folder = path.with_name(path.name.replace(".osm.pbf", ".tiles"))
        parts = [folder / f"{number}.osm.pbf" for number in range(1, len(queries) + 1)]
        missing = [number for number, part in enumerate(parts) if not _is_finished(part)]
        if kept := len(parts) - len(missing):
            say(f"Using {kept} of the {len(parts)} parts of the {theme.noun} from an unfinished download.")
        with stage(f"Downloading {theme.noun}") as update:
            for done, number in enumerate(missing, kept):
                update(f"part {done + 1} of {len(parts)}")
                try:
                    self._write_part(query(self._overpass, queries[number]), parts[number])
                except DownloadError as error:
                    if not done:
                        raise
                    raise DownloadError(
                        f"{error} The finished parts ({done} of {len(parts)}) are kept for a day, and the "
                        "next try fetches only the others."
                    ) from error
            if filled := [part for part in parts if not part.with_suffix(_EMPTY).exists()]:
                merge_osm(filled, path)
        shutil.rmtree(folder, ignore_errors=True)
        return bool(filled)

    def _write_part(self, elements: list[Any], path: Path) -> None:
        try:
            kinds = {element["type"] for element in elements}
            if "way" not in kinds:
                path.parent.mkdir(exist_ok=True)
                path.with_suffix(_EMPTY).touch()
            elif "node" not in kinds:
                raise self._overpass.failure("sent a reply that is cut off: it has ways, but no nodes")
            else:
                path.with_suffix(_EMPTY).unlink(missing_ok=True)
                write_osm(elements, path, None)
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise self._overpass.failure("sent map data that is malformed") from error
        finally:
            # Only a folder with no finished tile is removed.
            with suppress(OSError):
                path.parent.rmdir()


def _tiles(area: shapely.Geometry, most_km: float) -> list[shapely.Polygon]:
    """Convex polygons of few corners, at most about ``most_km`` across, that together cover the area."""
    west, south, east, north = area.bounds
    widest = math.cos(math.radians(np.clip(0, south, north)))
    x = np.linspace(west, east, math.ceil((east - west) * widest * KM_PER_DEGREE / most_km) + 1)
    y = np.linspace(south, north, math.ceil((north - south) * KM_PER_DEGREE / most_km) + 1)
    cells = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel()
    shapely.prepare(area)
    pieces = shapely.intersection(cells[shapely.intersects(area, cells)], area)
    return list(shapely.convex_hull(pieces[shapely.area(pieces) > 0]))


def _statements(theme: _Theme, tile: shapely.Polygon) -> str:
    corners = " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in tile.exterior.coords[:-1])
    inside = f'(poly:"{corners}")'
    selected = "".join(f"{selector}{inside};" for selector in theme.selectors)
    if not theme.clipped:
        return f"({selected});(._;>;);"
    return f"{theme.clipped}{inside}->.cut;.cut out;({selected}way(r.cut){inside};);(._;>;);"


def _is_finished(part: Path) -> bool:
    """Whether an earlier try fetched this tile, and not long ago."""
    empty = part.with_suffix(_EMPTY)
    file = empty if empty.exists() else part
    return (file == empty or _is_readable(part)) and time.time() - file.stat().st_mtime < _TILES_KEPT_SECONDS


def _is_readable(path: Path) -> bool:
    """A cached file that is missing or damaged is simply fetched again."""
    try:
        OsmFile(path).check_readable()
    except (InputError, OSError):
        return False
    return True
