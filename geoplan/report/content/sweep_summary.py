"""A sweep in words and as a table."""

import math
from functools import partial
from itertools import pairwise

from geoplan.record import UNSERVED, PlanRecord, SweepRecord
from geoplan.report.content.numbers import NONE, amount, count, fixed, percent, percent_at_most
from geoplan.report.content.plain_words import plain_warning
from geoplan.report.content.service import Service
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import joined, one_line
from geoplan.report.content.totals import Totals, itemised, total_cost
from geoplan.report.content.wording import conditions, early_stop, phrase, share_of_demand

_NEAR_TIE = 0.01


def best_k(record: SweepRecord) -> int:
    return int(record.table.loc[record.table["cheapest"].astype(bool), "k"].iloc[0])


def best_plan(record: SweepRecord) -> PlanRecord:
    return record.plans[best_k(record)]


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
    subject = phrase(plan.goal.wording.subject, plan)
    if terms.is_covering:
        before, after = percent(first.promised_share), share_of_demand(last.promised_share)
    elif terms.counts == "travel":
        before, after = terms.travel(first.worst), terms.travel(last.worst)
    else:
        before, after = terms.travel(first.mean), terms.travel(last.mean)
    if fewest == most:
        return f"With {count(most, 'depot')}, {subject} is {after}."
    return f"Going from {fewest:,} to {most:,} depots takes {subject} from {before} to {after}."


def near_ties(record: SweepRecord) -> str:
    """The numbers of depots that are nearly as cheap, among which other reasons may decide."""
    best = best_plan(record)
    extra = {k: plan.objective / best.objective - 1 for k, plan in record.plans.items() if best.objective}
    close = {k: share for k, share in extra.items() if 0 <= share <= _NEAR_TIE and k != best_k(record)}
    if not (close and is_choice(record)):
        return ""
    numbers = joined([f"{k:,}" for k in close]).replace(" and ", " or ")
    noun = "depot" if list(close) == [1] else "depots"
    return f"It is close: {numbers} {noun} would cost at most {percent_at_most(max(close.values()))} more."


def sweep_proof(record: SweepRecord) -> str:
    plans, best = record.plans.values(), best_plan(record)
    stopped = "The search was cut short for some numbers of depots. " * any(map(early_stop, plans))
    if all(plan.gap <= 0 for plan in plans):
        return f"{stopped}Each plan is proven optimal for its number of depots."
    claim = phrase(best.goal.wording.sweep_bounded, best, among=plans)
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


def sweep_table(record: SweepRecord, *, plain: bool = False) -> Table:
    """With ``plain``, why a number has no plan is said without the remedy, which is for the analyst."""
    best = best_plan(record)
    terms, table = Terms.of(best), record.table
    decimals = Totals.of(best).cost_decimals
    rounded = {k: Totals.of(plan, decimals) for k, plan in record.plans.items()}
    totals = {k: each.total for k, each in rounded.items()}

    def costs(heading: str, by_k: dict[int, float], minor: bool = False) -> Column:
        cells = [fixed(by_k.get(k, math.nan), decimals) for k in table["k"]]
        return Column(heading, cells, terms.cost_unit, minor=minor)

    def trips(heading: str, name: str) -> Column:
        return Column(
            heading, [fixed(value, terms.travel_decimals) for value in table[name]], terms.travel_unit
        )

    parts = [
        costs(part.heading, {k: each.costs[part] for k, each in rounded.items()}, minor=True)
        for part in itemised(rounded.values())
    ]
    reach = {k: percent(Service.of(plan).promised_share) for k, plan in record.plans.items()}
    all_served = not terms.has_promise and set(reach.values()) == {"100%"}
    gaps = [NONE if math.isnan(gap) else percent_at_most(gap) if gap else "optimal" for gap in table["gap"]]
    failed = table.loc[~table["k"].isin(list(record.plans)), ["k", "note"]]
    words = partial(plain_warning, record=best) if plain else one_line
    notes = [f"With {count(k, 'depot')}: {words(note)}" for k, note in failed.itertuples(index=False)]
    return Table.of(
        [
            Column("Depots", [f"{k:,}" for k in table["k"]]),
            *parts,
            costs("Total cost", totals),
            _saving_column(record, terms, totals, decimals),
            trips(f"Average {terms.trip}", "mean_travel"),
            trips(f"Longest {terms.trip}", "worst_travel"),
            None if all_served else Column(terms.reach, [reach.get(k, NONE) for k in table["k"]]),
            Column("Proven within", gaps, "of the best", minor=True),
        ],
        marked=list(table["k"]).index(best_k(record)) if is_choice(record) else None,
        note="\n".join(notes),
    )


def is_choice(record: SweepRecord) -> bool:
    """Whether the cheapest number of depots says anything: with no fixed costs it is just the largest."""
    fixed_costs = any(plan.costs[["opening", "change"]].any() for plan in record.plans.values())
    return fixed_costs and best_plan(record).goal.unit == "cost"


def _saving_column(record: SweepRecord, terms: Terms, shown: dict[int, float], decimals: int) -> Column:
    """Costs are differenced as displayed, so that a reader who subtracts two rows gets the same figure."""
    values = shown if terms.counts == "cost" else {k: plan.objective for k, plan in record.plans.items()}
    ks = sorted(values)
    saving = {k: (values[before] - values[k]) / (k - before) for before, k in pairwise(ks)}
    steps = [saving.get(k, math.nan) for k in record.table["k"]]
    if terms.counts == "cost":
        return Column("Saving per extra depot", [fixed(step, decimals) for step in steps], terms.cost_unit)
    unit = f"longest, {terms.travel_unit}" if terms.counts == "travel" else terms.weight_unit or "demand"
    return Column("Gain per extra depot", [amount(step) for step in steps], unit)


def sweep_curves(record: SweepRecord) -> tuple[str, dict[str, list[float]]]:
    """The axis title and the curves to draw against k, the main one first."""
    terms, table = Terms.of(best_plan(record)), record.table
    if terms.is_covering:
        return f"{terms.reach}, %", {"Share": list(100 * table["served_share"])}
    if terms.counts == "travel":
        return f"Longest {terms.trip}, {terms.travel_unit}", {"Longest": list(table["worst_travel"])}
    plans = [record.plans.get(k) for k in table["k"]]
    curves = {"Total": [total_cost(plan) if plan else math.nan for plan in plans]}
    parts = [part for part in itemised(map(Totals.of, record.plans.values())) if part != UNSERVED]
    for part in reversed(parts) if len(parts) > 1 else []:
        name = part.heading.removesuffix(" cost")
        curves[name] = [plan.costs[part.name] if plan else math.nan for plan in plans]
    return ", ".join(filter(None, ["Cost", terms.cost_unit])), curves


def sweep_settings(record: SweepRecord) -> dict[str, object]:
    return {**best_plan(record).settings, "k": record.table["k"].tolist()}
