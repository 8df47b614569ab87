"""A comparison in words and as a table."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

from geoplan.record import SITE_COMPONENTS, ComparisonRecord, PlanRecord
from geoplan.report.content.numbers import NONE, fixed, percent
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import in_sentence, labels, one_line
from geoplan.report.content.totals import Totals, itemised
from geoplan.report.content.wording import KeyFigure, proof, share_of_demand


def baseline(record: ComparisonRecord) -> str:
    return next(iter(record.plans))


def challenger(record: ComparisonRecord) -> str:
    """The cheapest of the plans after the first, of those that serve the most or pay for what they do not."""
    others = record.table.iloc[1:]
    fullest = others["served_weight"] >= others["served_weight"].max() * (1 - 1e-9)
    return str(others.loc[fullest | (others["unserved_cost"] > 0), "saving"].idxmax())


def cautions(record: ComparisonRecord) -> list[str]:
    """The warnings that qualify the saving, and so belong beside it."""
    *_, last = record.plans.values()
    return [one_line(warning) for warning in last.warnings if warning.endswith("not like for like.")]


def against_today(record: ComparisonRecord) -> dict[str, PlanRecord]:
    """The plans. If the first is of given sites, those that a later plan keeps are shown as existing."""
    first, *others = record.plans
    plans = dict(record.plans)
    for name in others if Terms.of(plans[first]).given else []:
        sites = plans[name].sites
        status = sites["status"].where(sites["id"].isin(record.table.at[name, "opened"]), "existing")
        plans[name] = replace(plans[name], sites=sites.assign(status=status))
    return plans


def common_terms(record: ComparisonRecord) -> Terms:
    """Those of the plan that has the most to say: today's depots are often costed with no limit or rents."""
    every = [Terms.of(plan) for plan in record.plans.values()]
    return max(every, key=lambda terms: (terms.money, terms.limit is not None))


def _rounded(record: ComparisonRecord) -> dict[str, Totals]:
    decimals = max(Totals.of(plan).cost_decimals for plan in record.plans.values())
    return {name: Totals.of(plan, decimals) for name, plan in record.plans.items()}


def _saving(record: ComparisonRecord, name: str) -> tuple[float, float]:
    """As the difference of the displayed totals, and as a share of the first plan's cost."""
    rounded, first = _rounded(record), baseline(record)
    saving = round(rounded[first].total - rounded[name].total, rounded[first].cost_decimals)
    return saving, saving / rounded[first].total if rounded[first].total else float("nan")


def comparison_answer(record: ComparisonRecord) -> str:
    old, new, terms = baseline(record), challenger(record), common_terms(record)
    saving, share = _saving(record, new)
    size = terms.cost(_rounded(record)[old].cost(abs(saving)))
    if percent(share) != NONE:
        size += f" ({percent(abs(share))})"
    verdict = (
        f"saves {size} against"
        if saving > 0
        else f"costs {size} more than"
        if saving
        else "costs the same as"
    )
    sentence = f"“{in_sentence(new)}” {verdict} “{in_sentence(old)}”"
    before, after = (Service.of(record.plans[name]).served_share for name in (old, new))
    if abs(after - before) > 1e-9:
        sentence += f", {'and' if (after > before) == (saving >= 0) else 'but'} serves "
        sentence += (
            f"{share_of_demand(after)} rather than {share_of_demand(before).removesuffix(' of demand')}"
        )
    return sentence + "."


def comparison_proof(record: ComparisonRecord) -> str:
    name = challenger(record)
    claim = proof(record.plans[name])
    if claim.startswith("Proven optimal"):
        return f"“{in_sentence(name)}” is p{claim[1:]}"
    return f"As for “{in_sentence(name)}”, {claim[0].lower()}{claim[1:]}"


