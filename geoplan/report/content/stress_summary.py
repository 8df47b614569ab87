"""A stress test in words and as tables."""

import math
from collections.abc import Iterable

import pandas as pd

from geoplan.record import Change, PlanRecord, StressRecord
from geoplan.report.content.change import Depot, Today, action, decision
from geoplan.report.content.key_figures import KeyFigure, cost_figure, payback_figure
from geoplan.report.content.numbers import NONE, decimals_for, fixed, percent, percent_at_most
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import in_sentence, joined, labels, one_line
from geoplan.report.content.totals import Totals

CANNOT_SERVE = "cannot serve"


def robust_plan(record: StressRecord) -> PlanRecord:
    """The robust sites in the first scenario."""
    return next(iter(record.robust_plans.values()))


def _choices(record: StressRecord) -> pd.DataFrame:
    """By label, the robust sites and then the others: whether each scenario's best plan has the site."""
    every = [plan.sites[["id", "name"]] for plan in (robust_plan(record), *record.plans.values())]
    sites = pd.concat(every).drop_duplicates("id")
    chosen = {name: sites["id"].isin(plan.sites["id"]) for name, plan in record.plans.items()}
    return pd.DataFrame(chosen).set_axis(labels(sites))


def _quoted(names: Iterable[str]) -> str:
    return joined([f"“{in_sentence(name)}”" for name in names])


def stress_decision(record: StressRecord) -> dict[str, list[Depot]]:
    """The robust sites by how sure they are, and those of today's that close."""
    plan = robust_plan(record)
    groups: dict[str, list[Depot]] = {"Chosen whatever happens": [], "Depend on the scenario": []}
    sure, unsure = groups.values()
    for row, (name, chosen) in enumerate(_choices(record).iloc[: len(plan.sites)].iterrows()):
        remarks = ["keep" if plan.sites["status"].iloc[row] == "existing" else "open"] * bool(plan.change)
        if not chosen.all():
            where = _quoted(chosen.index[chosen])
            remarks.append(f"best in {where}" if where else "a compromise between the scenarios")
        (sure if chosen.all() else unsure).append(Depot(str(name), row, "; ".join(remarks)))
    closed = [] if plan.closed is None else plan.closed["id"]
    for site, depot in zip(closed, decision(plan).get("Close", []), strict=True):
        where = _quoted(name for name, best in record.plans.items() if site in set(best.sites["id"]))
        groups.setdefault("Close", []).append(depot._replace(remark=where and f"best kept in {where}"))
    return {heading: group for heading, group in groups.items() if group}


def stress_answer(record: StressRecord) -> str:
    plan = robust_plan(record)
    sure = len(stress_decision(record).get("Chosen whatever happens", []))
    unsure = len(plan.sites) - sure
    if not unsure:
        verdict = f"the same {'site is' if sure == 1 else 'sites are'} chosen whatever happens"
    elif not sure:
        verdict = "the best compromise, as no site is chosen in every scenario"
    else:
        verdict = (
            f"{sure:,} {'site is' if sure == 1 else 'sites are'} chosen whatever happens, and "
            f"{unsure:,} depend{'s' * (unsure == 1)} on the scenario"
        )
    return f"{action(plan)}: {verdict}."


def _savings(record: StressRecord) -> dict[str, float]:
    """By scenario, the robust plan's saving in running costs. Empty unless each is like for like."""
    plans, terms = record.robust_plans, Terms.of(robust_plan(record))
    todays = {name: today for name, plan in plans.items() if (today := Today.of(plan))}
    if not (terms.money and terms.counts == "cost" and len(todays) == len(record.plans)):
        return {}
    alike = all(
        math.isclose(todays[name].served_share, Service.of(plans[name]).served_share) for name in plans
    )
    return {name: today.saving for name, today in todays.items()} if alike else {}


def stress_figures(record: StressRecord) -> list[KeyFigure]:
    """Money is weighted by the scenarios' likelihood, and service is that of the worst of them."""
    plan = robust_plan(record)
    terms, totals, figures = Terms.of(plan), Totals.of(plan), []
    if savings := _savings(record):
        changes = {name: each.change for name, each in record.robust_plans.items() if each.change}
        saving = sum(record.probabilities[name] * savings[name] for name in savings)
        once = sum(record.probabilities[name] * changes[name].one_off for name in savings)
        label = "Expected saving" if saving >= 0 else "Expected extra cost"
        figures.append(cost_figure(label, totals.cost(abs(saving)), terms, "against today's depots"))
        expected = Change([], [], [], saving, once, once / saving if saving > 0 else None, {})
        figures += payback_figure(expected, terms, totals)
    if terms.money and terms.counts == "cost":
        figures.append(cost_figure("Expected total cost", figure(record, record.objective), terms))
    services, worst = [Service.of(each) for each in record.robust_plans.values()], "in the worst scenario"
    if (least := min(each.promised_share for each in services)) < 1 or terms.has_promise:
        figures.append(KeyFigure(terms.reach, percent(least), worst))
    return [*figures, KeyFigure(f"Average {terms.trip}", terms.travel(max(s.mean for s in services)), worst)]


