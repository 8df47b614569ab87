"""A plan's costs and loads as tables: by depot, and by component against today."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from geoplan.record import UNSERVED, PlanRecord
from geoplan.report.content.change import Today
from geoplan.report.content.numbers import NONE, adding_up, amount, fixed
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import labels
from geoplan.report.content.totals import CHANGE, Totals, itemised

# With more cost columns than these, a depot's row is too long for a page.
_MOST_COST_COLUMNS = 3


def site_table(record: PlanRecord) -> Table:
    """A row for each open depot, in order; then any that cost money to close, and the unserved."""
    return Table([*_service_table(record).columns, *_cost_table(record).columns[2:]])


def site_tables(record: PlanRecord) -> list[Table]:
    """``site_table``, or its two halves if it is too wide."""
    service, costs = _service_table(record), _cost_table(record)
    if len(costs.columns) - 2 <= _MOST_COST_COLUMNS:
        return [site_table(record)]
    count = len(record.sites)
    closed = range(count, count + len(Totals.of(record).closing))
    return [service.without(closed), costs if record.costs["unserved"] else costs.without([closed.stop])]


def _padded(columns: Iterable[Column | None], record: PlanRecord, totals: Totals) -> Table:
    """The columns after each depot's number and name, with a dash where a row has nothing to say."""
    count = len(record.sites)
    names = labels(record.sites, *[record.closed] * (len(totals.closing) > 0))
    names[count:] = [f"{name} (closes)" for name in names[count:]]
    names += ["Unserved"] * (record.unserved_weight > 0 and not Terms.of(record).capture)
    names += ["Not won"] * (record.unserved_weight > 0 and Terms.of(record).capture)
    numbers = [str(row + 1) if row < count else "" for row in range(len(names))]
    table = Table.of([Column("No.", numbers), Column("Depot", names, total="Total", text=True), *columns])
    return Table(
        [
            replace(each, cells=[*each.cells, *["" if each.text else NONE] * len(names)][: len(names)])
            for each in table.columns
        ]
    )


def _service_table(record: PlanRecord) -> Table:
    sites, terms, totals, service = record.sites, Terms.of(record), Totals.of(record), Service.of(record)

    def trips(heading: str, name: str, overall: float) -> Column:
        cells = [fixed(value, terms.travel_decimals) for value in sites[name]]
        return Column(heading, cells, terms.travel_unit, fixed(overall, terms.travel_decimals))

    loads = [*map(totals.weight, totals.load), *[NONE] * len(totals.closing), totals.weight(totals.unserved)]
    mixed = sites["status"].nunique() > 1 or (not terms.given and (sites["status"] == "existing").any())
    columns = [
        Column("Status", list(sites["status"]), text=True, minor=True) if mixed else None,
        Column("Load", loads, terms.weight_unit, totals.weight(totals.load.sum() + totals.unserved)),
        *_capacity_columns(sites, terms),
        *(_van_columns(record) if terms.rounds else []),
        trips(f"Average {terms.trip}", "mean_travel", service.mean),
        trips(f"Longest {terms.trip}", "worst_travel", service.worst),
    ]
    return _padded(columns, record, totals)


def _capacity_columns(sites: pd.DataFrame, terms: Terms) -> list[Column]:
    capacity = sites["capacity"].to_numpy(dtype=float)
    limited = np.isfinite(capacity)
    if not limited.any():
        return []
    decimals = max(len(amount(value).partition(".")[2]) for value in capacity)
    shown = capacity.copy()
    shown[limited] = adding_up(capacity[limited], decimals)
    whole = capacity.sum()
    use = [_used(share) for share in sites["utilisation"]]
    cells = [fixed(value, decimals) for value in shown]
    return [
        Column("Capacity", cells, terms.weight_unit, fixed(whole, decimals), minor=True),
        Column("Utilisation", use, total=_used(sites["load"].sum() / (whole or math.nan))),
    ]


def _used(share: float) -> str:
    return f"{share:.1%}" if math.isfinite(share) else NONE


def _van_columns(record: PlanRecord) -> list[Column]:
    return [
        Column("Vans", [fixed(n, 0) for n in counts], how, fixed(counts.sum(), 0))
        for how, counts in record.vans.items()
    ]


def _cost_table(record: PlanRecord) -> Table:
    terms, totals = Terms.of(record), Totals.of(record)

    def column(heading: str, values: Iterable[float], total: float, minor: bool = False) -> Column:
        cells = [totals.cost(value) for value in values]
        return Column(heading, cells, terms.cost_unit, totals.cost(total), minor=minor)

    parts = [each for each in itemised([totals]) if each != UNSERVED]
    rows = {each: [*totals.site_costs[each], *(totals.closing if each == CHANGE else [])] for each in parts}
    columns = [column(each.heading, rows[each], totals.costs[each], True) for each in parts if len(parts) > 1]
    whole = [
        *sum(totals.site_costs.values(), np.zeros(1)),
        *totals.closing,
        totals.costs[UNSERVED] or math.nan,
    ]
    return _padded(
        [*columns, column("Total cost" if columns else "Cost", whole, totals.total)], record, totals
    )


def breakdown_table(record: PlanRecord) -> Table | None:
    """A row for each component, beside today's. ``None`` where the depots' table says as much."""
    terms, totals, today = Terms.of(record), Totals.of(record), Today.of(record)
    if today is None and len(itemised([totals])) < _MOST_COST_COLUMNS:
        return None
    before = today.costs if today else totals.costs
    parts = [each for each in before if each != CHANGE and (before[each] or totals.costs[each])]
    rows = {each.heading: (before[each], totals.costs[each]) for each in parts}
    if totals.costs[CHANGE]:
        rows["Running cost"] = sum(before[each] for each in parts), totals.running
        rows[CHANGE.heading] = before[CHANGE], totals.costs[CHANGE]
    old, new = np.transpose([*rows.values(), (sum(before.values()), totals.total)])

    def column(heading: str, values: Iterable[float], signed: bool = False) -> Column:
        *cells, total = (totals.cost(value, signed=signed) for value in values)
        return Column(heading, cells, terms.cost_unit, total)

    figures = [column("Today", old), column("This plan", new), column("Difference", new - old, True)]
    return Table(
        [
            Column("", list(rows), total="Total cost", text=True),
            *(figures if today else [column("Cost", new)]),
        ],
        marked=len(parts) if totals.costs[CHANGE] else None,
    )
