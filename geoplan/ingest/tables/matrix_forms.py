"""Cost matrices that are more than their numbers: with labels among the cells, or as a list of pairs.

pandas is imported where it is needed, since it is slow to load and a plain array does without it.
"""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoplan._util.checks import as_floats
from geoplan.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# These patterns match the whole of a heading, in lower case and without punctuation.
_ID = "(?:o?id|fid|name|code|key|no|number|index|idx|node|zone|point)?"
_DEMAND = f"(?:demand(?:point)?|customer|client|order|incident){_ID}"
_SITE = f"(?:site|facility|depot|warehouse|store|candidate|dc|hub|plant){_ID}"
_ORIGIN = f"(?:origin|orig|from|source|src|start|input|in|o|i){_ID}"
_DESTINATION = f"(?:destination|dest|dst|to|target|end|near|d|j){_ID}"
_LABEL = (
    "unnamed0|level0|index|label|name|(?:object|geo|f|o)?id|(?:post|postal|zip)code|zip|plz|fips|tract|zone|"
    f"node|fromto|(?:origin|from|source|customer|client|order)|(?!demand$){_DEMAND}"
)
_NO_SITE = "weights?|demand|population|lat|latitude|lon|lng|longitude"
_COST = ".*(?:cost|time|dist|duration|minutes|seconds|hours|met(?:er|re)s|miles|length|travel).*|km|mins?"
_NO_COST = "(?:object|f|o)?id|unnamed0|index|.*rank|shapeleng(?:th)?|weights?|demand|population"
# Fewer rows than this fall into a pattern by chance.
_LEAST_PATTERN = 6
_LEAST_MATCHED = 3


class Labelled(NamedTuple):
    """Cells, the labels of rows and of columns, and whether each stands in an order that the user knows."""

    cells: NDArray[Any]
    labels: tuple[list[Any] | None, list[Any] | None]
    notes: list[str]
    has_order: tuple[bool, bool] = (True, True)


def label_key(label: Any) -> str:
    """A CSV gives one label as the heading "01067" and as the cell 1067, so both have one key."""
    text = str(label).strip()
    return whole[1] if (whole := re.fullmatch(r"0*([0-9]+)(?:\.0)?", text)) else text


def read_frame(cost: Any) -> Labelled:
    """A DataFrame, a Series indexed by pairs, or nested lists with text in them."""
    import pandas as pd

    if isinstance(cost, pd.Series):
        if cost.index.nlevels != 2:
            return Labelled(cost.to_numpy(), (None, None), [])
        cost = cost.rename("cost").reset_index()
    frame = pd.DataFrame(cost)
    if frame.empty:
        return Labelled(frame.to_numpy(), (None, None), [])
    if frame.index.nlevels == 2 and _named_ends(list(frame.index.names)):
        frame = frame.reset_index()
    notes = []
    if _starts_with_headings(frame):
        frame = frame.iloc[1:].set_axis(frame.iloc[0].tolist(), axis=1).reset_index(drop=True)
        frame = pd.concat([_numbers_if_all(column) for _, column in frame.items()], axis=1)
        notes.append("The first row of cost was read as the labels of the sites, and not as demand.")
    if ends := _pair_ends(frame):
        return _pivoted(frame, *ends)
    labelling = _label_columns(frame, has_corner=bool(notes))
    if labelling:
        names = ", ".join(repr(heading) for heading in frame.columns[:labelling])
        notes.append(
            f"In cost, the column {names} was read as labels of the rows, and not as a site. Positions count "
            "from the next column. To say so yourself, read the file with index_col=0, or use set_index."
        )
        frame = frame.iloc[:, labelling:].set_axis(frame.iloc[:, 0].tolist())
    for heading in frame.columns:
        if _is_called(heading, _NO_SITE):
            raise InputError(
                f"cost has a column {heading!r}, which does not look like a site. Take it out, as in "
                f"weights=cost.pop({heading!r}). If it is a site, rename it."
            )
    # A frame made from an array has numbered rows and columns, which say nothing of what they are.
    rows, columns = (None if axis.equals(pd.RangeIndex(len(axis))) else axis.tolist() for axis in frame.axes)
    cells = frame.to_numpy()
    return Labelled(
        frame.to_numpy(na_value=np.nan) if cells.dtype == object else cells, (rows, columns), notes
    )


