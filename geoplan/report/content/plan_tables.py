"""The tables about one plan: its sites, service, unserved demand, settings and alternative sites."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.record import UNSERVED, PlanRecord
from geoplan.report.content.numbers import (
    NONE,
    adding_up,
    amount,
    count,
    exact,
    fixed,
    percent,
    percent_at_most,
)
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import labels, one_line
from geoplan.report.content.totals import Totals, itemised

_EXAMPLE_IDS = 5
_MOST_REASONS = 12


def site_table(record: PlanRecord) -> Table:
    """A row for each depot, in the record's order, then one for unserved demand if there is any."""
    sites, terms, totals, service = record.sites, Terms.of(record), Totals.of(record), Service.of(record)

    def trips(heading: str, name: str, overall: float) -> Column:
        cells = [fixed(value, terms.travel_decimals) for value in sites[name]]
        return Column(heading, cells, terms.travel_unit, fixed(overall, terms.travel_decimals))

    demand = totals.weight(totals.load.sum() + totals.unserved)
    mixed = not terms.given and (sites["status"] == "existing").any()
    table = Table.of(
        [
            Column("No.", [str(number + 1) for number in range(len(sites))]),
            Column("Depot", labels(sites), total="Total", text=True),
            Column("Status", list(sites["status"]), text=True, minor=True) if mixed else None,
            Column("Load", [totals.weight(load) for load in totals.load], terms.weight_unit, demand),
            *_capacity_columns(sites, terms),
            trips(f"Average {terms.trip}", "mean_travel", service.mean),
            trips(f"Longest {terms.trip}", "worst_travel", service.worst),
            *_cost_columns(totals, terms),
        ]
    )
    if record.unserved_weight <= 0:
        return table
    last = {"No.": "", "Depot": "Unserved", "Status": "", "Load": totals.weight(totals.unserved)}
    if totals.costs[UNSERVED]:
        last[table.columns[-1].heading] = totals.cost(totals.costs[UNSERVED])
    return Table([replace(each, cells=[*each.cells, last.get(each.heading, NONE)]) for each in table.columns])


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


def _cost_columns(totals: Totals, terms: Terms) -> list[Column]:
    def column(heading: str, values: Any, total: float, minor: bool = False) -> Column:
        cells = [totals.cost(value) for value in values]
        return Column(heading, cells, terms.cost_unit, totals.cost(total), minor=minor)

    total = sum(totals.site_costs.values())
    parts = [each for each in itemised([totals]) if each != UNSERVED]
    if len(parts) < 2:
        return [column("Cost", total, totals.total)]
    columns = [column(each.heading, totals.site_costs[each], totals.costs[each], True) for each in parts]
    return [*columns, column("Total cost", total, totals.total)]


def service_table(record: PlanRecord) -> Table:
    terms, service, totals = Terms.of(record), Service.of(record), Totals.of(record)
    limits = service.thresholds()
    shares = [percent(share) for share in service.share_within(limits)]
    return Table.of(
        [
            Column("Within", [f"{exact(limit)} {terms.travel_unit}" for limit in limits], text=True),
            Column(
                "Demand", [totals.weight(each) for each in service.weight_within(limits)], terms.weight_unit
            ),
            Column("Share", shares),
        ],
        marked=limits.index(terms.limit) if terms.limit else None,
        note="Shares are of all demand, the unserved included." if record.unserved_weight > 0 else "",
    )


def unserved_table(record: PlanRecord) -> Table | None:
    """Unserved demand by reason, heaviest first."""
    if record.unserved.empty:
        return None
    terms, totals = Terms.of(record), Totals.of(record)
    rows = record.unserved[["id", "weight", "reason"]].sort_values("weight", ascending=False, kind="stable")
    common = rows.groupby("reason")["weight"].sum().nlargest(_MOST_REASONS).index
    rows["reason"] = rows["reason"].astype(object).where(rows["reason"].isin(common), "other reasons")
    groups = sorted(rows.groupby("reason"), key=lambda group: -group[1]["weight"].sum())
    weights = adding_up([part["weight"].sum() for _, part in groups], totals.load_decimals, totals.unserved)
    return Table.of(
        [
            Column("Reason", [one_line(reason) for reason, _ in groups], total="Total", text=True),
            Column("Points", [f"{len(part):,}" for _, part in groups], total=f"{len(rows):,}"),
            Column(
                "Demand",
                [totals.weight(w) for w in weights],
                terms.weight_unit,
                totals.weight(totals.unserved),
            ),
            Column(
                "Ids, heaviest first", [_listed(list(part["id"].unique())) for _, part in groups], text=True
            ),
        ]
    )


