"""Read the arguments of `solve_matrix`: the costs, and the values that belong to their rows and columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats
from geoplan._util.checks import LARGEST, as_floats
from geoplan._util.text import counted
from geoplan.engine.request import Names
from geoplan.errors import InputError
from geoplan.ingest.tables.matrix_forms import label_key, read_frame, suspicions
from geoplan.ingest.tables.no_route import no_route_markers, no_route_note

_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Axis:
    """The rows or the columns of a matrix. ``labels`` is None if they have only positions.

    ``notes`` is the matrix's own list, to which doubts about an argument are added. Unless ``has_order``,
    the user cannot know in which order the labels stand.
    """

    noun: str
    size: int
    labels: list[Any] | None
    notes: list[str] = field(default_factory=list)
    has_order: bool = True

    def aligned(self, name: str, given: Any) -> Any:
        """A Series or mapping as an array in this axis's order; any other value as it is."""
        if _is_series(given) and not self._goes_by_position(name, given.index):
            return given.to_numpy()[self._places(name, given.index.tolist())]
        if isinstance(given, Mapping):
            values = list(given.values())
            return np.array([values[at] for at in self._places(name, list(given))])
        if _is_collection(given) and not self.has_order:
            raise InputError(
                f"cost lists pairs, so its {self.noun}s have no order that {name} could follow. Give {name} "
                f"as a Series or mapping with the labels {_listed(self.labels or [])}."
            )
        return given.to_numpy() if _is_series(given) else given

    def selected(self, name: str, given: Any) -> Any:
        """Positions, or a mask, from positions, labels, or a flag (True or 1) for each."""
        if given is None:
            return None
        if isinstance(given, Mapping):
            return self._flagged(name, given)
        items = list(given) if _is_collection(given) else [given]
        if items and all(map(_is_flag, items)):
            is_boolean = all(isinstance(item, bool | np.bool_) for item in items)
            if _is_series(given) and (is_boolean or self._has_labels(given.index.tolist())):
                return self._flagged(name, given if len(items) >= self.size else dict(given.items()))
            # Nobody lists a position twice, so only [0], [0, 1] and [1, 0] could be positions.
            repeats = len(set(items)) < len(items)
            if len(items) == self.size and (is_boolean or repeats):
                return np.array(self.aligned(name, given if _is_series(given) else items), bool)
            if is_boolean or (repeats and len(items) > 2):
                raise InputError(
                    f"{name} has {counted(len(items), 'flag')}, but cost has "
                    f"{counted(self.size, self.noun)}. Give a flag for each, or list each position once."
                )
        return self._listed_positions(name, items) if self.labels else items

    def _keys(self) -> list[str]:
        return [label_key(label) for label in self.labels or range(self.size)]

    def _has_labels(self, labels: list[Any]) -> bool:
        return self.labels is not None and set(map(label_key, labels)) == set(self._keys())

    def _goes_by_position(self, name: str, index: Any) -> bool:
        """Whether a Series is taken in its own order, because one side has only row numbers to match."""
        if len(index) != self.size:
            return False
        counting = list(range(self.size))
        is_numbered = index.dtype.kind in "iu" and index.name is None
        labels = index.tolist()
        if self.labels is None:
            if index.dtype.kind in "iu" and labels != counting and sorted(labels) == counting:
                self.notes.append(
                    f"{name} is a Series whose index is out of order, and cost has no labels to match it to, "
                    f"so it was taken in the order given. Pass {name}.to_numpy() to confirm that, or "
                    f"{name}.sort_index() if its index is the position in cost."
                )
            return True
        if self._has_labels(labels) or not is_numbered:
            return False
        if labels != counting:
            if not set(map(label_key, labels)).isdisjoint(self._keys()):
                return False
            self.notes.append(
                f"The index of {name} has none of the {self.noun} labels of cost, so it was taken in the "
                f"order given. Give it those labels, or pass {name}.to_numpy() to confirm the order."
            )
        return True

    def _places(self, name: str, labels: list[Any]) -> list[int]:
        """Where each of this axis's labels stands among the given ones."""
        wanted, keys = self._keys(), [label_key(label) for label in labels]
        if keys == wanted:
            return list(range(self.size))
        place = {key: at for at, key in enumerate(keys)}
        remedy = f"Give it the {self.noun} labels of cost, or pass a list in the order of the {self.noun}s."
        if repeated := [labels[at] for at, key in enumerate(keys) if place[key] != at]:
            raise InputError(f"{name} has the label {_listed(repeated)} more than once. {remedy}")
        own = self.labels or range(self.size)
        if missing := [label for label, key in zip(own, wanted, strict=True) if key not in place]:
            raise InputError(
                f"{name} has no value for {self.noun} {_listed(missing)} of cost; its labels are "
                f"{_listed(labels)}. {remedy} cost is indexed [demand, site]: transpose it if it is the "
                "other way round."
            )
        if extra := [labels[at] for at in sorted(place[key] for key in place.keys() - set(wanted))]:
            self.notes.append(
                f"{name} has labels that are no {self.noun} of cost: {_listed(extra)}. Left out."
            )
        return [place[key] for key in wanted]

    def _flagged(self, name: str, given: Any) -> Any:
        """A mapping may leave out the labels that it does not flag."""
        if not all(_is_flag(flag) for _, flag in given.items()):
            raise InputError(f"{name} must map each {self.noun}'s label to True or False.")
        if _is_series(given):
            return np.array(self.aligned(name, given), bool)
        return self._positions(name, [label for label, flag in given.items() if flag])

    def _listed_positions(self, name: str, items: list[Any]) -> Any:
        """Whole numbers are positions, unless they can only be labels."""
        if not all(isinstance(item, int | np.integer) for item in items):
            return self._positions(name, items)
        keys = self._keys()
        if not set(map(label_key, items)) <= set(keys):
            return items
        by_label = self._positions(name, items)
        if not all(0 <= item < self.size for item in items):
            return by_label
        if set(by_label) != set(items):
            self.notes.append(
                f"{name} was read as {self.noun} positions, counted from 0, though its numbers are also "
                f"labels of cost. For labels, write them as text: {[str(item) for item in items[:_SHOWN]]}. "
                f"For positions, give the labels {_listed([keys[item] for item in items])}."
            )
        return items

    def _positions(self, name: str, labels: list[Any]) -> list[int]:
        keys, wanted = self._keys(), set(map(label_key, labels))
        if unknown := sorted(wanted - set(keys)):
            raise InputError(
                f"{name} names {_listed(unknown)}, but the {self.noun}s of cost are {_listed(keys)}. "
                "List their labels, or their positions."
            )
        return [at for at, key in enumerate(keys) if key in wanted]


