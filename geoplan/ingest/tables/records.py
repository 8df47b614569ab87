"""Validate a `Table` as demand or as sites: ids, weights, costs and capacities, then any other columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.errors import InputError
from geoplan.ingest.tables.crs import Near, in_lonlat
from geoplan.ingest.tables.headings import (
    heading_for,
    headings_sentence,
    key,
    matching,
    named_roles,
    only,
    words,
)
from geoplan.ingest.tables.locations import (
    Layout,
    Locations,
    find_layout,
    no_coordinates,
    read_locations,
    without_location,
)
from geoplan.ingest.tables.non_data_rows import without_non_data_rows
from geoplan.ingest.tables.numbers import EVIDENCE, NumberReader, numbers_if_plain
from geoplan.ingest.tables.options import TableOptions, spelled, spelled_columns
from geoplan.ingest.tables.statuses import read_statuses, status_heading
from geoplan.ingest.tables.table import Faults, Table, as_text, check_size, is_blank, quoted

# The columns of the results, which a user's column must not overwrite. GeoPackage ignores letter case.
_DEMAND_RESULTS = ("id", "site", "weight", "km", "minutes", "cost", "snap_m", "reason", "geometry")
_PLAN_FIGURES = (
    "load",
    "utilisation",
    "transport_cost",
    "total_cost",
    "mean_travel",
    "worst_travel",
    "snap_m",
)
_SITE_RESULTS = ("id", "name", "status", "capacity", "opening_cost", "chosen", "geometry", *_PLAN_FIGURES)
# A spreadsheet or a float keeps whole numbers only below this.
_LONG_NUMBER = 10**15
_NO_LIMIT = ("inf", "unlimited")


@dataclass(frozen=True, eq=False, kw_only=True)
class Records:
    """A row of ``frame``, and a longitude and latitude, for each row of ``table``.

    ``numbered`` rows came without ids. ``weight_heading`` is the user's own copy of the weights in ``frame``.
    """

    table: Table
    frame: pd.DataFrame
    locations: Locations
    weight_heading: str | None = None
    numbered: bool = False


class _Reader:
    """The steps that demand and sites share."""

    def __init__(self, table: Table, options: TableOptions, near: Near, *, located: bool) -> None:
        check_size(table.name, rows=len(table.rows))
        layout = find_layout(table, options)
        if layout is None and (located or not table.headings):
            raise no_coordinates(table)
        layout = layout or Layout("none")
        self.layout: Layout = layout
        self.options = options
        self.table = without_non_data_rows(table, layout, heading_for(table, "id", options))
        self.faults = Faults(self.table)
        self.numbers = NumberReader(self.table, self.faults, options.decimal)
        with self.faults.excusing(None if located else without_location(self.table, layout)):
            self._found = read_locations(self.table, layout, options, self.numbers)
        self.locations = in_lonlat(self._found, options.crs, near, self.faults)
        self.notes: list[str] = []
        self._numbered = False
        self._taken = set(layout.headings if layout.form == "wkt" else ())

    def take(self, role: str) -> str | None:
        """The column for a role. It stays among the user's own if it goes by another name."""
        heading = heading_for(self.table, role, self.options)
        if heading and key(heading) == key(role):
            self._taken.add(heading)
        return heading

    def labels(self, heading: str) -> pd.Series:
        column = self.table.cells[heading]
        return as_text(column).astype("str").mask(is_blank(column)) if self.table.in_file else column

    def ids(self, heading: str | None, *fallbacks: str | None) -> pd.Series:
        """The id column; else the first fallback column that is unique; else the rows' own labels."""
        if heading:
            return self.labels(heading)
        named = named_roles(self.table.headings, self.options)
        suffixed = [h for h in self.table.headings if words(h)[-1:] == ("id",) and h not in named]
        suffixed = [h for h in suffixed if key(h) != "objectid"]
        for other in filter(None, [*(suffixed if len(suffixed) == 1 else ()), *fallbacks]):
            if not is_blank(self.table.cells[other]).any() and as_text(self.table.cells[other]).is_unique:
                return self.labels(other)
        self._numbered = self.table.in_file or self.table.rows.dtype.kind in "iu"
        if self.table.in_file:
            return pd.Series(np.arange(1, len(self.table.rows) + 1)).astype("str")
        index = pd.Series(self.table.rows)
        plain = index.is_unique and not isinstance(index.iloc[0], tuple) and index.notna().all()
        return index if plain else pd.Series(np.arange(len(index)))

    def records(
        self, ours: Mapping[str, Any], results: tuple[str, ...], weight: str | None = None
    ) -> Records:
        self.faults.raise_any()
        columns = dict(ours)
        used = {*results}
        for heading in self.table.headings:
            if heading in self._taken or (heading == weight and key(heading) == "weight"):
                continue
            name = heading
            while name.casefold() in used:
                name += "_input"
            used.add(name.casefold())
            columns[name] = ours["weight"] if heading == weight else self._own_column(heading)
            weight = name if heading == weight else weight
        frame = pd.DataFrame(columns)
        if "opening_cost" in ours:
            frame.attrs[EVIDENCE] = self.numbers.evidence()
        return Records(
            table=self.table.noting(*self.numbers.notes, *self.notes),
            frame=frame,
            locations=self.locations,
            weight_heading=weight if weight in columns else None,
            numbered=self._numbered,
        )

    def _own_column(self, heading: str) -> Any:
        column = self.table.cells[heading]
        if self.layout.form == "xy" and heading in self.layout.headings:
            return (self._found.x, self._found.y)[self.layout.headings.index(heading)]
        if not self.table.in_file:
            return column
        if (self.table.delimiter or self.table.untyped) and not re.search("id$|code$|zip", key(heading)):
            mark = self.options.decimal or ("," if self.numbers.seen == {","} else ".")
            column = numbers_if_plain(
                column, mark, sure=bool(self.options.decimal) or self.table.delimiter == ","
            )
        kind = pd.api.types.infer_dtype(column)
        is_code = column.dtype == object and kind == "integer" and column.dropna().abs().max() >= _LONG_NUMBER
        if is_code or kind in ("string", "mixed", "mixed-integer", "empty"):
            return self.labels(heading)
        return pd.Series(column.tolist()) if column.dtype == object else column


