"""The answer and its proof, in plain words."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from geoplan.record import PlanRecord
from geoplan.report.content.numbers import at_least, at_most, count, exact, percent, percent_at_most
from geoplan.report.content.service import Service
from geoplan.report.content.terms import Terms
from geoplan.report.content.totals import Totals

_ROAD_LOCATIONS = (
    "The candidate sites are road locations, not checked lots: "
    "read each depot as a neighbourhood in which to look for premises."
)


class KeyFigure(NamedTuple):
    label: str
    value: str
    unit: str = ""


def phrase(template: str, record: PlanRecord, among: Collection[PlanRecord] = ()) -> str:
    """Fill in a phrase of a goal's wording. With ``among``, the gaps are the widest of those plans.

    {trip}        "trip" or "round trip"
    {mean}        the average trip, with its unit
    {worst}       the longest trip, with its unit
    {share}       "93.1% of demand": what is within the travel limit, or served at all if there is none
    {promise}     the travel limit, with its unit
    {target}      "90% of demand": the share that was asked for
    {gap}         the objective less its lower bound, as a percentage of the objective
    {gap_share}   the same difference as a percentage of all demand
    {bound}       the lower bound, with the goal's unit
    """
    terms, plans, share = Terms.of(record), among or [record], record.settings.get("share") or 1
    fields: dict[str, Callable[[], str]] = {
        "trip": lambda: terms.trip,
        "mean": lambda: terms.travel(Service.of(record).mean),
        "worst": lambda: terms.travel(Service.of(record).worst),
        "share": lambda: share_of_demand(Service.of(record).promised_share),
        "promise": lambda: terms.promise,
        "target": lambda: "all reachable demand" if share == 1 else f"{exact(100 * share)}% of demand",
        "gap": lambda: percent_at_most(max(plan.gap for plan in plans)),
        "gap_share": lambda: percent_at_most(
            max((plan.objective - plan.lower_bound) / Service.of(plan).demand for plan in plans)
        ),
        "bound": lambda: _bound(record.lower_bound, terms),
    }
    return template.format_map({name: fill() for name, fill in fields.items() if f"{{{name}}}" in template})


def _bound(bound: float, terms: Terms) -> str:
    if terms.counts == "sites":
        return count(max(1, math.ceil(bound - 1e-6)), "depot")
    if terms.counts == "cost":
        return terms.cost(at_least(bound))
    return f"{at_least(bound)} {terms.objective_unit}".strip()


def answer(record: PlanRecord) -> str:
    """What to do and what it achieves, in a sentence."""
    terms, service, totals = Terms.of(record), Service.of(record), Totals.of(record)
    result = "no demand is served"
    if len(service.trips):
        result = phrase(record.goal.wording.achieved, record)
        if terms.counts == "cost" and terms.money:
            result = f"the total cost is {terms.cost(totals.cost(totals.total))} and {result}"
        if record.unserved_weight > 0 and not terms.is_covering:
            result += f", with {share_of_demand(1 - service.served_share)} unserved"
    if terms.given:
        return f"With the {count(len(record.sites), 'depot')} given, {result}."
    return f"{_action(record)}: {result}."


def share_of_demand(share: float) -> str:
    shown = percent(share).replace("<", "under ").replace(">", "over ")
    return "all demand" if shown == "100%" else f"{shown} of demand"


def _action(record: PlanRecord) -> str:
    kept = int((record.sites["status"] == "existing").sum())
    new = len(record.sites) - kept
    if not kept:
        return f"Open {count(new, 'depot')}"
    return f"Keep {count(kept, 'existing depot')} and open {f'{new:,} more' if new else 'no more'}"


def proof(record: PlanRecord) -> str:
    """How much better any other plan could be. Every figure is rounded against the plan."""
    terms = Terms.of(record)
    if terms.given:
        return _proof_of_given(record)
    asked, opened = record.settings.get("k"), len(record.sites)
    sentences = [early_stop(record)]
    if isinstance(asked, int) and opened > asked:
        sentences.append(f"This plan opens {opened:,} sites, more than the {asked:,} asked for.")
    optimal, wording = record.lower_bound >= record.objective, record.goal.wording
    claim = (
        f"{_compared_plans(record, terms)} {phrase(wording.optimal if optimal else wording.bounded, record)}"
    )
    if optimal:
        sentences.append(f"Proven optimal: no {claim}.")
    elif record.lower_bound <= 0 and not terms.is_covering:
        sentences.append("Nothing is proven yet about how much better another plan could be.")
    else:
        sentences.append(f"No {claim}.")
    return " ".join(filter(None, sentences))


def early_stop(record: PlanRecord) -> str:
    """A sentence if the search was cut short, else nothing."""
    reason = str(record.details.get("stopped", "")).lower()
    if record.lower_bound >= record.objective:
        return ""
    if "interrupt" in reason:
        return "The search was interrupted, so this is the best plan found until then."
    if "memory" in reason:
        return "The search did not fit in its memory budget, so this is only its first plan."
    if "time" in reason:
        return "The search reached its time limit, so this is the best plan found until then."
    return ""


def _compared_plans(record: PlanRecord, terms: Terms) -> str:
    """The plans that the bound speaks of."""
    setting = record.settings.get
    sites = f"these {len(record.candidates):,} sites"
    counted = setting("k") is not None and terms.counts != "sites"
    choice = f"choice of {len(record.sites):,} of {sites}" if counted else f"choice from {sites}"
    if len(record.candidates) == (len(record.sites) if counted else 1):
        choice = "other plan"
    elif counted and len(record.sites) == 1:
        choice = f"single one of {sites}"
    return choice + conditions(record)


def conditions(record: PlanRecord) -> str:
    """A clause for what any other plan must also do, or nothing."""
    terms, setting = Terms.of(record), record.settings.get
    limited = (
        record.sites["capacity"].notna().any()
        or setting("capacity") is not None
        or setting("required")
        or setting("excluded")
        or (terms.counts == "cost" and terms.limit is not None)
    )
    # Serving more demand comes before cost, so a plan that strands an island may well be cheaper.
    stranded = record.unserved_weight > 0 and not terms.is_covering
    if stranded and setting("unserved_penalty") is None:
        return f" that serves as much demand{' under the same conditions' if limited else ''}"
    return " that meets the same conditions" if limited else ""


def _proof_of_given(record: PlanRecord) -> str:
    given = "These sites were given, not chosen, so other sites may do better."
    if record.sites["capacity"].isna().all():
        return f"{given} Demand goes to the nearest of them."
    if record.lower_bound >= record.objective:
        return f"{given} Demand is shared among them in the best possible way."
    gain = percent_at_most(record.gap)
    return f"{given} No other sharing of demand among them can be more than {gain} better."


def key_figures(record: PlanRecord) -> list[KeyFigure]:
    terms, service, totals = Terms.of(record), Service.of(record), Totals.of(record)
    kept = int((record.sites["status"] == "existing").sum())
    mix = f"{kept:,} existing, {len(record.sites) - kept:,} new" if kept and not terms.given else ""
    demand = f"of {totals.weight(service.demand)} {terms.weight_unit}".strip()
    reach = "Demand served" if terms.limit is None else f"Within {terms.promise}"
    basis = "of the demand served" if record.unserved_weight > 0 else "weighted by demand"
    figures = {
        "cost": KeyFigure("Total cost", totals.cost(totals.total), terms.cost_unit),
        "mean": KeyFigure(f"Average {terms.trip}", terms.travel(service.mean), basis),
        "travel": KeyFigure(f"Longest {terms.trip}", terms.travel(service.worst), _bulk(service, terms)),
        "weight": KeyFigure(reach, percent(service.promised_share), demand),
    }
    aim = figures.pop("weight" if terms.is_covering else terms.counts)
    pool = "as given" if terms.given else f"from {count(len(record.candidates), 'candidate')}"
    return [KeyFigure("Depots", f"{len(record.sites):,}", mix or pool), aim, *figures.values()]


def _bulk(service: Service, terms: Terms) -> str:
    if not len(service.trips):
        return ""
    return f"9 in 10 within {at_most(service.trip_covering(0.9), digits=2)} {terms.travel_unit}"


def service_finding(record: PlanRecord) -> str:
    terms, service = Terms.of(record), Service.of(record)
    if not len(service.trips):
        return ""
    half, most = (f"{at_most(service.trip_covering(share), 2)} {terms.travel_unit}" for share in (0.5, 0.9))
    demand = "the demand that is served" if record.unserved_weight > 0 else "the demand"
    return f"Half of {demand} is within {half}, and nine tenths is within {most}."


def cost_basis(record: PlanRecord) -> str:
    """How the cost table is worked out."""
    terms, setting = Terms.of(record), record.settings.get
    way = {"inbound": "to the depot", "round-trip": "from the depot and back"}.get(
        setting("direction", ""), "from the depot"
    )
    product = f"{terms.weight_unit or 'demand'} × {terms.travel_name} {way}, in {terms.travel_unit}"
    if terms.money:
        basis = f"Transport cost is {product}, at a rate of {exact(setting('rate') or 1)}."
    else:
        basis = f"Cost is {product}; no money rate was given."
    if (price := setting("unserved_penalty")) is not None:
        basis += f" Each unit of demand that is left unserved costs {exact(price)}."
    if terms.counts != "cost" and not terms.given:
        basis += f" The sites were chosen for {phrase(record.goal.wording.aim, record)}, not for cost."
    return basis


def caveat(record: PlanRecord) -> str:
    """A sentence if the sites are not real premises, else nothing."""
    on_roads = str(record.settings.get("candidates")) in ("auto", "all")
    return _ROAD_LOCATIONS if on_roads and not Terms.of(record).given else ""
