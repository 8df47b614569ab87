"""Match the ids of a travel table with a study's places, and tell which end of a trip is the site."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoplan._util.arrays import Indices, Mask, indices
from geoplan._util.text import counted
from geoplan.errors import InputError
from geoplan.ingest.tables.headings import key
from geoplan.ingest.tables.lookup import find_codes
from geoplan.ingest.tables.options import spelled, spelled_columns
from geoplan.ingest.tables.table import SHOWN, as_text, listed, quoted
from geoplan.ingest.tables.travel import End, Trips

_OURS = ("id", "status", "geometry")


class Match(NamedTuple):
    """The row of a frame for each label of an `End`, or -1. Of rows that share a ``column``, the first."""

    column: str
    row: Indices


class Ends(NamedTuple):
    site: End
    demand: End
    notes: tuple[str, ...] = ()

    @property
    def is_square(self) -> bool:
        """Whether the table runs from each place to each other, and so has trips that nobody needs."""
        return set(self.site.labels) == set(self.demand.labels)


def match(end: End, frame: pd.DataFrame) -> Match:
    """By id, unless a column of names or codes, such as a postcode, fits more labels."""
    heading = key(end.heading or "")
    columns = [
        h for h in frame.columns if h not in _OURS and frame[h].dtype.kind == "O" and key(h) != "objectid"
    ]
    object_ids = [h for h in frame.columns if key(h) == "objectid" and heading.endswith("oid")]
    best = Match("id", np.full(len(end.labels), -1, np.int32))
    for column in [*object_ids, "id", *columns]:
        found = find_codes(end.labels, frame[column])
        if (found >= 0).sum() > (best.row >= 0).sum():
            best = Match(column, found)
        if (best.row >= 0).all():
            break
    return best


def find_ends(trips: Trips, demand: pd.DataFrame, sites: pd.DataFrame | None, direction: str) -> Ends:
    """The sites' end and the demand's. Without ``sites``, any id may be a site's."""
    frames = [demand] if sites is None else [demand, sites]
    known = (
        {
            text
            for frame in frames
            for h in frame.columns
            if key(h) in ("id", "name")
            for text in as_text(frame[h])
        }
        if any(isinstance(ends, pd.Series) for ends in trips.ends)
        else set()
    )
    tried = []
    for first, second in trips.ways_to_read(known):
        if trips.first == "demand" or trips.first == ("from" if direction == "inbound" else "to"):
            first, second = second, first
        tried.append(stated := Ends(first, second))
        turned = Ends(second, first)
        (pairs, fits), (turned_pairs, turned_fits) = (_fit(ends, demand, sites) for ends in (stated, turned))
        if trips.first in ("site", "demand") or not (pairs or turned_pairs):
            if pairs:
                return stated
        elif trips.first is None:
            if (fits, pairs) == (turned_fits, turned_pairs) and not _is_symmetric(trips, stated):
                raise InputError(
                    f"In {trips.table.name}, the rows and the columns could each be the sites. Write "
                    '"site", "demand" or "from" in the first cell, or as a frame\'s index name, or say '
                    f"what the rows are with {spelled_columns(('travel', 'site'))}."
                )
            return stated if (fits, pairs) >= (turned_fits, turned_pairs) else turned
        elif turned_pairs >= 2 * pairs or (turned_fits and not fits):
            return turned._replace(notes=_turned_note(trips, direction))
        else:
            return stated
    if trips.first is None and _share_known(tried[0].site, demand) > _share_known(tried[0].demand, demand):
        return Ends(tried[0].demand, tried[0].site)
    return tried[0]


def _fit(ends: Ends, demand: pd.DataFrame, sites: pd.DataFrame | None) -> tuple[int, bool]:
    """How many pairs of known places the ends could make, and whether every label is known."""
    clients = match(ends.demand, demand).row >= 0
    depots = np.ones(1, bool) if sites is None else match(ends.site, sites).row >= 0
    return int(clients.sum() * depots.sum()), bool(clients.all() and depots.all())


def _share_known(end: End, frame: pd.DataFrame) -> float:
    return float((match(end, frame).row >= 0).mean())


def _is_symmetric(trips: Trips, ends: Ends) -> bool:
    if not ends.is_square or len(ends.site.code) != len(ends.site.labels) ** 2:
        return False
    (values,) = trips.measures.values()
    matrix = np.full((len(ends.site.labels),) * 2, np.nan)
    matrix[ends.site.code, find_codes(ends.demand.labels, ends.site.labels)[ends.demand.code]] = values
    return np.array_equal(matrix, matrix.T, equal_nan=True)


def _turned_note(trips: Trips, direction: str) -> tuple[str, ...]:
    if direction == "round-trip":
        return ()
    way, other = ("from", "outbound") if direction == "inbound" else ("to", "inbound")
    return (
        f"The trips of {trips.table.name} run {way} the sites, and are used as they are. To say so, pass "
        f"{spelled('direction', other)}.",
    )


def refuse_unknown(trips: Trips, ends: Ends, unknown: Mapping[str, tuple[Mask, pd.Series]]) -> None:
    """``unknown`` has, for "site" and "demand", the labels that match nothing and the ids that there are."""
    faults = []
    for (side, (labels, ids)), end in zip(unknown.items(), (ends.site, ends.demand), strict=True):
        if not labels.any():
            continue
        codes = np.flatnonzero(labels)
        shown = [quoted(label) for label in end.labels.iloc[codes[:SHOWN]]]
        where = f"in the headings: {listed(shown, len(codes))}"
        if end.heading is not None:
            rows = trips.table.cite(trips.rows(labels[indices(end.code)]))
            where = f"under {quoted(end.heading)}: {listed(shown, len(codes))}, in {rows}"
        among = "candidates" if side == "site" else "demand"
        faults.append(
            f"{counted(len(codes), 'id')} that the {among} {'lack' if side == 'site' else 'lacks'} {where}. "
            f"The ids of the {among} are {listed([quoted(each) for each in ids[:3]], len(ids))}."
        )
    if faults:
        raise InputError(
            f"In {trips.table.name}, there {'is' if faults[0].startswith('1 ') else 'are'} "
            f"{' There is also '.join(faults)} Correct the ids, delete those trips or add those places. If "
            f"another column holds the ids, name it with {spelled_columns(('HEADING', 'id'))} in a table of "
            'places, and as "site" or "demand" in the travel table.'
        )