def demand_records(table: Table, options: TableOptions, near: Near, *, located: bool = True) -> Records:
    """Rows of ``id`` and ``weight``. Ids may repeat, as when one customer has several orders.

    Unless ``located``, a row may lack its location, which is then NaN.
    """
    reader = _Reader(table, options, near, located=located)
    table = reader.table
    heading = _weight_heading(table, options)
    if heading:
        remedy = "Enter the weight (0 if there is none), or delete the row."
        if table.may_hold_formulas:
            remedy += " A formula has no value until the file is saved in a spreadsheet."
        reader.faults.add(is_blank(table.cells[heading]), f"{quoted(heading)} is blank", remedy)
        weight = reader.numbers.amounts(table.cells[heading])
    else:
        weight = np.ones(len(table.rows))
        reader.notes.append(
            f'There is no "weight" column in {table.name}, so each row counts as 1. To weight the rows, pass '
            f"{spelled('weight', 'HEADING')}."
        )
    ids = reader.ids(reader.take("id"))
    if (blank := is_blank(ids)).any():
        ids = (
            as_text(ids).astype("str").mask(blank, f"{table.row_word} " + pd.Series(table.rows).astype("str"))
        )
        reader.notes.append(
            f"In {table.name}, the id is blank in {table.cite(blank)}, so the row stands for it."
        )
    records = reader.records({"id": ids, "weight": weight}, _DEMAND_RESULTS, heading)
    if not 0 < sum(weight.tolist()) < np.inf:
        raise InputError(
            f"In {table.name}, the weights under {quoted(heading)} add up to {sum(weight.tolist()):g}, so "
            f"there is nothing to plan for. Correct them, or pass {spelled('weight', 'HEADING')}."
        )
    return records


def _weight_heading(table: Table, options: TableOptions) -> str | None:
    named = named_roles(table.headings, options)
    free = [heading for heading in table.headings if options.weight is not None or heading not in named]
    heading = only(table, matching(free, "weight" if options.weight is None else options.weight), "weight")
    if heading is None and options.weight is not None:
        raise InputError(
            f"There is no column {quoted(options.weight)} in {table.name}. {headings_sentence(table)} "
            f"Name one of them with {spelled('weight', 'HEADING')}."
        )
    return heading


