"""The tables about one plan: its service, unserved demand, settings and alternative sites."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyproj

from geoplan.record import PlanRecord
from geoplan.report.content.numbers import (
    NONE,
    adding_up,
    amount,
    exact,
    fixed,
    percent,
    percent_at_most,
)
from geoplan.report.content.plain_words import reason
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import labels, one_line
from geoplan.report.content.totals import Totals

_MOST_REASONS = 12


def service_table(record: PlanRecord) -> Table:
    terms, service, totals = Terms.of(record), Service.of(record, promised=True), Totals.of(record)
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
    rows = record.unserved[["weight", "reason"]].copy()
    common = rows.groupby("reason")["weight"].sum().nlargest(_MOST_REASONS).index
    rows["reason"] = rows["reason"].astype(object).where(rows["reason"].isin(common), "other reasons")
    groups = sorted(rows.groupby("reason"), key=lambda group: -group[1]["weight"].sum())
    several = len(groups) > 1
    weights = adding_up([part["weight"].sum() for _, part in groups], totals.load_decimals, totals.unserved)
    return Table.of(
        [
            Column("Reason", [reason(why, terms) for why, _ in groups], total="Total" * several, text=True),
            Column("Places", [f"{len(part):,}" for _, part in groups], total=f"{len(rows):,}" * several),
            Column(
                "Demand",
                [totals.weight(w) for w in weights],
                terms.weight_unit,
                totals.weight(totals.unserved) * several,
            ),
        ]
    )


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
    if options is None or options.empty:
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
    missed = "demand lost" if terms.capture else f"demand beyond {terms.promise}"
    return terms.cost_unit if terms.counts == "cost" else missed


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


def search_areas_table(record: PlanRecord) -> Table | None:
    """The size of each new depot's search area."""
    areas = record.search_areas
    if areas is None or areas.empty:
        return None
    rows = pd.Index(record.sites["id"]).get_indexer(areas["site"])
    names, ground = labels(record.sites), pyproj.Geod(ellps="WGS84")
    sizes = [abs(ground.geometry_area_perimeter(area)[0]) / 1e6 if area else 0.0 for area in areas.geometry]
    share = f"{exact(100 * areas['tolerance'].max())}%" if "tolerance" in areas else "a set share"
    return Table(
        [
            Column("No.", [str(row + 1) for row in rows]),
            Column("Depot", [names[row] for row in rows], text=True),
            Column("Search area", [fixed(size, 1 if size >= 1 else 2) for size in sizes], "km²"),
        ],
        note=f"Anywhere in its area, a depot adds at most {share} to the total cost.",
    )
