"""From the user's site ids and per-site values to the engine's positions and arrays."""

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import as_floats
from geoplan._util.files import input_files
from geoplan.engine.request import Names
from geoplan.errors import InputError, warn
from geoplan.ingest.tables.numbers import column_as_numbers
from geoplan.planning.travel.base import Travel


class SiteLookup:
    """The candidates by id. An id may also be given as its text, or a text id as its number."""

    def __init__(self, travel: Travel) -> None:
        self.frame = travel.candidates
        self._off_road, self._why_left_out = set(map(str, travel.unplaced_sites)), travel.why_left_out

    @cached_property
    def _ids(self) -> list[Any]:
        return list(self.frame["id"].tolist())

    @cached_property
    def _positions(self) -> dict[Any, int]:
        by_text = {str(site): at for at, site in enumerate(self._ids)}
        return by_text | {site: at for at, site in enumerate(self._ids)}

    def find(self, site: Any) -> int | None:
        try:
            return self._positions.get(site, self._positions.get(str(site)))
        except TypeError:
            return None

    def is_table(self, sites: Any) -> bool:
        """One string may be meant as a path or as an id, and either may be mistyped."""
        if not isinstance(sites, str):
            return isinstance(sites, pd.DataFrame | os.PathLike)
        like_a_path = bool(input_files(sites)) or Path(sites).suffix[1:2].isalpha()
        return like_a_path and self.find(sites) is None

    def positions(self, argument: str, sites: Any) -> Indices:
        """Of one id, any collection of ids, or the ``id`` column of a frame such as ``plan.sites``."""
        if isinstance(sites, pd.DataFrame):
            if "id" not in sites.columns:
                raise InputError(f"{argument} is a table without an 'id' column. Give a list of site ids.")
            sites = sites["id"]
        if sites is None:
            sites = []
        elif isinstance(sites, str) or not isinstance(sites, Iterable):
            sites = [sites]
        sites = list(sites)
        if any(hasattr(site, "_record") for site in sites):
            raise InputError(f"{argument} must list sites, not plans. Give a plan's table: plan.sites.")
        if any(isinstance(site, bool | np.bool_) for site in sites):
            raise InputError(f"{argument} must list site ids, not True and False.")
        if unknown := [site for site in sites if self.find(site) is None]:
            raise InputError(self._unknown(argument, unknown))
        return np.array([self.find(site) for site in sites], np.int32)

    def per_site(self, argument: str, given: Any) -> Any:
        """One number as it is, or a value for each candidate (NaN for none), or ``None`` if none has any.

        For the arguments that a table of candidates has a column for, that fills what ``given`` leaves open.
        """
        if given is not None and _is_single(given):
            return given.item() if isinstance(given, np.ndarray) else given
        values = np.full(len(self._ids), np.nan)
        if argument in ("opening_cost", "capacity"):
            values[:] = self.frame[argument]
        if given is None:
            return None if np.isnan(values).all() else values
        if isinstance(given, str):
            return numeric_column(self.frame, "the candidates", argument, given)
        if self._is_labelled(argument, given):
            pairs = [(site, value) for site, value in given.items() if str(site) not in self._off_road]
            positions = self.positions(argument, [site for site, _ in pairs])
            self.refuse_repeats(argument, positions)
            values[positions] = _numbers(argument, [value for _, value in pairs])
            return values
        return self._in_order(argument, given)

    def _in_order(self, argument: str, given: Iterable[Any]) -> Floats:
        values = _numbers(argument, list(given))
        if len(values) != len(self._ids):
            dropped = f" ({len(self._off_road):,} more were left out)" if self._off_road else ""
            raise InputError(
                f"{argument} has {len(values):,} values, but there are {len(self._ids):,} candidates"
                f"{dropped}. Give one number, a column's name, or a mapping from site id to value."
            )
        return values

    def by_id(self, argument: str, given: Any) -> Any:
        """Values in the candidates' order as a mapping by id; any other form as it is."""
        if _is_single(given) or isinstance(given, str) or self._is_labelled(argument, given):
            return given
        return dict(zip(self._ids, self._in_order(argument, given), strict=True))

    def refuse_repeats(self, argument: str, positions: Indices) -> None:
        if (repeated := np.flatnonzero(np.bincount(positions) > 1)).size:
            raise InputError(
                f"{argument} names {Names(self._ids).of_sites(repeated)} twice. Name each site once."
            )

    def _is_labelled(self, argument: str, values: Any) -> bool:
        """Whether values come with ids. A Series may have the row numbers of the user's table instead."""
        if not isinstance(values, pd.Series):
            return isinstance(values, Mapping)
        index = values.index
        if index.name is not None or index.dtype.kind not in "iu":
            return True
        found = [self.find(label) for label in index if str(label) not in self._off_road]
        if None in found:
            return False
        if index.equals(pd.RangeIndex(len(self._ids))) and found != list(index):
            raise InputError(
                f"{argument} is a Series whose labels could be row numbers or site ids. Pass .to_numpy() for "
                "the order of the rows, or .to_dict() for ids."
            )
        return True

    def _unknown(self, argument: str, unknown: list[Any]) -> str:
        first = str(unknown[0])
        named = self.frame.loc[self.frame["name"] == first, "id"].tolist()
        if first in self._off_road:
            remedy = f"'{first}' {self._why_left_out}."
        elif named:
            remedy = f"'{first}' is the name of the site whose id is '{named[0]}': give the id."
        elif close := difflib.get_close_matches(first, list(map(str, self._ids[:5000])), 1, 0.75):
            remedy = f"Did you mean '{close[0]}'?"
        else:
            remedy = f"Their ids are {Names(self._ids).of_sites(range(len(self._ids)))}."
            if argument in ("sites", "required"):
                remedy += " For other places, give a table with coordinates."
        listed = Names(unknown).of_sites(range(len(unknown)))
        return f"{argument} names {listed}, not among the candidates. {remedy}"


