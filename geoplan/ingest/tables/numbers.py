"""Numbers as they are typed: decimal points or commas, grouped thousands, currency signs, degrees."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.tables.options import spelled
from geoplan.ingest.tables.table import Faults, Table, as_text, matches, quoted

# A float keeps any decimal number of this many digits.
_EXACT_DIGITS = 15
# The key in a frame's ``attrs`` for what its table showed of the decimal mark.
EVIDENCE = "geoplan_decimal"
_PLAIN = r"-?[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?"
_CURRENCY = r"(?:R\$|US\$|[$€£¥₹]|USD|EUR|GBP|CHF)"
_DEGREES_MINUTES_SECONDS = (
    r"^(?P<before>[NSEW-]?) ?(?P<degrees>[0-9]{1,3}(?:\.[0-9]+)?) ?[°o]? ?"
    r"(?:(?P<minutes>[0-5]?[0-9](?:\.[0-9]+)?) ?['′’] ?)?"
    r"(?:(?P<seconds>[0-5]?[0-9](?:\.[0-9]+)?) ?(?:\"|''|′′|”) ?)?(?P<after>[NSEW]?)$"
)


@dataclass(frozen=True)
class Readings:
    """A column read with a decimal point and with a decimal comma; NaN where a cell cannot be read so."""

    point: Floats
    comma: Floats
    blank: Mask

    @property
    def unreadable(self) -> Mask:
        return np.isnan(self.point) & np.isnan(self.comma) & ~self.blank

    @property
    def ambiguous(self) -> Mask:
        differing: Mask = self.point != self.comma
        return ~np.isnan(self.point) & ~np.isnan(self.comma) & differing

    def needing(self, mark: str) -> Mask:
        """The cells that are numbers only if this is the decimal mark."""
        this, other = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return ~np.isnan(this) & np.isnan(other)

    @property
    def marks(self) -> set[str]:
        return {mark for mark in ".," if self.needing(mark).any()}

    def preferring(self, mark: str) -> Floats:
        first, second = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return np.where(np.isnan(first), second, first)


def readings(column: pd.Series) -> Readings:
    """Both readings of a column. Cells that already hold numbers read the same either way."""
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return Readings(values, values, np.isnan(values))
    stored = np.full(len(column), np.nan)
    if column.dtype == object:
        is_number = np.array(
            [isinstance(c, Real | Decimal) and not isinstance(c, bool) for c in column], bool
        )
        stored[is_number] = column[is_number].astype(np.float64)
        column = column.mask(is_number)
    text = as_text(column)
    blank = np.array(text.isna(), dtype=bool) & np.isnan(stored)
    # Most cells are bare digits, with a point that cannot group thousands, and need none of the work below.
    point, comma, plain = stored, stored.copy(), matches(text, _PLAIN)
    point[plain] = text[plain].astype("float64[pyarrow]").to_numpy(dtype=np.float64)
    comma[plain] = np.where(text[plain].str.contains(".", regex=False).to_numpy(bool), np.nan, point[plain])
    if (others := np.isnan(point) & ~blank).any():
        text = _without_currency(_in_ascii(text[others]))
        point[others], comma[others] = (_read(text, mark) for mark in ".,")
    return Readings(point, comma, blank)


def _in_ascii(text: pd.Series) -> pd.Series:
    if matches(text.dropna(), "[ -~]*").all():
        return text
    return text.str.normalize("NFKC").str.replace("[−–]", "-", regex=True)


def _without_currency(text: pd.Series) -> pd.Series:
    priced = matches(text, f".*{_CURRENCY}.*")
    # Amounts in several currencies cannot be added up, so their signs stay and make them unreadable.
    if not priced.any() or text[priced].str.extract(f"({_CURRENCY})")[0].nunique() > 1:
        return text
    return text.str.replace(f"^(-?){_CURRENCY} ?| ?{_CURRENCY}$", r"\1", regex=True)


def _read(text: pd.Series, mark: str) -> Floats:
    group = "," if mark == "." else "."
    lead = "[1-9][0-9]{0,2}"
    lakhs = f"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    whole = f"[0-9]+|{lead}(?:[{group}][0-9]{{3}})+|{lead}(?:[ '’][0-9]{{3}})+|{lakhs}"
    fits = matches(text, f"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]{{1,3}})?")
    values = np.full(len(text), np.nan)
    digits = text[fits].str.replace(f"[{group} '’+]", "", regex=True).str.replace(mark, ".", regex=False)
    values[fits] = digits.astype("float64[pyarrow]").to_numpy(dtype=np.float64)
    return values


def read_degrees(column: pd.Series, read: Readings, hemispheres: str) -> Floats:
    """Angles, in which a mark can only be the decimal one. ``hemispheres`` is "EW" or "NS"."""
    values = np.where(np.abs(read.comma) < np.abs(read.point), read.comma, read.preferring("."))
    is_dms = read.unreadable
    if is_dms.any():
        parts = _in_ascii(as_text(column[is_dms])).str.replace(",", ".").str.extract(_DEGREES_MINUTES_SECONDS)
        degrees, minutes, seconds = (
            parts[part].replace("", None).astype("Float64").to_numpy(dtype=np.float64, na_value=missing)
            for part, missing in (("degrees", np.nan), ("minutes", 0), ("seconds", 0))
        )
        side = parts["before"].fillna("") + parts["after"].fillna("")
        sign = side.map({"": 1, "-": -1, hemispheres[0]: 1, hemispheres[1]: -1}).astype(np.float64)
        values[is_dms] = sign.to_numpy() * (degrees + minutes / 60 + seconds / 3600)
    return values


class NumberReader:
    """Reads the number columns of one table, resolving an ambiguous "1,234" only on evidence.

    ``decimal`` is the mark that the user stated, and ``seen`` the marks that the table's coordinates use.
    """

    def __init__(self, table: Table, faults: Faults, decimal: str | None) -> None:
        self.table, self.faults, self.decimal = table, faults, decimal
        self.seen: set[str] = set()
        self.notes: list[str] = []

    def evidence(self) -> dict[str, str | None]:
        """What settles the decimal mark, for columns that are named only later."""
        return {
            "decimal": self.decimal,
            "seen": "".join(sorted(self.seen)),
            "delimiter": self.table.delimiter,
        }

    def amounts(self, column: pd.Series) -> Floats:
        """A column of finite numbers, none negative; NaN where blank."""
        read = readings(column)
        values = self.resolve(column, read)
        name = quoted(column.name)
        not_numbers = read.unreadable | np.isinf(values)
        self.faults.add(not_numbers, f"{name} is not a number", "Enter plain numbers, with no unit.", column)
        self.faults.add((values < 0) & ~not_numbers, f"{name} is negative", "It must be 0 or more.", column)
        return values

    def resolve(self, column: pd.Series, read: Readings) -> Floats:
        """The values under the decimal mark that the column, the user or the rest of the table shows."""
        marks = read.marks
        if len(marks) == 1:
            return read.preferring(marks.pop())
        if self.decimal:
            return read.preferring(self.decimal)
        if marks:
            rarer = min((read.needing(mark) for mark in ",."), key=np.count_nonzero)
            cause = f"{quoted(column.name)} mixes decimal points and commas, with the rarer kind"
            self.faults.add(rarer, cause, "Write all its numbers the same way.", column)
        elif read.ambiguous.any():
            return read.preferring(self._implied_mark(column, read))
        return read.preferring(".")

    def _implied_mark(self, column: pd.Series, read: Readings) -> str:
        ambiguous, table = read.ambiguous, self.table
        seen = self.seen or ({"."} if table.delimiter == "," else set())
        mark = min(seen) if len(seen) == 1 else None
        values = read.preferring(mark or ".")
        grouped = bool((np.abs(values) > np.fmin(np.abs(read.point), np.abs(read.comma)))[ambiguous].any())
        # Whole numbers beside numbers with exactly three decimals look like grouped thousands.
        doubtful = grouped or bool((~ambiguous & ~read.blank).any())
        choices = f"{spelled('decimal', '.')} or {spelled('decimal', ',')}"
        # Semicolons come from a spreadsheet with decimal commas, whatever was pasted in as coordinates.
        if mark is None or (doubtful and mark == "." and table.delimiter == ";"):
            cause = f"{quoted(column.name)} could have either decimals or a thousands separator"
            self.faults.add(ambiguous, cause, f"Say which mark is the decimal one: {choices}.", column)
        elif doubtful:
            first = int(np.argmax(ambiguous))
            self.notes.append(
                f"In {table.name}, {quoted(column.iloc[first])} under {quoted(column.name)} was read as "
                f'{values[first]:.12g}, since the table\'s decimal mark is "{mark}". If that is wrong, pass '
                f"{spelled('decimal', ',' if mark == '.' else '.')}."
            )
        return mark or "."


def numbers_if_plain(column: pd.Series, mark: str, *, sure: bool) -> pd.Series:
    """A text column as numbers if no digit is lost by it: 007, 1.10, 1e5, +49 and long codes stay text.

    Unless ``sure`` of the decimal mark, so does a column in which every mark could group thousands.
    """
    filled = column.dropna()
    whole = "0|-?[1-9][0-9]{0,14}"
    decimal = f"-?(?:0|[1-9][0-9]*)[{mark}](?:0|[0-9]*[1-9])"
    if filled.empty or not matches(filled, f"{whole}|{decimal}").all():
        return column
    fractional = filled[~matches(filled, whole)]
    if len(filled) == len(column) and fractional.empty:
        return column.astype("int64[pyarrow]").astype(np.int64)
    if not sure and len(fractional) and matches(fractional, "-?[1-9][0-9]{0,2}[.,][0-9]{3}").all():
        return column
    text = column.str.replace(",", ".")
    values = text.astype("float64[pyarrow]").to_numpy(dtype=np.float64, na_value=np.nan)
    long = (text.str.len() > _EXACT_DIGITS).fillna(False).to_numpy(dtype=bool)
    rounded = any(
        Decimal(repr(value)) != Decimal(cell)
        for value, cell in zip(values[long].tolist(), text[long], strict=True)
    )
    # Section 1.0 beside section 1 would become one value.
    merged = matches(fractional, f".*[{mark}]0").any() and pd.Series(values).nunique() < filled.nunique()
    return column if rounded or merged else pd.Series(values, index=column.index)


def column_as_numbers(
    frame: pd.DataFrame, heading: str, name: str = "the candidates"
) -> tuple[Floats, list[str]]:
    """One of a table's own columns as amounts (NaN where blank), and notes to warn of.

    It is read as it would have been with its table, from the evidence that `NumberReader.evidence` gave.
    """
    known = frame.attrs.get(EVIDENCE, {})
    table = Table(
        name=name,
        cells=pd.DataFrame(),
        rows=frame["id"].to_numpy(),
        row_word="site" if name == "the candidates" else "point",
        delimiter=known.get("delimiter"),
    )
    reader = NumberReader(table, Faults(table), known.get("decimal"))
    reader.seen = set(known.get("seen", ""))
    values = reader.amounts(frame[heading].reset_index(drop=True))
    reader.faults.raise_any()
    return values, reader.notes
