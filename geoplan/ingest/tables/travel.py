"""Read the user's own table of trips, long or wide, into arrays. `travel_ids` matches it with the study."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.text import figure
from geoplan.errors import InputError
from geoplan.ingest.tables.headings import headings_sentence, key, named_roles
from geoplan.ingest.tables.large import open_large
from geoplan.ingest.tables.no_route import no_route_markers
from geoplan.ingest.tables.non_data_rows import TOTAL_LABEL
from geoplan.ingest.tables.numbers import NumberReader, readings
from geoplan.ingest.tables.options import TableOptions, spelled, spelled_columns
from geoplan.ingest.tables.table import Faults, Table, as_text, listed, matches, quoted
from geoplan.ingest.tables.travel_headings import UNIT_FACTORS, corner_end, end_of, kind_of, unit_of

# The ``leg`` of a row, and the kinds of place that stand for its site and its demand.
LEGS = {
    "delivery": ("candidates", "demand"),
    "supply": ("supply", "candidates"),
    "competitor": ("competitors", "demand"),
}
PARTS = ("demand_row", "piece", "piece_share")
_METRICS = {"minutes": "time", "km": "distance"}
_NO_TRIP = r"#?n/?a|nan|null|<null>|none|\+?inf(?:inity)?|∞|[-–—]|no route|unreachable"
_NO_TRIP_REMEDY = "Where there is no route, leave the cell blank or the row out."
_LABEL_HEADINGS = re.compile(r".*id|name|code|zone|postcode|zip|index|unnamed0|column1")
_NOT_PLACES = re.compile(r"weight|demand|name|lat|latitude|lon|lng|long|longitude|(?:grand)?total|average")
_ESRI_JOIN = " - "
# Two columns that differ by less than this share are one measure in two units.
_SAME_MEASURE = 0.01


class End(NamedTuple):
    """One end of each trip, as a ``code`` into the distinct ``labels``. They stand under ``heading``."""

    heading: str | None
    labels: pd.Series
    code: Indices
    is_number: bool = False

    @staticmethod
    def of(heading: str | None, column: pd.Series) -> "End":
        code, distinct = pd.factorize(column)
        merged, labels = pd.factorize(as_text(pd.Series(distinct)))
        return End(
            heading, pd.Series(labels), indices(np.append(merged, -1))[code], column.dtype.kind in "iu"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Trips:
    """A table's trips, in its own order.

    Attributes
    ----------
    first
        What the first end of each trip is: "site", "demand", "from", "to", or ``None`` if it does not say.
    measures
        ``minutes`` or ``km`` or both; NaN where there is no route.
    extras
        The columns ``leg`` and those of ``PARTS``, where the table has them.
    width
        The trips in each row of a matrix; 0 for a long table.
    """

    table: Table
    first: str | None
    ends: list[tuple[End, End] | pd.Series]
    measures: dict[str, Floats]
    extras: dict[str, NDArray[Any]] = field(default_factory=dict)
    width: int = 0

    def ways_to_read(self, known: Collection[str]) -> Iterator[tuple[End, End]]:
        """The pairs of columns that may hold the ids, likeliest first."""
        for ends in self.ends:
            yield _split_names(ends, known) if isinstance(ends, pd.Series) else ends

    def rows(self, chosen: Mask) -> Mask:
        """The table's rows that hold these trips."""
        return np.array(chosen.reshape(-1, self.width or 1).any(axis=1))


def read_trips(source: object, options: TableOptions, measure: str) -> Trips:
    """The table must have the ``measure``, "minutes" or "km"."""
    table = open_large(source, "travel", options)
    table = table.without(table.cells.isna().all(axis=1).to_numpy() & table.in_file)
    table = _without_totals(table)
    named = named_roles(table.headings, options)
    first, pairs = _id_columns(table, named)
    measured = any(unit_of(h) or kind_of(h) or named.get(h) in UNIT_FACTORS for h in table.headings)
    if pairs and (measured or len(table.headings) <= 3 or not _holds_trips(table.cells[pairs[0][-1]])):
        return _long(table, first, pairs, options, measure)
    if len(table.headings) > 3 and key(table.headings[1]) == "name":
        table = replace(table, cells=table.cells.drop(columns=table.headings[1]))
    text = [heading for heading in table.headings[1:3] if not _holds_trips(table.cells[heading])]
    if text or any(key(heading) in UNIT_FACTORS for heading in table.headings[1:]):
        raise InputError(
            f"In {table.name}, it is unclear which columns hold the site and the demand of each trip. "
            f"{headings_sentence(table)} Name them with "
            f"{spelled_columns(('HEADING', 'site'), ('OTHER', 'demand'))}. A matrix has ids in its first row "
            "and its first column, and numbers elsewhere."
        )
    return _wide(
        table, options, measure, source.columns if isinstance(source, pd.DataFrame) else pd.Index([])
    )


