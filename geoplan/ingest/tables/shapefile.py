"""Whether a Shapefile is whole. GDAL reads a cut-off one as features without shapes or without columns."""

import struct
from collections.abc import Callable, Mapping
from typing import IO

from geoplan.errors import InputError

_HEADER_BYTES = 100
_INDEX_ENTRY_BYTES = 8


def check_whole(shapefile: str, sizes: Mapping[str, int], open_file: Callable[[str], IO[bytes]]) -> None:
    """``sizes`` has the bytes of each file beside it, by the names that ``open_file`` takes."""
    names = {name.lower(): name for name in sizes}
    for suffix in (".shx", ".dbf", ".shp"):
        wanted = shapefile[:-4] + suffix
        name = shapefile if suffix == ".shp" else wanted if wanted in sizes else names.get(wanted.lower())
        if name is None:
            raise InputError(
                f"{shapefile} cannot be read without {wanted}. Keep a Shapefile's files together."
            )
        with open_file(name) as file:
            header = file.read(32).ljust(32, b"\xff")
        if suffix == ".shx":
            shapes = (sizes[name] - _HEADER_BYTES) // _INDEX_ENTRY_BYTES
        if suffix == ".dbf":
            rows, start, width = struct.unpack_from("<IHH", header, 4)
            whole = rows == shapes and start + rows * width <= sizes[name]
        else:
            whole = 2 * struct.unpack_from(">I", header, 24)[0] <= sizes[name]
        if not whole:
            raise InputError(f"{name} is damaged or cut off. Save or copy the Shapefile's files again.")