def site_records(
    table: Table,
    options: TableOptions,
    near: Near,
    *,
    with_status: bool = True,
    with_competitors: bool = False,
    located: bool = True,
    blank_costs: bool = False,
) -> Records:
    """Rows of ``id``, ``name``, ``opening_cost``, ``capacity`` and ``status``.

    Parameters
    ----------
    with_status
        If False, every site but a competitor is a "candidate".
    with_competitors
        Keep the rows whose status is "competitor". Otherwise they are left out, with a note.
    located, blank_costs
        Whether every row needs a location, and whether an opening cost may be left blank (NaN).
    """
    table = _without_old_results(table)
    marking = status_heading(table, options)
    if not with_competitors:
        table = _without_competitors(table, marking)
    reader = _Reader(table, options, near, located=located)
    name_heading = reader.take("name")
    if marking and marking == heading_for(table, "status", options):
        reader.take("status")
    elif marking and with_status:
        reader.notes.append(
            f"In {table.name}, {quoted(marking)} was read as in ArcGIS: 0 and 3 (chosen) are candidates, 1 "
            f"is required and 2 is a competitor. To ignore it, pass {spelled_columns((marking, 'other'))}."
        )
    ids = reader.ids(reader.take("id"), name_heading)
    check_site_ids(ids, reader.faults)
    names = as_text(ids if name_heading is None else reader.table.cells[name_heading]).fillna(as_text(ids))
    status = read_statuses(reader.table, marking, reader.faults if with_status else None)
    if not with_status:
        status = status.where(status == "competitor", "candidate")
    if name_heading and not table.in_file:
        # Text in the caller's frame is kept untrimmed.
        typed = reader.table.cells[name_heading].astype(object)
        names = typed.where(typed.map(type).eq(str) & ~is_blank(typed), names)
    ours = {
        "id": ids,
        "name": names.astype("str"),
        "opening_cost": _opening_costs(reader, status, blank_costs=blank_costs),
        "capacity": _capacities(reader),
        "status": status,
    }
    return reader.records(ours, _SITE_RESULTS)


def _without_old_results(table: Table) -> Table:
    """The sites of an earlier plan come with figures that would stand stale beside the new ones."""
    if not set(_PLAN_FIGURES) <= set(table.headings):
        return table
    return replace(table, cells=table.cells.drop(columns=list(_PLAN_FIGURES)), may_hold_formulas=False)


def check_site_ids(ids: pd.Series, faults: Faults) -> None:
    blank = is_blank(ids)
    faults.add(blank, "the id is blank", "Give every site an id.")
    repeated = as_text(ids).duplicated(keep=False).to_numpy() & ~blank
    faults.add(repeated, "there are duplicate ids", "Give every site an id of its own.", ids)


def _without_competitors(table: Table, heading: str | None) -> Table:
    rivals = (read_statuses(table, heading, None) == "competitor").to_numpy(dtype=bool)
    if rivals.all():
        raise InputError(f"Every site in {table.name} is marked as a competitor's. Give your own sites.")
    note = f"In {table.name}, left out the competitors in {table.cite(rivals)}."
    return table.without(rivals).noting(note) if rivals.any() else table


def _filled(reader: _Reader, role: str) -> str | None:
    """A column with nothing in it is as good as absent."""
    heading = reader.take(role)
    if heading is None or not is_blank(reader.table.cells[heading]).all():
        return heading
    if reader.table.may_hold_formulas:
        reader.notes.append(
            f"In {reader.table.name}, {quoted(heading)} has no values, so it is not used. If it holds "
            "formulas, open and save the file in a spreadsheet, which works them out."
        )
    return None


def _opening_costs(reader: _Reader, status: pd.Series, *, blank_costs: bool) -> Any:
    if (heading := _filled(reader, "opening_cost")) is None:
        return np.nan
    column = reader.table.cells[heading]
    if blank_costs:
        return reader.numbers.amounts(column)
    needed = is_blank(column) & ~status.isin(["excluded", "competitor"]).to_numpy(dtype=bool)
    reader.faults.add(needed, f"{quoted(heading)} is blank", "Enter the cost (0 if there is none).")
    return np.nan_to_num(reader.numbers.amounts(column))


def _capacities(reader: _Reader) -> Any:
    if (heading := _filled(reader, "capacity")) is None:
        return np.nan
    table = reader.table
    column = table.cells[heading]
    if (blank := is_blank(column)).any():
        reader.notes.append(
            f"In {table.name}, {quoted(heading)} is blank in {table.cite(blank)}: no limit there."
        )
    unlimited = as_text(column).str.lower().isin(_NO_LIMIT).to_numpy(dtype=bool)
    return np.where(blank | unlimited, np.inf, reader.numbers.amounts(column.mask(unlimited)))
