"""Size limits on road files and downloads, checked before the memory is spent."""

import numbers
from typing import Any

from geoplan._util.memory import available_memory
from geoplan.errors import InputError, LimitError

GIGABYTE = 10**9
MOST_POINTS = 50_000_000
MOST_OSM_BYTES = 1 * GIGABYTE
MOST_OSM_BYTES_WHEN_CUT = 20 * GIGABYTE
MOST_DOWNLOAD_SQUARE_KM = 25_000
MOST_BUFFER_METRES = 100_000

# Peak memory while loading, rounded up.
BYTES_PER_POINT = 500
BYTES_PER_GRAPHML_BYTE = 15
# Even an extract that is mostly buildings and woods has a point of road for this many bytes.
PBF_BYTES_PER_POINT = 40

CUT_REMEDY = "Cut it to the city with within=(west, south, east, north) (--within), or use a smaller extract."


def free_bytes() -> int:
    return available_memory()


def check_points(count: int, source: str, remedy: str = CUT_REMEDY) -> None:
    """Refuse a network whose lines have too many points, for geoplan or for this machine."""
    if count > MOST_POINTS:
        raise LimitError(f"{source} has more than the limit of {MOST_POINTS:,} points on its lines. {remedy}")
    free = free_bytes()
    if count * BYTES_PER_POINT > free:
        raise LimitError(
            f"{source} has at least {count:,} points on its lines, and the {free / GIGABYTE:.1f} GB of free "
            f"memory would fit about {free // BYTES_PER_POINT:,}. {remedy}"
        )


def check_osm_size(pbf_bytes: float, source: str, *, cut: bool) -> None:
    """Refuse an OpenStreetMap file by its size as PBF, before any of it is read."""
    most = MOST_OSM_BYTES_WHEN_CUT if cut else MOST_OSM_BYTES
    if pbf_bytes > most:
        raise LimitError(
            f"{source} holds about {pbf_bytes / GIGABYTE:,.1f} GB of data as PBF, above the limit of "
            f"{most / GIGABYTE:g} GB. {'Use an extract of the country or region.' if cut else CUT_REMEDY}"
        )
    free = free_bytes()
    fits = free / BYTES_PER_POINT * PBF_BYTES_PER_POINT
    if not cut and pbf_bytes > fits:
        raise LimitError(
            f"{source} holds about {pbf_bytes / 1e6:,.0f} MB as PBF, and the {free / GIGABYTE:.1f} GB "
            f"of free memory would fit at most {fits / 1e6:,.0f} MB read whole. {CUT_REMEDY}"
        )


def check_graphml_size(size: int, source: str) -> None:
    """Refuse a GraphML file that would not fit, since it is parsed whole."""
    free = free_bytes()
    if size * BYTES_PER_GRAPHML_BYTE > free:
        raise LimitError(
            f"{source} is {size / 1e6:,.0f} MB, and the {free / GIGABYTE:.1f} GB of free memory would fit "
            f"GraphML of about {free / BYTES_PER_GRAPHML_BYTE / 1e6:,.0f} MB. Use an .osm.pbf extract."
        )


def check_buffer(metres: Any) -> None:
    is_number = isinstance(metres, numbers.Real) and not isinstance(metres, bool)
    if not (is_number and 0 <= float(metres) <= MOST_BUFFER_METRES):
        raise InputError(
            f"buffer must be a number of metres from 0 to {MOST_BUFFER_METRES:,}, not {metres!r}."
        )


def check_download_area(square_km: float, name: str) -> None:
    """Refuse an area too large to ask of a shared server."""
    if square_km > MOST_DOWNLOAD_SQUARE_KM:
        raise LimitError(
            f"With its buffer, {name} covers {square_km:,.0f} km², above the download limit of "
            f"{MOST_DOWNLOAD_SQUARE_KM:,} km². Name a smaller area, or get an .osm.pbf extract and pass it "
            "with --network FILE."
        )