def suspicions(values: NDArray[Any]) -> list[str]:
    """Warnings of numbers that look like labels, where no heading can settle it."""
    if min(values.shape) < 2:
        return []
    if values.shape[1] > 2 and _is_grid(values[:, 0], values[:, 1]):
        return [
            "The first two columns of cost look like the ids of a long origin-destination table, but were "
            "costed as sites. If they are ids, pass a DataFrame with the columns demand, site and cost."
        ]
    return [
        f"The first {noun} of cost counts {lines[0, 0]:g}, {lines[0, 1]:g}, {lines[0, 2]:g} and so on, like "
        f"labels, but was costed as trips. If it holds labels, pass {remedy}."
        for noun, lines, remedy in (("column", values.T, "cost[:, 1:]"), ("row", values, "cost[1:]"))
        if _counts_up(lines[0], lines[-1])
    ]


def _counts_up(first: NDArray[Any], other: NDArray[Any]) -> bool:
    """Trips between points on a line count up too, but then the other trips also change in steps of 1."""
    if len(first) < _LEAST_PATTERN or not np.array_equal(first[1:], first[:-1] + 1):
        return False
    steps = np.abs(np.diff(other[np.isfinite(other)]))
    return first[0] in (0, 1) and bool((steps > 1).any())


def _is_grid(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two columns list each pair of two sets of ids once, one of them in blocks."""
    if len(first) < _LEAST_PATTERN or not (first[0] == first[1] or second[0] == second[1]):
        return False
    pairs = np.column_stack([first, second])
    if pairs.dtype.kind not in "iuf" or not (np.isfinite(pairs) & (pairs == pairs.round())).all():
        return False
    sizes = [len(np.unique(ids)) for ids in pairs.T]
    in_blocks = np.count_nonzero(np.diff(pairs, axis=0), axis=0) + 1 == sizes
    is_whole = min(sizes) > 1 and sizes[0] * sizes[1] == len(pairs) == len(np.unique(pairs, axis=0))
    return is_whole and bool(in_blocks.any())


def _is_called(heading: Any, pattern: str) -> bool:
    return isinstance(heading, str) and bool(re.fullmatch(pattern, re.sub(r"[\W_]", "", heading.lower())))


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def _is_text(column: "pd.Series") -> bool:
    """One "n/a" among numbers does not make a column one of labels."""
    if column.dtype.kind in "biuf":
        return False
    return 2 * sum(isinstance(cell, str) and not _is_number(cell) for cell in column) > len(column)


def _is_ids(column: "pd.Series") -> bool:
    return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all())


def _numbers_if_all(column: "pd.Series") -> "pd.Series":
    return column.astype(float) if all(map(_is_number, column)) else column


def _starts_with_headings(frame: "pd.DataFrame") -> bool:
    """As when a file was read with header=None."""
    if min(frame.shape) < 2 or list(frame.columns) != list(range(frame.shape[1])):
        return False
    first = frame.iloc[0].astype(object)
    corner, rest = first.iloc[0], first.iloc[1:]
    if not rest.is_unique:
        return False
    if all(isinstance(cell, str) and not _is_number(cell) for cell in rest) or _is_called(corner, _LABEL):
        return True
    is_odd_corner = bool(first.isna().iloc[0]) or not _is_number(corner)
    return is_odd_corner and _same_labels(rest, frame.iloc[1:, 0])


def _same_labels(headings: Any, cells: Any) -> bool:
    keys = set(map(label_key, headings))
    return len(keys) >= _LEAST_MATCHED and keys <= set(map(label_key, cells))


def _label_columns(frame: "pd.DataFrame", *, has_corner: bool) -> int:
    """How many leading columns label the rows. ``has_corner`` says that the headings were among the cells."""
    count = 0
    while count < frame.shape[1] - 1:
        heading, column, later = frame.columns[count], frame.iloc[:, count], frame.columns[count + 1 :]
        is_blank = has_corner and label_key(heading) in ("", "nan", "None")
        could_be_ids = column.is_unique and _is_ids(column)
        ends_in_id = isinstance(heading, str) and re.search(r"(?i:[\W_]id)$|[a-z](?:ID|Id)$", heading)
        # In a square matrix, the labels of the rows are the headings.
        stands_out = not _is_number(heading) and _same_labels(later, column)
        is_named = is_blank or ends_in_id or stands_out or _is_called(heading, _LABEL)
        if not (_is_text(column) or (could_be_ids and is_named)):
            break
        count += 1
    return count


def _called(headings: list[Any], pattern: str) -> list[int]:
    """The positions of the headings that match, with ids before names."""
    found = [at for at, heading in enumerate(headings) if _is_called(heading, pattern)]
    return sorted(found, key=lambda at: not _is_called(headings[at], ".*id"))


def _named_ends(headings: list[Any]) -> tuple[int, int] | None:
    """The columns of the demand and of the site. Origins are demand unless a heading says otherwise."""
    demand, site, origin, destination = (
        _called(headings, pattern) for pattern in (_DEMAND, _SITE, _ORIGIN, _DESTINATION)
    )
    # Beside a column of ids, a plain "demand" is the weight.
    named = [at for at in demand if not _is_called(headings[at], "demand")]
    either = origin + destination
    for first, second in ((named, site), (origin, destination), (either, site), (demand, site + either)):
        if first and second:
            return first[0], second[0]
    return None


def _pair_ends(frame: "pd.DataFrame") -> tuple[int, int] | None:
    """The columns of the demand and of the site, if the frame has a row for each pair."""
    if frame.shape[1] < 3:
        return None
    headings = list(frame.columns)
    if ends := _named_ends(headings):
        # Sites may simply be lettered, from A to J.
        is_lettered = all(len(str(heading)) == 1 for heading in headings)
        ids = [frame.iloc[:, at] for at in ends]
        repeats = not all(each.is_unique for each in ids)
        if _called(headings, _COST) or (not is_lettered and repeats and all(map(_is_ids, ids))):
            return ends
    first, second = frame.iloc[:, 0], frame.iloc[:, 1]
    is_text = _is_text(first) and _is_text(second) and not (first.is_unique or second.is_unique)
    has_cost = frame.shape[1] == 3 or bool(_called(headings, _COST))
    is_grid = isinstance(headings[0], str) and _is_grid(first.to_numpy(), second.to_numpy())
    return (0, 1) if has_cost and (is_text or is_grid) else None


def _pivoted(frame: "pd.DataFrame", demand: int, site: int) -> Labelled:
    headings = list(frame.columns)
    ends = f"{headings[demand]!r} and {headings[site]!r}"
    ids = "|".join([_NO_COST, _DEMAND, _SITE, _ORIGIN, _DESTINATION])
    others = [at for at in range(len(headings)) if at not in (demand, site, *_called(headings, ids))]
    numeric = [at for at in others if not _is_text(frame.iloc[:, at])]
    costs = [at for at in numeric if _is_called(headings[at], _COST)] or numeric
    if len(costs) != 1:
        found = ", ".join(repr(headings[at]) for at in costs) or "no column"
        raise InputError(
            f"cost is a long table, with a row for each pair of {ends}, and {found} could be the cost. "
            "Pass only those two columns and the one to minimise."
        )
    cells = frame.iloc[:, costs[0]]
    trips = as_floats(
        f"cost[{headings[costs[0]]!r}]",
        cells.to_numpy(object, na_value=np.nan) if cells.hasnans else cells.to_numpy(),
    )
    (row, rows), (column, columns) = (frame.iloc[:, at].factorize(sort=True) for at in (demand, site))
    if min(row.min(), column.min()) < 0:
        raise InputError(f"cost has a row for each pair of {ends}, but some are blank. Fill in or drop them.")
    cells = np.full((len(rows), len(columns)), np.inf)
    trips = np.where(np.isnan(trips), np.inf, trips)
    cells[row, column] = trips
    if (differing := np.flatnonzero(cells[row, column] != trips)).size:
        pair = f"{rows[row[differing[0]]]} and {columns[column[differing[0]]]}"
        raise InputError(
            f"cost lists the pair {pair} twice, with different costs. Keep one row for each pair."
        )
    absent = int(np.isinf(cells).sum())
    note = (
        f"cost was read as a long table of pairs: {len(rows):,} demand points under {headings[demand]!r}, "
        f"{len(columns):,} sites under {headings[site]!r}, and {headings[costs[0]]!r} as the cost. "
        + f"Pairs without a cost ({absent:,}) cannot be used. "
        * bool(absent)
        + "Positions count the labels in sorted order, as details['rows'] and details['columns'] list them. "
        "To choose otherwise, pass cost.pivot(index=DEMAND, columns=SITE, values=COST)."
    )
    return Labelled(cells, (rows.tolist(), columns.tolist()), [note], (_in_order(row), _in_order(column)))


def _in_order(codes: NDArray[Any]) -> bool:
    """Whether labels first appear in sorted order, so that either order is the same."""
    return bool((np.diff(np.unique(codes, return_index=True)[1]) > 0).all())