@dataclass(frozen=True, eq=False)
class Matrix:
    """``values[demand, site]``, checked. ``notes`` say what was assumed, for the caller to warn of.

    ``relabelled`` says that the labels were taken from the cells, so positions are not those of the input.
    """

    values: NDArray[Any]
    rows: Axis
    columns: Axis
    notes: list[str]
    relabelled: bool

    def weights(self, given: Any) -> Floats:
        """One for each row; 1 each if none are given."""
        if given is None:
            return np.ones(self.rows.size)
        weights = as_floats("weights", self.rows.aligned("weights", given))
        if weights.shape != (self.rows.size,):
            raise InputError(
                f"weights must have one number for each of the {self.rows.size:,} rows of cost; "
                f"its shape is {weights.shape}. cost is indexed [demand, site]: "
                "transpose it if it is the other way round."
            )
        bad = np.flatnonzero(~((weights <= LARGEST) & (weights >= 0)))
        if bad.size:
            raise InputError(
                f"weights must be 0 or more, and below {LARGEST:g}, but {Names().of_clients(bad)} "
                f"{'is' if bad.size == 1 else 'are'} not (the first is {weights[bad[0]]}). "
                "Correct or remove them."
            )
        return weights


def read_matrix(cost: Any) -> Matrix:
    """The costs in an array, nested lists or a frame. A plain float array is not copied."""
    if np.ma.is_masked(cost):
        raise InputError("cost has masked entries. If they mean 'cannot serve', pass cost.filled(numpy.inf).")
    if hasattr(cost, "toarray"):
        raise InputError("cost must be dense, with inf where a site cannot serve a row, not a sparse matrix.")
    notes: list[str] = []
    labels: tuple[list[Any] | None, ...] = (None, None)
    has_order = (True, True)
    cells = cost if hasattr(cost, "iloc") else _as_array(cost)
    if hasattr(cost, "iloc") or _may_hold_labels(cells):
        cells, labels, notes, has_order = read_frame(cost)
    relabelled = bool(notes)
    values = _checked(cells)
    if not relabelled and labels[0] is None:
        notes += suspicions(values)
    rows, columns = (
        Axis(noun, values.shape[at], labels[at], notes, has_order[at])
        for at, noun in enumerate(("row", "column"))
    )
    return Matrix(_without_markers(values, notes), rows, columns, notes, relabelled)


def _as_array(cost: Any) -> NDArray[Any]:
    try:
        return np.asarray(cost)
    except ValueError:
        raise InputError("cost must have the same number of columns in every row.") from None


def _may_hold_labels(cells: NDArray[Any]) -> bool:
    """Text, or the blank corner of a table that was read with its headings."""
    if cells.ndim != 2 or cells.size == 0:
        return False
    return cells.dtype.kind in "OU" or (cells.dtype.kind == "f" and bool(np.isnan(cells[0, 0])))


def _checked(matrix: NDArray[Any]) -> NDArray[Any]:
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(
            "cost must have a row for each demand point and a column for each site; "
            f"its shape is {matrix.shape}."
        )
    if matrix.dtype not in (np.float32, np.float64):
        matrix = as_floats("cost", matrix)
    # The least entry is NaN if any is, so good input is read once.
    if not (least := matrix.min()) >= 0:
        bad = np.isnan(matrix) if np.isnan(least) else matrix < 0
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"cost is {'NaN' if np.isnan(least) else 'negative'} in {counted(int(bad.sum()), 'place')}, "
            f"first at row {row}, column {column}. Costs must be 0 or more; "
            "use inf where a site cannot serve a row."
        )
    return matrix


def _without_markers(matrix: NDArray[Any], notes: list[str]) -> NDArray[Any]:
    if markers := no_route_markers(matrix):
        marked = (matrix >= markers[-1]) & (matrix < np.inf)
        notes.append(no_route_note("cost", markers, int(marked.sum())))
        matrix = np.where(marked, np.inf, matrix)
    if (
        float(matrix.max()) > LARGEST
        and (top := float(matrix.max(where=matrix < np.inf, initial=0))) > LARGEST
    ):
        raise InputError(
            f"cost holds {top:g}, too large to compute with. If it means 'cannot serve', use inf."
        )
    return matrix


def _is_series(given: Any) -> bool:
    return hasattr(given, "iloc") and given.ndim == 1


def _is_collection(given: Any) -> bool:
    return getattr(given, "ndim", 1) != 0 and isinstance(given, Iterable) and not isinstance(given, str)


def _is_flag(item: Any) -> bool:
    return isinstance(item, Real | np.bool_) and item in (0, 1)


def _listed(labels: list[Any]) -> str:
    return Names(labels).of_sites(range(len(labels)))