def objective_name(terms: Terms) -> str:
    """What the tables' figures are."""
    missed = "Demand not won" if terms.capture else "Demand out of reach"
    return {"cost": "Cost", "sites": "Depots", "travel": f"Longest {terms.trip}"}.get(terms.counts, missed)


def figure(record: StressRecord, value: float, *, signed: bool = False) -> str:
    plan = robust_plan(record)
    is_cost = plan.goal.unit == "cost"
    decimals = Totals.of(plan).cost_decimals if is_cost else decimals_for(record.table.to_numpy().ravel(), 4)
    return fixed(value, decimals, signed=signed) if math.isfinite(value) else CANNOT_SERVE


def extra_shares(record: StressRecord) -> pd.Series:
    """By scenario, the robust plan's regret as a share of the best objective."""
    regret = record.regret.iloc[-1]
    return (regret / record.table.min()).mask(regret == 0, 0.0)


def stress_finding(record: StressRecord) -> str:
    """The most that the robust plan gives up."""
    terms, regret, shares = Terms.of(robust_plan(record)), record.regret.iloc[-1], extra_shares(record)
    if failed := [
        in_sentence(name) for name, cost in record.table.iloc[-1].items() if not math.isfinite(cost)
    ]:
        return f"This robust plan cannot serve {joined(failed)}."
    if not regret.any():
        return "This robust plan is as good as each scenario's own best."
    if terms.counts != "cost":
        size = f"{figure(record, regret.max())} {terms.objective_unit}".strip()
        where = in_sentence(regret.idxmax())
        return f"This robust plan is at most {size} behind a scenario's own best, in “{where}”."
    worst = shares.idxmax()
    return (
        f"This robust plan costs at most {percent_at_most(shares[worst])} more than a scenario's own best: "
        f"{terms.cost(figure(record, regret[worst]))}, in “{in_sentence(worst)}”."
    )


def stress_proof(record: StressRecord) -> str:
    terms = Terms.of(robust_plan(record))
    expected = f"expected {objective_name(terms).lower()}"
    value = figure(record, record.objective)
    size = terms.cost(value) if terms.counts == "cost" else f"{value} {terms.objective_unit}".strip()
    start = f"With each scenario weighted by its likelihood, the {expected} is {size}."
    rivals = "other choice of sites on the same terms"
    if record.lower_bound >= record.objective:
        return f"{start} Proven optimal: no {rivals} does better."
    if record.lower_bound <= 0:
        return f"{start} Nothing is proven yet about how much better another plan could be."
    gap = percent_at_most(1 - record.lower_bound / record.objective)
    return f"{start} No {rivals} can lower it by more than {gap}."


def scenario_table(record: StressRecord) -> Table:
    """The robust plan in each scenario, against that scenario's best."""
    terms, names = Terms.of(robust_plan(record)), list(record.table.columns)
    unit, regret = terms.objective_unit, record.regret.iloc[-1]
    plans = [record.robust_plans.get(name) for name in names]
    reach = [percent(Service.of(plan).promised_share) if plan else NONE for plan in plans]
    extra = [figure(record, each, signed=True) if math.isfinite(each) else NONE for each in regret]
    savings = [figure(record, each) for each in _savings(record).values()]
    return Table.of(
        [
            Column("Scenario", [one_line(name) for name in names], text=True),
            Column("Likelihood", [percent(record.probabilities[name]) for name in names], minor=True),
            Column("Its best plan", [figure(record, each) for each in record.table.min()], unit, minor=True),
            Column("Robust plan", [figure(record, each) for each in record.table.iloc[-1]], unit),
            Column("Extra", extra, unit),
            Column("Extra", [percent(share, signed=True) for share in extra_shares(record)], "share"),
            Column("Saving against today", savings, unit, minor=True) if savings else None,
            Column(terms.reach, reach, "robust plan", minor=True) if set(reach) != {"100%"} else None,
        ]
    )


def regret_table(record: StressRecord) -> Table:
    """Every plan in every scenario, with its regret on a second line."""
    terms = Terms.of(robust_plan(record))
    plans = [*(f"Best for “{in_sentence(name)}”" for name in record.table.index[:-1]), "Robust plan"]

    def cell(value: float, regret: float) -> str:
        aside = f"\n{figure(record, regret, signed=True)}" if regret > 0 else "\nthe best"
        return figure(record, value) + aside * math.isfinite(value)

    columns = [
        Column(one_line(name), list(map(cell, values, record.regret[name])), terms.objective_unit)
        for name, values in record.table.items()
    ]
    note = f"{objective_name(terms)} if that scenario comes, and beneath it the extra against its best plan."
    return Table([Column("Plan", plans, text=True), *columns], marked=len(plans) - 1, note=note)


def choices_table(record: StressRecord) -> Table:
    """Which sites each plan has."""
    choices, robust = _choices(record), len(robust_plan(record).sites)
    numbers = [str(row + 1) if row < robust else "" for row in range(len(choices))]
    columns = [
        Column(one_line(name), ["yes" if each else NONE for each in chosen], "its best plan")
        for name, chosen in choices.items()
    ]
    return Table(
        [
            Column("No.", numbers),
            Column("Depot", list(choices.index), text=True),
            Column("Robust plan", ["yes" if number else NONE for number in numbers]),
            *columns,
        ]
    )
