"""The answer and its proof, in plain words."""

import math
from collections.abc import Callable, Collection, Mapping

from geoplan.record import PlanRecord
from geoplan.report.content.change import Depot, Today, action, decision, paid_once, payback, saves
from geoplan.report.content.numbers import amount, at_least, at_most, count, exact, percent, percent_at_most
from geoplan.report.content.service import Service
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import in_sentence
from geoplan.report.content.totals import Totals
from geoplan.sample import INVENTED_DEPOTS

_ROAD_LOCATIONS = (
    "The candidate sites are road locations, not checked lots: "
    "read each depot as a neighbourhood in which to look for premises."
)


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
    terms, service, today = Terms.of(record), Service.of(record), Today.of(record)
    if not len(service.trips):
        result = "no demand is served"
    else:
        result = _against_today(record, today) if today else _achieved(record)
    if terms.given and not today:
        depots = count(len(record.sites), "depot")
        return f"With today's {depots}, {result}." if record.change else f"With the {depots} given, {result}."
    return f"{action(record)}: {result}."


def _achieved(record: PlanRecord) -> str:
    terms, service, totals = Terms.of(record), Service.of(record), Totals.of(record)
    result = phrase(record.goal.wording.achieved, record)
    if terms.counts == "cost" and record.settings.get("share") is not None:
        result = phrase("{share} is within {promise}", record)
    if terms.counts == "cost" and terms.money:
        cost = (
            f"the {'estimated' if terms.rounds else 'total'} cost is {terms.cost(totals.cost(totals.total))}"
        )
        result = f"{cost} and {result}"
    if record.unserved_weight > 0 and not terms.is_covering:
        result += f", with {share_of_demand(1 - service.served_share)} unserved"
    return result


def _against_today(record: PlanRecord, today: Today) -> str:
    terms, service = Terms.of(record), Service.of(record)
    if terms.is_covering:
        return f"{_achieved(record)}, against {percent(today.promised_share)} today"
    if terms.counts == "cost" and terms.money:
        result = f"against today, this {saves(today.saving, today.total, terms, Totals.of(record))}"
        result += paid_once(today.change.one_off, today.saving, terms, Totals.of(record))
    else:
        before = today.travel("worst_travel" if terms.counts == "travel" else "mean_travel")
        result = f"{phrase(record.goal.wording.achieved, record)}, against {terms.travel(before)} today"
    # A saving that comes of serving less, or a cost that buys better service, must not stand alone.
    if served := serving(today.served_share, service.served_share, today.saving):
        return result + served
    if today.saving < 0 and service.promised_share > today.promised_share:
        return result + phrase(", but brings {share} within {promise}", record)
    return result


def serving(before: float, after: float, saving: float) -> str:
    """A clause if two plans serve different shares of the demand."""
    if abs(after - before) <= 1e-9:
        return ""
    link = "and" if (after > before) == (saving >= 0) else "but"
    was = share_of_demand(before).removesuffix(" of demand")
    return f", {link} serves {share_of_demand(after)} rather than {was}"


def share_of_demand(share: float) -> str:
    shown = percent(share).replace("<", "under ").replace(">", "over ")
    return "all demand" if shown == "100%" else f"{shown} of demand"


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
    sites = f"the {len(record.candidates):,} possible sites"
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
        or setting("max_new") is not None
        or setting("allowed")
        or (terms.counts == "cost" and terms.has_promise)
    )
    # Serving more demand comes before cost, so a plan that strands an island may well be cheaper.
    stranded = record.unserved_weight > 0 and not terms.is_covering
    if stranded and setting("unserved_penalty") is None:
        return f" that serves as much demand{' under the same conditions' if limited else ''}"
    return " that meets the same conditions" if limited else ""


def _proof_of_given(record: PlanRecord) -> str:
    given = "These sites were given, not chosen, so other sites may do better."
    if record.sites["capacity"].isna().all():
        by_cost = record.costs["supply"] or record.costs["handling"]
        return (
            f"{given} Demand goes to the {'one that is cheapest for it' if by_cost else 'nearest of them'}."
        )
    if record.lower_bound >= record.objective:
        return f"{given} Demand is shared among them in the best possible way."
    gain = percent_at_most(record.gap)
    return f"{given} No other sharing of demand among them can be more than {gain} better."


def service_finding(record: PlanRecord) -> str:
    terms, service = Terms.of(record), Service.of(record, promised=True)
    if not len(service.trips):
        return ""
    half, most = (f"{at_most(service.trip_covering(share), 2)} {terms.travel_unit}" for share in (0.5, 0.9))
    demand = (
        f"the demand that is {'won' if terms.capture else 'served'}"
        if record.unserved_weight > 0
        else "the demand"
    )
    return f"Half of {demand} is within {half} {terms.promise_way}".strip() + f", and 90% is within {most}."


def decision_lines(groups: Mapping[str, list[Depot]], most: int = 12) -> list[str]:
    """A line of text for each group."""
    lines = []
    for heading, depots in groups.items():
        names = [in_sentence(depot.name) + f" ({depot.remark})" * bool(depot.remark) for depot in depots]
        rest = f"; and {len(names) - most:,} more" * (len(names) > most)
        lines.append(f"{heading}: {'; '.join(names[:most])}{rest}")
    return lines


def change_lines(record: PlanRecord) -> list[str]:
    """What to keep, open and close, then the saving and the payback; or nothing, if nothing changes."""
    terms, totals, today = Terms.of(record), Totals.of(record), Today.of(record)
    if today is None:
        return []
    served = serving(today.served_share, Service.of(record).served_share, today.saving)
    verdict = f"In running costs, the plan {saves(today.saving, today.total, terms, totals)}{served}."
    once, time = terms.price(totals.cost(today.change.one_off)), payback(today.change, terms)
    if today.change.one_off:
        repaid = "never paid back" if today.change.payback is None else f"paid back in {time}"
        verdict += f" The one-off cost of {once} is {repaid}."
    elif today.saving > 0:
        verdict += " No one-off cost was given, so the saving starts at once."
    return [*decision_lines(decision(record)), *[verdict] * terms.money]


def caveats(record: PlanRecord) -> list[str]:
    """What a reader must know before acting on the answer."""
    terms, sentences = Terms.of(record), []
    if record.settings.get("today") == INVENTED_DEPOTS:
        sentences.append("This is a demonstration: the firm, its depots and all its costs are invented.")
    if terms.rounds:
        sentences.append(_estimate(record, terms))
    if record.ferry_weight > 0:
        share = share_of_demand(record.ferry_weight / Service.of(record).demand)
        weight = f"{amount(record.ferry_weight)} {terms.weight_unit}".strip()
        sentences.append(f"{share[0].upper()}{share[1:]} ({weight}) depends on a ferry.")
    if str(record.settings.get("candidates")) in ("auto", "all") and not terms.given:
        sentences.append(_ROAD_LOCATIONS)
    return sentences


def _estimate(record: PlanRecord, terms: Terms) -> str:
    proven = "" if terms.given else ", and the proof is about that estimate"
    sentence = f"The transport cost is an estimate of the vans' rounds{proven}."
    if record.rounds is None:
        return sentence
    totals, routed = Totals.of(record), record.routed_cost
    estimate = next(cost for each, cost in totals.costs.items() if each.name == "transport")
    return (
        f"{sentence} With a day's rounds routed stop by stop, it comes to {terms.cost(totals.cost(routed))}, "
        f"against the estimated {terms.price(totals.cost(estimate))}."
    )