def _listed(names: list[Any], most: int = _EXAMPLE_IDS) -> str:
    shown = ", ".join(map(one_line, names[:most]))
    return f"{shown} and {count(len(names) - most, 'other')}" if len(names) > most else shown or NONE


def settings_facts(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The arguments that were set, by the names that repeat the run."""
    return [(name, _setting(value)) for name, value in settings.items() if value not in (None, [], (), {})]


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {text}" for name, text in settings_facts(value))
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value))
    return f"{value:.15g}" if isinstance(value, float) else one_line(value)


def alternatives_table(record: PlanRecord) -> Table | None:
    """For each depot, its two best replacements and the cost of having none."""
    options, terms, totals = record.alternatives, Terms.of(record), Totals.of(record)
    if options.empty:
        return None
    names, unit = _replacement_names(record, options), _unit(terms)
    ranked: dict[object, list[tuple[str, str]]] = {site: [] for site in record.sites["id"]}
    alone = dict.fromkeys(ranked, NONE)
    for option in options.to_dict("records"):
        if pd.isna(option["replacement"]):
            alone[option["site"]] = _added(option, terms, totals)
        else:
            ranked[option["site"]].append((names[option["replacement"]], _added(option, terms, totals)))
    columns = [
        Column("No.", [str(number + 1) for number in range(len(ranked))]),
        Column("Depot", labels(record.sites), text=True),
    ]
    for place, heading in enumerate(("Best replacement", "Next best")[: max(map(len, ranked.values()))]):
        pairs = [found[place] if place < len(found) else (NONE, NONE) for found in ranked.values()]
        columns.append(Column(heading, [name for name, _ in pairs], text=True, minor=place > 0))
        columns.append(Column("Adds", [cost for _, cost in pairs], unit, minor=place > 0))
    note = "What it adds to replace one depot, or to go without it, while the others stay where they are."
    if terms.counts != "sites" and (options["added_cost"] < 0).any():
        note += " A negative figure is an improvement."
    return Table([*columns, Column("Going without adds", list(alone.values()), unit)], note=note)


def _unit(terms: Terms) -> str:
    if terms.counts == "travel":
        return f"longest {terms.trip}, {terms.travel_unit}"
    return terms.cost_unit if terms.counts == "cost" else f"demand beyond {terms.promise}"


def _added(option: Mapping[str, Any], terms: Terms, totals: Totals) -> str:
    """The figure, and on a second line any demand that would lose its depot."""
    cost, stranded = option["added_cost"], option["added_unserved"]
    if not math.isfinite(cost):
        figure = "not possible"
    elif terms.counts == "cost":
        figure = totals.cost(cost, signed=True)
    elif terms.counts == "travel":
        figure = fixed(cost, terms.travel_decimals, signed=True)
    else:
        return amount(stranded if terms.counts == "sites" else cost, signed=True)
    return f"{figure}\n{amount(stranded, signed=True)} unserved" if stranded else figure


def _replacement_names(record: PlanRecord, options: pd.DataFrame) -> dict[object, str]:
    """By id. The next junction along a street often has the very name of the depot that it would replace."""
    others = options[["replacement", "replacement_name"]].dropna(subset="replacement")
    pairs = [*record.sites[["id", "name"]].itertuples(index=False), *others.itertuples(index=False)]
    places = pd.DataFrame(map(tuple, pairs), columns=["id", "name"], dtype=object).drop_duplicates("id")
    return dict(zip(places["id"], labels(places), strict=True))


def alternatives_finding(record: PlanRecord) -> str:
    """How much the plan hangs on any one site, where that can be said as a share of its cost."""
    options = record.alternatives
    best = options[options["replacement"].notna()].drop_duplicates("site")
    clean = len(best) == len(record.sites) and not (best["added_unserved"] > 0).any()
    share = best["added_cost"].max() / (record.objective or math.nan)
    if Terms.of(record).counts != "cost" or not clean or not 0 < share < math.inf:
        return ""
    subject = "The depot" if len(best) == 1 else "Each depot"
    return f"{subject} has a replacement that adds at most {percent_at_most(share)} to the total cost."
