"""Errors and notes about rows that lie far from the roads. Under a travel table, no row is too far."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Mask
from geoplan._util.text import counted, figure
from geoplan.errors import InputError
from geoplan.ingest.snapping.inputs import Reader
from geoplan.ingest.snapping.rows import Snapped
from geoplan.ingest.tables.records import Records
from geoplan.ingest.tables.table import SHOWN, listed, quoted

_REMEDY = "Check the coordinates and their crs, load roads for a wider area, or raise max_snap (--max-snap)."
# A row so near a cut-off street, and yet so far from the street that it snapped to, may have crossed water.
_BESIDE_M, _LONG_SNAP_M = 50.0, 200.0


def refuse_far(reader: Reader, records: Records, far: Mask, noun: str) -> None:
    if reader.routed and far.any():
        where = _cite(reader, records, far)
        raise InputError(f"In {records.table.name}, {noun} is {_too_far(reader)} in {where}. {_REMEDY}")


def check_demand(reader: Reader, records: Records, clients: Snapped, row: NDArray[Any]) -> None:
    """``row`` maps ``clients`` to ``records``."""
    if not reader.routed:
        return
    _note_long_snaps(reader, records, clients, row)
    far = ~clients.on_road & clients.frame.geometry.notna().to_numpy()
    weights, name = clients.frame["weight"].to_numpy(), records.table.name
    if not weights[clients.on_road | far].any():
        raise InputError(f"No demand with any weight in {name} has a match in the lookup. Check the codes.")
    if not far.any():
        return
    where = _cite(reader, records, np.bincount(row, far) > 0)
    if not weights[clients.on_road].any():
        raise InputError(
            f"No demand in {name} lies near the roads: it is {_too_far(reader)} in {where}. {_REMEDY}"
        )
    if lost := weights[far].sum():
        reader.notes.append(
            f"In {name}, a weight of {figure(lost)} out of {figure(weights.sum())} is unserved because it is "
            f"{_too_far(reader)}, in {where}. {_REMEDY}"
        )


def check_candidates(reader: Reader, records: Records, sites: Snapped, wanted: Mask) -> None:
    if not reader.routed or not wanted.any():
        return
    far, name, status = wanted & ~sites.on_road, records.table.name, sites.frame["status"].to_numpy()
    _note_long_snaps(reader, records, sites.take(wanted), np.flatnonzero(wanted))
    if far[wanted].all():
        where = _cite(reader, records, far)
        raise InputError(
            f"No candidate in {name} lies near the roads: each is {_too_far(reader)}, in {where}. {_REMEDY}"
        )
    refuse_far(reader, records, far & (status == "required"), "a required site")
    if (dropped := far & (status != "excluded")).any():
        ids = listed([quoted(site) for site in sites.frame["id"][dropped]])
        reader.notes.append(
            f"Left out {counted(int(dropped.sum()), 'candidate')} of {name} ({ids}) for being "
            f"{_too_far(reader)}, in {_cite(reader, records, dropped)}. {_REMEDY}"
        )


def _note_long_snaps(reader: Reader, records: Records, rows: Snapped, row: NDArray[Any]) -> None:
    """Warns of rows that snapped far past a cut-off street."""
    projected, places = reader.snapper.projected, records.locations
    far = row[rows.on_road & (rows.frame["snap_m"].to_numpy() > _LONG_SNAP_M)]
    bypassed = np.zeros(len(places.x), bool)
    bypassed[far] = projected.by_cut_off_street(projected.project(places.x[far], places.y[far]), _BESIDE_M)
    if bypassed.any():
        reader.notes.append(
            f"In {records.table.name}, the street beside {_cite(reader, records, bypassed)} has no way to "
            "the other roads and back, so the nearest usable street was joined instead. That stretch is not "
            "costed. To leave such places out, lower max_snap (--max-snap)."
        )


def _too_far(reader: Reader) -> str:
    return f"more than {reader.max_snap:,g} m from a usable road"


def _cite(reader: Reader, records: Records, far: Mask) -> str:
    """Such as ``rows 4 (2.5 km) and 9 (31 km)``."""
    shown = np.flatnonzero(far)[:SHOWN]
    metres = reader.snapper.metres_away(records.locations.x[shown], records.locations.y[shown])
    return records.table.cite_with(far, [_distance(each) for each in metres])


def _distance(metres: float) -> str:
    # The local projection is accurate only near the roads.
    if metres > 1_000_000:
        return "over 1,000 km"
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"
