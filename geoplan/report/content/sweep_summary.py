"""A sweep in words and as a table."""

import math
from itertools import pairwise

import pandas as pd

from geoplan.record import PlanRecord, SweepRecord
from geoplan.report.content.numbers import NONE, amount, count, fixed, percent, percent_at_most
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import one_line
from geoplan.report.content.totals import Totals, total_cost
from geoplan.report.content.wording import conditions, early_stop, share_of_demand


def best_k(record: SweepRecord) -> int:
    return int(record.table.loc[record.table["cheapest"].astype(bool), "k"].iloc[0])


def best_plan(record: SweepRecord) -> PlanRecord:
    return record.plans[best_k(record)]


def has_opening_costs(record: SweepRecord) -> bool:
    return bool((record.table["opening_cost"] > 0).any())


def sweep_answer(record: SweepRecord) -> str:
    best, plan = best_k(record), best_plan(record)
    terms, totals = Terms.of(plan), Totals.of(plan)
    fewest, most = min(record.plans), max(record.plans)
    if is_choice(record) and fewest < most:
        cost = terms.cost(totals.cost(totals.total))
        undercut = any(each.objective < plan.objective * (1 - 1e-9) for each in record.plans.values())
        choice = "the cheapest number" + " that reaches the most demand" * undercut
        sentence = f"Of {fewest:,} to {most:,} depots, {choice} is {best:,}, at {cost}."
        return sentence + (" More might cost less still." if best == record.table["k"].max() else "")
    first, last = Service.of(record.plans[fewest]), Service.of(record.plans[most])
    if terms.goal == "coverage":
        subject = f"the share within {terms.promise}"
        before, after = percent(first.promised_share), share_of_demand(last.promised_share)
    elif terms.goal == "minimax":
        subject, before, after = (
            f"the longest {terms.trip}",
            terms.travel(first.worst),
            terms.travel(last.worst),
        )
    else:
        subject, before, after = (
            f"the average {terms.trip}",
            terms.travel(first.mean),
            terms.travel(last.mean),
        )
    if fewest == most:
        return f"With {count(most, 'depot')}, {subject} is {after}."
    return f"Going from {fewest:,} to {most:,} depots takes {subject} from {before} to {after}."


def sweep_proof(record: SweepRecord) -> str:
    plans = record.plans.values()
    gap = max(plan.gap for plan in plans)
    terms = Terms.of(best_plan(record))
    stopped = "The search was cut short for some numbers of depots. " * any(map(early_stop, plans))
    if gap <= 0:
        return f"{stopped}Each plan is proven optimal for its number of depots."
    if terms.goal == "coverage":
        more = max((plan.objective - plan.lower_bound) / Service.of(plan).demand for plan in plans)
        claim = f"bring more than a further {percent_at_most(more)} of demand within {terms.promise}"
    elif terms.goal == "minimax":
        claim = f"cut the longest {terms.trip} by more than {percent_at_most(gap)}"
    else:
        claim = f"be more than {percent_at_most(gap)} cheaper"
    rivals = f"other choice of as many sites{max(map(conditions, plans), key=len)}"
    return f"{stopped}For each number of depots, no {rivals} can {claim}.{_doubt(record)}"


def _doubt(record: SweepRecord) -> str:
    """Name the numbers of depots whose bounds leave them a chance of being the cheapest."""
    best = best_plan(record)
    if not is_choice(record):
        return ""
    rivals = [
        str(k)
        for k, plan in record.plans.items()
        if plan is not best and plan.lower_bound < best.objective <= plan.objective
    ]
    return f" Within that margin, {' or '.join(rivals)} depots could yet be cheaper." if rivals else ""


