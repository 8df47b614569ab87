"""Place rows that have a postcode or zone but no coordinates, by joining them to a table of places."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Indices, indices
from geoplan._util.text import figure
from geoplan.errors import InputError
from geoplan.ingest.tables.crs import Near, in_lonlat
from geoplan.ingest.tables.headings import headings_sentence, key, named_roles, only
from geoplan.ingest.tables.locations import Locations, find_layout, no_coordinates, read_locations
from geoplan.ingest.tables.numbers import NumberReader
from geoplan.ingest.tables.options import TableOptions, spelled_columns
from geoplan.ingest.tables.records import Records
from geoplan.ingest.tables.table import Faults, Table, as_text, listed, quoted

NO_MATCH = "no match in the lookup table"
# Two tables often share these headings without sharing their meaning.
_GENERIC = ("id", "name", "objectid", "fid", "column1")
# Six decimals of a degree.
_SAME_DEGREES = 1e-6


def find_codes(codes: pd.Series, among: pd.Series) -> Indices:
    """The position of each code's first match, or -1.

    Failing an exact match, leading zeros, case and spaces are ignored, unless that leaves several codes.
    """
    asked, distinct = pd.factorize(as_text(codes))
    known = as_text(among).reset_index(drop=True).dropna().drop_duplicates()
    found = np.append(known.index, -1)[pd.Index(known).get_indexer(distinct)]
    if (missed := found < 0).any():
        loose = loose_form(known).drop_duplicates(keep=False)
        at = pd.Index(loose).get_indexer(loose_form(pd.Series(distinct[missed])))
        found[missed] = np.append(loose.index, -1)[at]
    return indices(np.append(found, -1)[asked])


def loose_form(codes: pd.Series) -> pd.Series:
    """Without leading zeros, case and spaces, and with one way to write each letter."""
    squeezed = codes.str.normalize("NFKC").str.replace(r"\s+", "", regex=True).str.lower()
    # A code that passed through a column of numbers may have gained or lost a ".0".
    return squeezed.str.replace(r"^0+(.)", r"\1", regex=True).str.replace(r"^(\d+)\.0+$", r"\1", regex=True)


def looked_up(records: Records, lookup: Table, options: TableOptions, near: Near) -> Records:
    """The records with the places of ``lookup`` where they had none. A row without a match keeps NaN."""
    if (layout := find_layout(lookup, options)) is None:
        raise no_coordinates(lookup)
    table, own = records.table, records.locations
    if not (lacking := np.isnan(own.x)).any():
        raise InputError(
            f"Every row of {table.name} has coordinates, so lookup (--lookup) has nothing to place. Leave it "
            "out, or remove the coordinates."
        )
    ours, theirs = _shared_column(table, lookup, layout.headings, options)
    codes = table.cells[ours]
    first = np.where(lacking, find_codes(codes, lookup.cells[theirs]), -1)
    if (first < 0).all() and lacking.all():
        raise InputError(
            f"No {quoted(ours)} of {table.name}, such as {quoted(codes.iloc[0])}, is in {lookup.name}, which "
            f"has the likes of {quoted(lookup.cells[theirs].iloc[0])}. Give a lookup of the same kind of "
            f"code, or name the columns to join with {spelled_columns(('HEADING', 'lookup'))}."
        )
    x, y, polygons, crs = own.x.copy(), own.y.copy(), own.polygons, own
    if (matched := first >= 0).any():
        # A national list has faults in rows that nobody asks for, so only the others are read.
        group = find_codes(lookup.cells[theirs], lookup.cells[theirs])
        used = np.isin(group, first[matched])
        crs = places = _places(lookup.without(~used), group[used], theirs, options, near)
        at = np.searchsorted(np.flatnonzero(used), first[matched])
        x[matched], y[matched] = places.x[at], places.y[at]
        if places.polygons is not None:
            polygons = np.full(len(x), None) if polygons is None else polygons.copy()
            polygons[matched] = places.polygons[at]
    table = table.noting(*lookup.notes)
    if (missed := lacking & ~matched).any():
        weights = records.frame["weight"]
        table = table.noting(
            f"In {table.name}, {quoted(ours)} has no match in {lookup.name} in "
            f"{table.cite(missed, as_text(codes).fillna(''))}, so a weight of "
            f"{figure(weights[missed].sum())} out of {figure(weights.sum())} has no place. Correct those "
            "codes, or add them to the lookup."
        )
    return replace(records, table=table, locations=replace(crs, x=x, y=y, polygons=polygons))


def _shared_column(
    table: Table, lookup: Table, taken: tuple[str, ...], options: TableOptions
) -> tuple[str, str]:
    """The heading of the codes in each table."""
    ours, theirs = (
        only(
            each, [h for h, role in named_roles(each.headings, options).items() if role == "lookup"], "lookup"
        )
        for each in (table, lookup)
    )
    if ours and theirs:
        return ours, theirs
    amounts = key(options.weight or "weight")
    free = {key(h): h for h in lookup.headings if h not in taken and key(h) != amounts}
    pairs = [(heading, free[key(heading)]) for heading in table.headings if key(heading) in free]
    if len(pairs) > 1:
        pairs = [
            (a, b) for a, b in pairs if (find_codes(table.cells[a], lookup.cells[b]) >= 0).any()
        ] or pairs
        pairs = [pair for pair in pairs if key(pair[0]) not in _GENERIC] or pairs
    if len(pairs) > 1:
        # A column such as "city" names many places at once.
        counts = [as_text(lookup.cells[b]).nunique() for _, b in pairs]
        pairs = [pair for pair, count in zip(pairs, counts, strict=True) if count == max(counts)]
    if len(pairs) == 1 and not (ours or theirs):
        return pairs[0]
    naming = spelled_columns(("HEADING", "lookup"), ("OTHER", "lookup"))
    if len(pairs) > 1:
        raise InputError(
            f"{listed([quoted(ours) for ours, _ in pairs])} could each join {table.name} to {lookup.name}. "
            f"Name the right one with {spelled_columns((pairs[0][0], 'lookup'))}."
        )
    raise InputError(
        f"There is no column of codes that {table.name} and {lookup.name} share. The first: "
        f"{headings_sentence(table)} The second: {headings_sentence(lookup)} Name one in each with {naming}."
    )


def _places(lookup: Table, group: Indices, heading: str, options: TableOptions, near: Near) -> Locations:
    """The place of each row. The first row of a ``group`` with several polygons has their union."""
    faults, layout = Faults(lookup), find_layout(lookup, options)
    assert layout is not None
    found = read_locations(lookup, layout, options, NumberReader(lookup, faults, options.decimal))
    places = in_lonlat(found, options.crs, near, faults)
    faults.raise_any()
    _, firsts, member = np.unique(group, return_index=True, return_inverse=True)
    first = firsts[member]
    apart = np.hypot(places.x - places.x[first], places.y - places.y[first]) > _SAME_DEGREES
    if (polygons := places.polygons) is not None:
        for row in np.unique(first[apart]):
            if shapely.is_geometry(parts := polygons[first == row]).all():
                polygons[row], apart[first == row] = shapely.union_all(parts), False
    cause = f"one {quoted(heading)} has several places"
    faults.add(np.isin(first, first[apart]), cause, "Keep one row for each.", lookup.cells[heading])
    faults.raise_any()
    return places
