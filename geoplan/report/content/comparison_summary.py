"""A comparison in words and as a table."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

from geoplan.record import ComparisonRecord, PlanRecord
from geoplan.report.content.change import Depot, Today, paid_once, saves
from geoplan.report.content.key_figures import KeyFigure, cost_figure, payback_figure
from geoplan.report.content.numbers import NONE, count, exact, fixed, percent
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import in_sentence, joined, labels, one_line
from geoplan.report.content.totals import CHANGE, Totals, itemised
from geoplan.report.content.wording import serving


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
    return max(every, key=lambda terms: (terms.money, terms.has_promise))


def rounded_totals(record: ComparisonRecord) -> dict[str, Totals]:
    decimals = max(Totals.of(plan).cost_decimals for plan in record.plans.values())
    return {name: Totals.of(plan, decimals) for name, plan in record.plans.items()}


def _saving(record: ComparisonRecord, name: str) -> tuple[float, float]:
    """As the difference of the displayed totals, and as a share of the first plan's cost."""
    rounded, first = rounded_totals(record), baseline(record)
    saving = round(rounded[first].total - rounded[name].total, rounded[first].cost_decimals)
    return saving, saving / rounded[first].total if rounded[first].total else float("nan")


def _change(record: ComparisonRecord) -> Today | None:
    """The best plan's own account of its one-off costs, if the first plan is the today that it is against."""
    first, today = record.plans[baseline(record)], Today.of(record.plans[challenger(record)])
    if today is None or not today.change.one_off:
        return None
    same_sites = {*today.change.keep, *today.change.close} == {*first.sites["id"]}
    same_cost = math.isclose(sum(today.change.today["costs"].values()), first.costs.sum(), rel_tol=1e-6)
    return today if same_sites and same_cost else None


def comparison_answer(record: ComparisonRecord) -> str:
    """The best change, told by what it does: the plans' names are labels, and make poor subjects."""
    old, new, terms = baseline(record), challenger(record), common_terms(record)
    row, first = record.table.loc[new], rounded_totals(record)[old]
    (verb, size), *others = [
        (verb, len(row[column]))
        for verb, column in (("opening", "opened"), ("closing", "closed"))
        if row[column]
    ] or [("keeping the same", len(record.plans[new].sites))]
    subject = joined([f"{verb.capitalize()} {count(size, 'depot')}", *(f"{v} {n:,}" for v, n in others)])
    saving, _ = _saving(record, new)
    before, after = Service.of(record.plans[old]), Service.of(record.plans[new])
    result = saves(saving, first.total, terms, first)
    if today := _change(record):
        saving = today.saving
        result = saves(saving, first.total, terms, first) + paid_once(
            today.change.one_off, saving, terms, first
        )
    if not terms.money and terms.travel(before.mean) != terms.travel(after.mean):
        result = (
            f"takes the average {terms.trip} from {terms.travel(before.mean)} to {terms.travel(after.mean)}"
        )
    return f"{subject} {result}{serving(before.served_share, after.served_share, saving)}."


def comparison_basis(record: ComparisonRecord) -> str:
    """Which two plans the headline sets against each other."""
    old, new = in_sentence(baseline(record)), challenger(record)
    best = f", the cheapest of the {len(record.plans) - 1} alternatives," * (len(record.plans) > 2)
    spread, terms, totals = "", common_terms(record), rounded_totals(record)[baseline(record)]
    if record.plans[new].costs["change"]:
        horizon = terms.periods(exact(record.plans[new].settings["horizon"]))
        net = saves(_saving(record, new)[0], totals.total, terms, totals)
        spread = f" One-off costs are spread over {horizon}"
        spread += f"; with them, the change {net}." if _change(record) else "."
    return f"This sets the plan “{in_sentence(new)}”{best} against “{old}”.{spread}"


