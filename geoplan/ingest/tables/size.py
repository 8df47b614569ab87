"""How large a table may be."""

import psutil

from geoplan.errors import LimitError

MAX_ROWS = 20_000_000
MAX_BYTES = 4_000_000_000
# Peak memory of reading and snapping: so much for each row, and so much for each byte of its cells.
_MEMORY_PER_ROW = 600
_MEMORY_PER_BYTE = 3
_REMEDY = "Add up the rows that share a place, or split the area into several studies."


def check_size(name: str, *, rows: int = 0, size: int = 0, bulk: int = 1) -> None:
    """Refuse a table of so many rows and (unpacked) bytes if it is past a limit or the free memory.

    ``bulk`` says how many times more memory the format takes than a text table.
    """
    if rows > MAX_ROWS:
        raise LimitError(f"There are {rows:,} rows in {name}, and the limit is {MAX_ROWS:,}. {_REMEDY}")
    if size > MAX_BYTES:
        raise LimitError(
            f"There are {size / 1e9:.1f} GB of data in {name}, and the limit is {MAX_BYTES / 1e9:g} GB. "
            f"Remove the columns that are not needed. {_REMEDY}"
        )
    needed, free = rows * _MEMORY_PER_ROW + size * bulk * _MEMORY_PER_BYTE, psutil.virtual_memory().available
    if needed > free:
        fitting = f"{rows * free // needed:,} rows" if rows else f"{size * free / needed / 1e6:,.0f} MB"
        raise LimitError(
            f"Reading {name} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free: "
            f"about {fitting} would fit. {_REMEDY}"
        )
