"""A table of finished text, which the terminal, the report and notebooks each draw in their own way."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Column:
    """``text`` columns are set flush left. ``minor`` ones give way on a phone or in a narrow terminal."""

    heading: str
    cells: Sequence[str]
    unit: str = ""
    total: str = ""
    text: bool = False
    minor: bool = False

    @property
    def kind(self) -> str:
        """Its classes in a page."""
        return ("text" if self.text else "figure") + " minor" * self.minor


@dataclass(frozen=True)
class Table:
    """``marked`` is the position of a row to emphasise."""

    columns: Sequence[Column]
    marked: int | None = None
    note: str = ""

    @classmethod
    def of(cls, columns: Iterable[Column | None], *, marked: int | None = None, note: str = "") -> "Table":
        """From the columns that apply."""
        return cls([column for column in columns if column is not None], marked, note)

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def has_total(self) -> bool:
        return any(column.total for column in self.columns)

    def without(self, rows: Container[int]) -> "Table":
        def rest(column: Column) -> list[str]:
            return [cell for row, cell in enumerate(column.cells) if row not in rows]

        return Table([replace(column, cells=rest(column)) for column in self.columns], note=self.note)

    def shortened(self, most: int) -> "Table":
        """The first rows, and one that stands for the rest."""
        length = len(self.columns[0].cells)
        if length <= most + 1:
            return self
        columns = [replace(column, cells=[*column.cells[:most], "…"]) for column in self.columns]
        note = f"The first {most:,} of {length:,} rows; the saved report has them all. {self.note}"
        return Table(columns, self.marked, note.strip())