def _without_totals(table: Table) -> Table:
    """A spreadsheet may end with a row of totals, and a pivot table with a column of them too."""
    if min(table.cells.shape) < 2:
        return table
    first, second = str(table.cells.iloc[-1, 0]), table.cells.iloc[-1, 1]
    # A long table's site may be called Total, but its row then names the demand too.
    is_matrix = len(table.headings) > 3 and not any(unit_of(h) or end_of(h) for h in table.headings[1:])
    if not TOTAL_LABEL.fullmatch(first) or not (is_matrix or pd.isna(second)):
        return table
    totals = np.arange(len(table.rows)) == len(table.rows) - 1
    where = table.cite(totals)
    if TOTAL_LABEL.fullmatch(heading := table.headings[-1]):
        table, where = replace(table, cells=table.cells.iloc[:, :-1]), f"{where} and under {quoted(heading)}"
    return table.without(totals).noting(f"In {table.name}, skipped the totals in {where}.")


def _holds_trips(column: pd.Series) -> bool:
    sample = column.dropna().head(50)
    return bool((readings(sample).unreadable & ~matches(as_text(sample), _NO_TRIP)).sum() <= len(sample) / 2)


def _id_columns(table: Table, named: dict[str, str]) -> tuple[str, list[tuple[str, ...]]]:
    """What the first of each pair of headings is, and the pairs. Esri's "Name" holds both ends."""
    ranked = sorted((end[1], end[0], h) for h in table.headings if h not in named and (end := end_of(h)))
    found = {end: [h for _, its, h in ranked if its == end] for end in ("site", "demand", "from", "to")}
    given = {end: [h for h, role in named.items() if role == end] for end in ("site", "demand")}
    sites, clients = (given[end] or found[end] for end in ("site", "demand"))
    if not any(given.values()) and not (sites and clients) and found["from"] and found["to"]:
        pairs: list[tuple[str, ...]] = list(zip(found["from"], found["to"], strict=False))
        joined = [h for h in table.headings if key(h) == "name" and key(pairs[0][0]).endswith("id")]
        return "from", [(h,) for h in joined if _is_joined(table.cells[h])] + pairs
    if sites or clients:
        others = found["from"] + found["to"]
        return "site", list(zip(sites or others, clients or others, strict=False))
    return "from", [(h,) for h in table.headings if key(h) == "name" and _is_joined(table.cells[h])]


def _is_joined(names: pd.Series) -> bool:
    return bool(as_text(names).str.contains(_ESRI_JOIN, regex=False).fillna(False).all())


def _split_names(names: pd.Series, known: Collection[str]) -> tuple[End, End]:
    """Where a name has a dash of its own, the cut that leaves known names is taken."""
    text = as_text(names)
    halves = pc.split_pattern(pa.array(text), _ESRI_JOIN, max_splits=1)
    first, second = (pd.Series(pc.list_element(halves, at), dtype=text.dtype) for at in (0, 1))
    del halves
    several = second.str.contains(_ESRI_JOIN, regex=False).to_numpy(bool)

    def best_cut(name: str) -> tuple[str, str]:
        cuts = ((name[: found.start()], name[found.end() :]) for found in re.finditer(_ESRI_JOIN, name))
        return max(cuts, key=lambda parts: sum(part in known for part in parts))

    if several.any():
        first[several], second[several] = map(list, zip(*map(best_cut, text[several]), strict=True))
    return End.of(str(names.name), first), End.of(str(names.name), second)


