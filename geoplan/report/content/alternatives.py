"""What it would mean if a site fell through, as a table and in a sentence."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from geoplan.record import PlanRecord
from geoplan.report.content.numbers import NONE, amount, fixed, percent_at_most
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import labels
from geoplan.report.content.totals import Totals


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
