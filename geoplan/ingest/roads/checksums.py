"""A checksum inside a saved network, so that a damaged file does not load with other values.

It is a line of text where the format ignores one: before the footer of a Parquet file, and at the end of XML
or a GeoPackage. A program that writes the file anew drops it, and a file without one is not checked.
"""

import os
import re
import zlib
from pathlib import Path
from typing import IO

from geoplan.errors import InputError

_LINE = b"<!-- geoplan checksum %08x %08x -->\n"
_LINE_BYTES = len(_LINE % (0, 0))
_PATTERN = re.compile(re.escape(_LINE).replace(b"%08x", rb"([0-9a-f]{8})"))
_CHUNK_BYTES = 1 << 20


def add_checksum(path: Path) -> None:
    with path.open("r+b") as file:
        end = _place(file)
        file.seek(end)
        footer = file.read()
        line = _LINE % (zlib.crc32(footer, crc32(file, 0, end)), _revision(file))
        file.seek(end)
        file.write(line + footer)


def verify_checksum(path: Path) -> None:
    with path.open("rb") as file:
        start = max(_place(file) - _LINE_BYTES, 0)
        file.seek(start)
        if line := _PATTERN.fullmatch(file.read(_LINE_BYTES)):
            found = zlib.crc32(file.read(), crc32(file, 0, start))
            if found != int(line[1], 16) and _revision(file) == int(line[2], 16):
                raise damaged(path)


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is cut off or corrupt: it has changed since geoplan saved it. Save or copy it again. (If "
        'you edited its text, delete its last line, "geoplan checksum".)'
    )


def crc32(file: IO[bytes], start: int, stop: int) -> int:
    file.seek(start)
    value = 0
    for at in range(start, stop, _CHUNK_BYTES):
        value = zlib.crc32(file.read(min(_CHUNK_BYTES, stop - at)), value)
    return value


def _place(file: IO[bytes]) -> int:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 8, 0))
    ending = file.read()
    return size - 8 - int.from_bytes(ending[:4], "little") if ending[4:] == b"PAR1" else size


def _revision(file: IO[bytes]) -> int:
    """SQLite counts the edits to a file, which tells a GeoPackage edited in a GIS from a damaged one."""
    file.seek(0)
    header = file.read(28)
    return int.from_bytes(header[24:], "big") if header.startswith(b"SQLite format 3") else 0