def _long(
    table: Table, first: str, pairs: list[tuple[str, ...]], options: TableOptions, measure: str
) -> Trips:
    faults, cells = Faults(table), table.cells
    ends: list[tuple[End, End] | pd.Series] = []
    for pair in pairs:
        found = [End.of(heading, cells[heading]) for heading in pair] if len(pair) == 2 else []
        if all((end.code >= 0).all() for end in found):
            ends.append((found[0], found[1]) if found else cells[pair[0]])
        elif not ends and pair is pairs[-1]:
            for end in found:
                faults.add(
                    end.code < 0, f"{quoted(end.heading)} is blank", "Enter the id, or delete the row."
                )
    named = named_roles(table.headings, options)
    free = [h for h in table.headings if not any(h in pair for pair in pairs) and h not in PARTS]
    units = {h: named.get(h) or unit_of(h, table.headings) for h in free}
    measures = {}
    for kind in sorted(_METRICS, key=lambda kind: kind != measure):
        fitting = {
            h: unit for h, unit in units.items() if unit in UNIT_FACTORS and UNIT_FACTORS[unit][0] == kind
        }
        values = _measure(fitting, named, faults, options, needed=kind == measure)
        if values is not None:
            measures[kind] = values
        elif kind == measure:
            raise _no_measure(table, units, measure)
    extras: dict[str, NDArray[Any]] = {h: _amounts(cells[h], faults, options) for h in PARTS if h in cells}
    if "leg" in cells and (leg := End.of("leg", cells["leg"])).labels.isin(list(LEGS)).any():
        extras["leg"] = np.append(pd.Index(LEGS).get_indexer(leg.labels), 0).astype(np.int8)[leg.code]
        faults.add(extras["leg"] < 0, '"leg" is unknown', f"The legs are {listed(list(LEGS))}.", cells["leg"])
    faults.raise_any()
    return Trips(table=_without_cells(faults.table), first=first, ends=ends, measures=measures, extras=extras)


def _measure(
    units: dict[str, str], named: dict[str, str], faults: Faults, options: TableOptions, *, needed: bool
) -> Floats | None:
    """The one measure in the columns that have these units, if there is just one."""
    table = faults.table
    headings = (
        [h for h in units if h in named]
        or [h for h in units if key(h) in (*_METRICS, "traveltimep50")]
        or sorted(units, key=lambda heading: units[heading] not in _METRICS)
    )
    if not headings:
        return None
    columns = []
    for heading in headings:
        values = _amounts(table.cells[heading], faults, options)
        _refuse_markers(values, faults, heading)
        columns.append(values * UNIT_FACTORS[units[heading]][1])
    if all(
        np.allclose(each, columns[0], _SAME_MEASURE, _SAME_MEASURE, equal_nan=True) for each in columns[1:]
    ):
        return columns[0]
    if needed:
        raise InputError(
            f"In {table.name}, the columns {listed([quoted(h) for h in headings])} could each be the trip. "
            f"Name the right one with {spelled_columns((headings[0], units[headings[0]]))}."
        )
    return None


def _no_measure(table: Table, units: dict[str, str | None], measure: str) -> InputError:
    unclear = [
        heading for heading, unit in units.items() if unit is None and _holds_trips(table.cells[heading])
    ]
    fitting = [heading for heading in unclear if kind_of(heading) == measure]
    others = [h for h, unit in units.items() if unit in UNIT_FACTORS or (h in unclear and kind_of(h))]
    choices = listed([unit for unit, (kind, _) in UNIT_FACTORS.items() if kind == measure]).replace(
        " and ", " or "
    )
    if others and not fitting:
        other = next(metric for kind, metric in _METRICS.items() if kind != measure)
        return InputError(
            f"There is no {_METRICS[measure]} in {table.name}, only {quoted(others[0])}. Pass "
            f'{spelled("metric", other)}, or add a column "{measure}".'
        )
    if heading := next(iter(fitting or unclear), None):
        return InputError(
            f"In {table.name}, the unit of {quoted(heading)} is unclear. Say whether it is {choices}, as in "
            f"{spelled_columns((heading, measure))}, or put the unit in its heading."
        )
    return InputError(f'There is no column "{measure}" in {table.name}. {headings_sentence(table)} Add one.')