def sweep_table(record: SweepRecord) -> Table:
    best = best_plan(record)
    terms, table = Terms.of(best), record.table
    decimals = Totals.of(best).cost_decimals
    rounded = {k: Totals.of(plan, decimals) for k, plan in record.plans.items()}
    opening, transport, penalty, total = (
        pd.DataFrame.from_dict(
            {k: (t.opening.sum(), t.transport.sum(), t.penalty, t.total) for k, t in rounded.items()},
            orient="index",
        )
        .reindex(table["k"])
        .to_numpy()
        .T
    )

    def costs(heading: str, values: list[float], minor: bool = False) -> Column:
        return Column(heading, [fixed(value, decimals) for value in values], terms.cost_unit, minor=minor)

    def trips(heading: str, name: str) -> Column:
        return Column(
            heading, [fixed(value, terms.travel_decimals) for value in table[name]], terms.travel_unit
        )

    split = has_opening_costs(record) or any(each.penalty for each in rounded.values())
    reach = "Served" if terms.limit is None else f"Within {terms.promise}"
    all_served = terms.limit is None and all(plan.unserved_weight <= 0 for plan in record.plans.values())
    gaps = [NONE if math.isnan(gap) else percent_at_most(gap) if gap else "optimal" for gap in table["gap"]]
    notes = [f"With {count(k, 'depot')}: {one_line(note)}" for k, note in _failures(record)]
    return Table.of(
        [
            Column("Depots", [f"{k:,}" for k in table["k"]]),
            costs("Opening cost", opening, minor=True) if has_opening_costs(record) else None,
            costs("Transport cost", transport, minor=True) if split else None,
            costs("Unserved penalty", penalty, minor=True) if (penalty > 0).any() else None,
            costs("Total cost", total),
            _saving_column(record, terms, {k: each.total for k, each in rounded.items()}, decimals),
            trips(f"Average {terms.trip}", "mean_travel"),
            trips(f"Longest {terms.trip}", "worst_travel"),
            None if all_served else Column(reach, [percent(share) for share in table["served_share"]]),
            Column("Proven gap", gaps, minor=True),
        ],
        marked=list(table["k"]).index(best_k(record)) if is_choice(record) else None,
        note="\n".join(notes),
    )


def is_choice(record: SweepRecord) -> bool:
    """Whether the cheapest number of depots says anything: with no opening costs it is just the largest."""
    return has_opening_costs(record) and Terms.of(best_plan(record)).goal == "cost"


def _failures(record: SweepRecord) -> list[tuple[int, str]]:
    return [
        (k, note)
        for k, note in zip(record.table["k"], record.table["note"], strict=True)
        if k not in record.plans
    ]


def _saving_column(record: SweepRecord, terms: Terms, shown: dict[int, float], decimals: int) -> Column:
    """Costs are differenced as displayed, so that a reader who subtracts two rows gets the same figure."""
    values = shown if terms.goal == "cost" else {k: plan.objective for k, plan in record.plans.items()}
    ks = sorted(values)
    saving = {k: (values[before] - values[k]) / (k - before) for before, k in pairwise(ks)}
    steps = [saving.get(k, math.nan) for k in record.table["k"]]
    if terms.goal == "cost":
        return Column("Saving per extra depot", [fixed(step, decimals) for step in steps], terms.cost_unit)
    unit = f"longest, {terms.travel_unit}" if terms.goal == "minimax" else terms.weight_unit or "demand"
    return Column("Gain per extra depot", [amount(step) for step in steps], unit)


def sweep_curves(record: SweepRecord) -> tuple[str, dict[str, list[float]]]:
    """The axis title and the curves to draw against k, the main one first."""
    terms, table = Terms.of(best_plan(record)), record.table
    if terms.goal == "coverage":
        return f"Demand within {terms.promise}, %", {"Share": list(100 * table["served_share"])}
    if terms.goal == "minimax":
        return f"Longest {terms.trip}, {terms.travel_unit}", {"Longest": list(table["worst_travel"])}
    curves = {"Total": [total_cost(record.plans[k]) if k in record.plans else math.nan for k in table["k"]]}
    if has_opening_costs(record):
        curves |= {"Transport": list(table["transport_cost"]), "Opening": list(table["opening_cost"])}
    return ", ".join(filter(None, ["Cost", terms.cost_unit])), curves


def sweep_settings(record: SweepRecord) -> dict[str, object]:
    return {**best_plan(record).settings, "k": record.table["k"].tolist()}
