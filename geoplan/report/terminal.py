"""Plans as Rich renderables."""

from collections.abc import Iterable
from dataclasses import dataclass

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table as Grid
from rich.text import Text

from geoplan.record import ComparisonRecord, PlanRecord, StressRecord, SweepRecord
from geoplan.report.content import briefs
from geoplan.report.content.table import Column, Table
from geoplan.report.content.text import one_line

_MOST_ROWS = 40
_NAME_WIDTH = 14
_GUTTER = 2


def plain(text: object, style: str = "") -> Text:
    """Text in which Rich sees no markup or emoji codes, and the terminal no commands."""
    return Text(one_line(text), style=style)


def plan_view(record: PlanRecord) -> RenderableType:
    return _view(briefs.of_plan(record, _MOST_ROWS))


def sweep_view(record: SweepRecord) -> RenderableType:
    return _view(briefs.of_sweep(record))


def comparison_view(record: ComparisonRecord) -> RenderableType:
    return _view(briefs.of_comparison(record, _MOST_ROWS))


def stress_view(record: StressRecord) -> RenderableType:
    return _view(briefs.of_stress(record))


def _view(brief: briefs.Brief) -> RenderableType:
    return Group(plain(brief.headline, "bold"), *map(plain, brief.lines), *map(_Fitted, brief.tables))


def _span(widths: Iterable[int]) -> int:
    return sum(width + _GUTTER for width in widths) - _GUTTER


def _cell_width(column: Column) -> int:
    return max(cell_len(line) for cell in (*column.cells, column.total) for line in cell.split("\n"))


def _heading_width(column: Column) -> int:
    return max(cell_len(column.heading), cell_len(column.unit))


def _least_width(column: Column) -> int:
    """Names and headings may wrap, figures may not."""
    cells = _cell_width(column)
    words = max(map(cell_len, f"{column.heading} {column.unit}".split()), default=0)
    return max(min(words, _NAME_WIDTH), min(cells, _NAME_WIDTH) if column.text else cells)


@dataclass(frozen=True)
class _Fitted:
    """A table that drops whole columns, the minor ones first, rather than cut a figure short."""

    table: Table

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        columns, dropped = list(self.table.columns), []
        while (spare := options.max_width - _span(map(_least_width, columns))) < 0 and len(columns) > 3:
            minor = [at for at, column in enumerate(columns) if column.minor]
            dropped.append(columns.pop(minor[0] if minor else -2).heading)
        widths = [_least_width(column) for column in columns]
        # Names get the spare room first, and headings what is left.
        for wanted in (_cell_width, _heading_width):
            targets = [wanted(column) for column in columns]
            while spare > 0 and (short := [at for at, width in enumerate(widths) if width < targets[at]]):
                widths[min(short, key=widths.__getitem__)] += 1
                spare -= 1
        yield Text()
        yield self._grid(columns, widths)
        if dropped:
            yield plain(f"A wider terminal also shows: {', '.join(dropped)}.", "dim")
        for line in self.table.note.splitlines():
            yield plain(line, "dim")

    def _grid(self, columns: list[Column], widths: list[int]) -> Grid:
        grid = Grid(
            box=box.SIMPLE,
            show_edge=False,
            padding=(0, 0, 0, 1),
            pad_edge=False,
            show_footer=self.table.has_total,
            width=_span(widths),
        )
        for column, width in zip(columns, widths, strict=True):
            heading = plain(column.heading)
            if column.unit:
                heading.append(f"\n{column.unit}", "not bold dim")
            justify = "left" if column.text else "right"
            grid.add_column(heading, plain(column.total), justify=justify, overflow="fold", width=width)  # type: ignore[arg-type]
        for at, row in enumerate(Table(columns).rows):
            cells = (Text("\n").join(map(plain, cell.split("\n"))) for cell in row)
            grid.add_row(*cells, style="bold green" if at == self.table.marked else None)
        return grid