def _wide(table: Table, options: TableOptions, measure: str, axis: pd.Index) -> Trips:
    """``axis`` is a frame's own columns, whose name and type the table has lost."""
    faults, (corner, *headings) = Faults(table), table.headings
    numbered = all(map(str.isdigit, headings)) and not corner.isdigit() and bool(headings)
    labelled = corner_end(corner) or unit_of(corner) or _LABEL_HEADINGS.fullmatch(key(corner)) or numbered
    if table.in_file or labelled or not _holds_trips(table.cells[corner]):
        rows = End.of(corner, table.cells[corner])
    else:
        rows, corner, headings = End.of("the index", pd.Series(table.rows)), "", table.headings
    faults.add(rows.code < 0, "the id is blank", "Enter it, or delete the row.")
    odd = [quoted(heading) for heading in headings if _NOT_PLACES.fullmatch(key(heading))]
    if odd or not headings:
        without = f", without {listed(odd)}" if odd else ""
        raise InputError(
            f"{table.name[0].upper()}{table.name[1:]} is neither a list of trips nor a matrix of them. "
            f'{headings_sentence(table)} Give it the columns "site", "demand" and "{measure}", or one of '
            f"ids and one for each site{without}."
        )
    values = np.column_stack([_amounts(table.cells[heading], faults, options) for heading in headings])
    _refuse_markers(values, faults, None)
    faults.raise_any()
    named = named_roles([corner, "travel"], options)
    stated = [role for role in named.values() if role in UNIT_FACTORS]
    unit = stated[0] if stated else unit_of(corner) or unit_of(table.name.replace("#", " "))
    if unit is None:
        typical = np.median(values[values > 0]) if (values > 0).any() else 0
        faults.table = faults.table.noting(
            f"There is no unit in {table.name}, so a typical trip was read as {figure(typical)} {measure}. "
            f"State the unit in the first cell, or pass {spelled_columns(('travel', measure))}."
        )
    kind, factor = UNIT_FACTORS[unit or measure]
    if kind != measure:
        raise InputError(
            f"The trips of {table.name} are in {unit}. Pass {spelled('metric', _METRICS[kind])}."
        )
    opposite = {"site": "demand", "demand": "site", "from": "to", "to": "from"}
    first = next((role for role in named.values() if role in opposite), None)
    # A heading that occurs twice was numbered on reading.
    twice = {heading: base for heading in headings if (base := re.sub(r" \(\d+\)$", "", heading)) in headings}
    columns = End.of(None, pd.Series([twice.get(heading, heading) for heading in headings]))
    count, width = values.shape
    return Trips(
        table=_without_cells(faults.table),
        first=first or corner_end(corner) or opposite.get(corner_end(str(axis.name)) or ""),
        ends=[
            (
                rows._replace(code=rows.code.repeat(width)),
                columns._replace(code=np.tile(columns.code, count), is_number=axis.dtype.kind in "iu"),
            )
        ],
        measures={measure: values.ravel() * factor},
        width=width,
    )


def _without_cells(table: Table) -> Table:
    return Table(
        name=table.name,
        cells=table.cells[:0].copy(),
        rows=table.rows,
        row_word=table.row_word,
        notes=table.notes,
    )


def _amounts(column: pd.Series, faults: Faults, options: TableOptions) -> Floats:
    """Numbers of 0 or more; NaN where a cell is blank or says that there is no route."""
    values, table = None, faults.table
    is_plain = isinstance(column.dtype, pd.StringDtype) and table.delimiter == "," and options.decimal != ","
    if is_plain or pd.api.types.is_numeric_dtype(column):
        with suppress(ValueError):
            values = column.astype("float64[pyarrow]" if is_plain else "Float64").to_numpy(
                float, na_value=np.nan
            )
    elif pd.api.types.is_timedelta64_dtype(column):
        raise InputError(f"In {table.name}, {quoted(column.name)} holds durations. Give them as numbers.")
    if values is None:
        # Trips repeat often, and the words for "no route" are few.
        code, distinct = pd.factorize(column)
        column = column.mask(np.append(matches(as_text(pd.Series(distinct)), _NO_TRIP), False)[code])
        read, numbers = readings(column), NumberReader(table, faults, options.decimal)
        values = numbers.resolve(column, read)
        remedy = f"Enter plain numbers, with no unit. {_NO_TRIP_REMEDY}"
        faults.add(read.unreadable, f"{quoted(column.name)} is not a number", remedy, column)
        faults.table = table.noting(*numbers.notes)
    faults.add(values < 0, f"{quoted(column.name)} is negative", _NO_TRIP_REMEDY, column)
    return np.where(np.isinf(values), np.nan, values)


def _refuse_markers(values: Floats, faults: Faults, heading: str | None) -> None:
    if markers := no_route_markers(values):
        faults.add(
            np.array((values >= markers[-1]).reshape(len(values), -1).any(axis=1)),
            f"{quoted(heading) if heading else 'a trip'} is {listed([f'{each:.12g}' for each in markers])}, "
            'a usual mark for "no route" and far above every other trip,',
            f"{_NO_TRIP_REMEDY} If the trip is real, change it by 0.1%.",
        )