def _is_single(given: Any) -> bool:
    return not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0


def _numbers(argument: str, values: list[Any]) -> Floats:
    numbers = as_floats(argument, [np.nan if value is None or value is pd.NA else value for value in values])
    if numbers.ndim != 1:
        raise InputError(f"{argument} must have one number for each site; its shape is {numbers.shape}.")
    return numbers


def ids_at(ids: pd.Series, positions: Indices) -> Any:
    """Missing where the position is -1, without whole numbers turning into floats."""
    nullable = ids.convert_dtypes().array if ids.dtype.kind in "iu" else ids.array
    return nullable.take(positions, allow_fill=True)


def numeric_column(frame: pd.DataFrame, table: str, argument: str, heading: str) -> Floats:
    """The column that an argument names, in any letter case, as numbers; NaN where it is blank."""
    filled = frame.drop(columns=["geometry", "snap_m", "status"], errors="ignore").dropna(axis=1, how="all")
    columns = {str(name).casefold(): name for name in filled.columns}
    # A heading that a result needs for itself was given a suffix when the table was read.
    folded = [heading.casefold(), f"{heading.casefold()}_input"]
    spellings = [heading] * (heading in frame.columns) + [columns[name] for name in folded if name in columns]
    if not spellings:
        raise InputError(
            f"{argument}={heading!r} is neither a number nor a column of {table}, which "
            f"{'have' if table.endswith('s') else 'has'} {', '.join(map(repr, columns.values()))}. "
            "Write a number plainly, as in 90000.5."
        )
    if frame[spellings[0]].dtype.kind in "iuf":
        return np.asarray(frame[spellings[0]].to_numpy(np.float64, na_value=np.nan))
    values, notes = column_as_numbers(frame, spellings[0], table)
    warn(notes)
    return values


def check_names(given: Iterable[str], known: Sequence[str], owner: str) -> None:
    """Refuse keyword arguments that ``owner`` does not take, with the nearest that it does."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
            raise InputError(f"{owner} has no argument {name!r}. {remedy}")
