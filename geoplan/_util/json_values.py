"""Python values as JSON: loosely for people and scripts, and exactly for reopening a plan."""

import datetime
import math
import uuid
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import shapely


def plain(value: Any) -> Any:
    """The nearest strict JSON: NaN and infinity become null, and what JSON lacks becomes text."""
    if isinstance(value, np.number | np.bool_ | np.str_ | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, str | int) else str(value)


# Each kind that JSON lacks: its tag, its type, how it is written and how it is read. Subclasses come first.
_KINDS: list[tuple[str, Any, Callable[[Any], Any], Callable[[Any], Any]]] = [
    ("na", type(pd.NA), lambda _: None, lambda _: pd.NA),
    ("nat", type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    ("float", float, repr, float),
    ("list", list, lambda v: [*map(tagged, v)], lambda v: [*map(untagged, v)]),
    ("tuple", tuple, lambda v: [*map(tagged, v)], lambda v: tuple(map(untagged, v))),
    ("dict", Mapping, lambda v: [*map(tagged, v.items())], lambda v: dict(map(untagged, v))),
    ("timestamp", pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    ("datetime", datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    ("date", datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    ("time", datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    ("seconds", datetime.timedelta, lambda v: v.total_seconds(), lambda v: datetime.timedelta(seconds=v)),
    ("decimal", Decimal, str, Decimal),
    ("uuid", uuid.UUID, str, uuid.UUID),
    ("bytes", bytes, bytes.hex, bytes.fromhex),
    ("geometry", shapely.Geometry, lambda v: v.wkb_hex, shapely.from_wkb),
]
_READERS = {tag: read for tag, _, _, read in _KINDS}


def tagged(value: Any) -> Any:
    """JSON from which ``untagged`` gives the value back. An object of any other class is kept as its text."""
    if isinstance(value, np.number | np.bool_ | np.str_ | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return next(
        ([tag, write(value)] for tag, kind, write, _ in _KINDS if isinstance(value, kind)), str(value)
    )


def untagged(value: Any) -> Any:
    return _READERS[value[0]](value[1]) if isinstance(value, list) else value