def comparison_decision(record: ComparisonRecord, name: str) -> dict[str, list[Depot]]:
    """What to keep, open and close, to get from the first plan to this one."""
    sites, before = record.plans[name].sites, record.plans[baseline(record)].sites
    is_new = sites["id"].isin(record.table.at[name, "opened"]).tolist()
    names = labels(sites, before[before["id"].isin(record.table.at[name, "closed"])])
    groups = {
        "Keep": [Depot(names[row], row) for row, new in enumerate(is_new) if not new],
        "Open": [Depot(names[row], row) for row, new in enumerate(is_new) if new],
        "Close": [Depot(each) for each in names[len(sites) :]],
    }
    return {verb: group for verb, group in groups.items() if group}


def comparison_figures(record: ComparisonRecord) -> list[KeyFigure]:
    old, new, terms = baseline(record), challenger(record), common_terms(record)
    (saving, share), rounded = _saving(record, new), rounded_totals(record)
    before, after, row = Service.of(record.plans[old]), Service.of(record.plans[new]), record.table.loc[new]
    if today := _change(record):
        saving, share = today.saving, today.saving / (today.total or math.nan)
    label, basis = "Saving" if saving >= 0 else "Extra cost", f"{percent(abs(share))} of the cost"
    figures = [cost_figure(label, rounded[old].cost(abs(saving)), terms, basis)] * terms.money
    figures += payback_figure(today.change, terms, rounded[old]) if today else []
    if terms.has_promise or terms.capture:
        was, now = (percent(_promised(record.plans[name], terms)) for name in (old, new))
        figures.append(KeyFigure(terms.reach, now, f"was {was}" * (was != NONE)))
    figures += [
        KeyFigure(f"Average {terms.trip}", terms.travel(after.mean), f"was {terms.travel(before.mean)}"),
        KeyFigure(f"Longest {terms.trip}", terms.travel(after.worst), f"was {terms.travel(before.worst)}"),
        KeyFigure("Gets another depot", percent(row["moved_weight"] / (after.demand or 1)), "of demand"),
    ]
    return figures[:5]


def _promised(plan: PlanRecord, terms: Terms) -> float:
    """The share within the promise of ``terms``, which the plan may have been costed without."""
    own, service = Terms.of(plan), Service.of(plan, promised=True)
    if (own.promise, own.capture, own.promise_way) == (terms.promise, terms.capture, terms.promise_way):
        return service.promised_share
    measurable = terms.limit is not None and own.promise_way == terms.promise_way and not terms.capture
    return float(service.share_within(terms.limit or 0)) if measurable else math.nan


def comparison_table(record: ComparisonRecord) -> Table:
    """A column for each plan, which stays narrow for the usual two or three."""
    terms, rounded, names = common_terms(record), rounded_totals(record), list(record.plans)
    services = [Service.of(plan) for plan in record.plans.values()]
    totals, first = rounded.values(), rounded[names[0]]
    savings = [_saving(record, name) for name in names[1:]]
    rows: dict[str, list[str]] = {}

    def add(heading: str, unit: str, cells: Iterable[str]) -> None:
        rows[f"{heading}, {unit}" if unit else heading] = list(cells)

    add("Depots", "", (f"{len(plan.sites):,}" for plan in record.plans.values()))
    for part in itemised(totals):
        add(part.heading, terms.cost_unit, (first.cost(each.costs[part]) for each in totals))
    if any(each.costs[CHANGE] for each in totals):
        spread = rows.pop(next(heading for heading in rows if heading.startswith(CHANGE.heading)))
        add("Running cost", terms.cost_unit, (first.cost(each.running) for each in totals))
        add(CHANGE.heading, terms.cost_unit, spread)
    add("Total cost", terms.cost_unit, (first.cost(each.total) for each in totals))
    marked = len(rows)
    add("Saving", terms.cost_unit, [NONE, *(first.cost(saving) for saving, _ in savings)])
    add("Saving", "share", [NONE, *(percent(share) for _, share in savings)])
    decimals = terms.travel_decimals
    add(f"Average {terms.trip}", terms.travel_unit, (fixed(each.mean, decimals) for each in services))
    add(f"Longest {terms.trip}", terms.travel_unit, (fixed(each.worst, decimals) for each in services))
    if terms.has_promise or terms.capture:
        add(terms.reach, "", (percent(_promised(plan, terms)) for plan in record.plans.values()))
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