def comparison_figures(record: ComparisonRecord) -> list[KeyFigure]:
    old, new, terms = baseline(record), challenger(record), common_terms(record)
    saving, _ = _saving(record, new)
    before, after, row = Service.of(record.plans[old]), Service.of(record.plans[new]), record.table.loc[new]
    changes = f"{len(row['opened']):,} opened, {len(row['closed']):,} closed"
    moved = percent(row["moved_weight"] / after.demand) if after.demand else NONE
    return [
        KeyFigure(
            "Saving" if saving >= 0 else "Extra cost",
            _rounded(record)[old].cost(abs(saving)),
            terms.cost_unit,
        ),
        KeyFigure("Depots", f"{len(record.plans[new].sites):,}", changes),
        KeyFigure(f"Average {terms.trip}", terms.travel(after.mean), f"was {terms.travel(before.mean)}"),
        KeyFigure(f"Longest {terms.trip}", terms.travel(after.worst), f"was {terms.travel(before.worst)}"),
        KeyFigure("Changes depot", moved, "of demand"),
    ]


def comparison_table(record: ComparisonRecord) -> Table:
    """A column for each plan, which stays narrow for the usual two or three."""
    terms, rounded, names = common_terms(record), _rounded(record), list(record.plans)
    services = [Service.of(plan) for plan in record.plans.values()]
    totals, first = rounded.values(), rounded[names[0]]
    savings = [_saving(record, name) for name in names[1:]]
    rows: dict[str, list[str]] = {}

    def add(heading: str, unit: str, cells: Iterable[str]) -> None:
        rows[f"{heading}, {unit}" if unit else heading] = list(cells)

    add("Depots", "", (f"{len(plan.sites):,}" for plan in record.plans.values()))
    parts = itemised(totals)
    for part in dict.fromkeys([*SITE_COMPONENTS[:2], *parts] if parts else []):
        add(part.heading, terms.cost_unit, (first.cost(each.costs[part]) for each in totals))
    add("Total cost", terms.cost_unit, (first.cost(each.total) for each in totals))
    marked = len(rows)
    add("Saving", terms.cost_unit, [NONE, *(first.cost(saving) for saving, _ in savings)])
    add("Saving", "share", [NONE, *(percent(share) for _, share in savings)])
    decimals = terms.travel_decimals
    add(f"Average {terms.trip}", terms.travel_unit, (fixed(each.mean, decimals) for each in services))
    add(f"Longest {terms.trip}", terms.travel_unit, (fixed(each.worst, decimals) for each in services))
    if terms.limit is not None:
        shares = [float(each.share_within(terms.limit)) for each in services]
        add(f"Demand within {terms.promise}", "", map(percent, shares))
    if any(plan.unserved_weight > 0 for plan in record.plans.values()):
        add("Unserved", terms.weight_unit, (each.weight(each.unserved) for each in totals))
    moved = record.table.loc[names[1:], "moved_weight"]
    add("Demand that changes depot", terms.weight_unit, [NONE, *map(first.weight, moved)])
    plans = [Column(one_line(name), [cells[at] for cells in rows.values()]) for at, name in enumerate(names)]
    return Table([Column("", list(rows), text=True), *plans], marked=marked)


def changes_table(record: ComparisonRecord) -> Table:
    """The sites that each later plan opens and closes, each with the load that it has or had."""
    first, *others = record.plans
    rows = []
    for name in others:
        for change, plan in (("opened", record.plans[name]), ("closed", record.plans[first])):
            totals, changed = Totals.of(plan), plan.sites["id"].isin(record.table.at[name, change])
            sites = compress(zip(labels(plan.sites), totals.load, strict=True), changed)
            rows += [(one_line(name), change.capitalize(), site, totals.weight(load)) for site, load in sites]
    plans, changes, depots, loads = zip(*rows or [(NONE, "None", NONE, NONE)], strict=True)
    return Table.of(
        [
            Column("Plan", plans, text=True) if len(others) > 1 else None,
            Column("Change", changes, text=True),
            Column("Depot", depots, text=True),
            Column("Load", loads, common_terms(record).weight_unit),
        ]
    )
