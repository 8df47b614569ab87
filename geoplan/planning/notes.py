"""The warnings about one plan."""

from collections.abc import Iterator

import numpy as np

from geoplan._util.arrays import Mask
from geoplan._util.checks import ROUNDING
from geoplan._util.text import counted, figure
from geoplan.engine.answer import UNREACHABLE, Answer
from geoplan.engine.planar.scope import extra_sites_note
from geoplan.engine.request import Request
from geoplan.planning.islands import parts
from geoplan.planning.question import Question
from geoplan.record import PlanRecord

SMALL_ISLAND = f"{UNREACHABLE}: its island has too little demand for a depot (min_island)"


def left_on_islands(question: Question, answer: Answer) -> Mask:
    """The clients that are unserved because of ``min_island``."""
    if not question.islands.any():
        return np.zeros(len(answer.reason), bool)
    of_client, of_site = parts(question.travel)
    return np.asarray((answer.reason == UNREACHABLE) & np.isin(of_client, of_site[question.islands]))


def plan_notes(question: Question, request: Request, answer: Answer, record: PlanRecord) -> Iterator[str]:
    weights, names = question.travel.weights, request.names
    if answer.details.get("stopped") == "interrupted":
        yield "The search was interrupted. This is the best that it had found, and the bound still holds."
    on_islands = left_on_islands(question, answer)
    for clients, remedy in (
        (
            on_islands,
            "Such an island holds too little demand for a depot; min_island=0 (--min-island 0) gives it one.",
        ),
        (~on_islands & (answer.reason == UNREACHABLE), "Demand on an island needs a site of its own."),
    ):
        if (cut_off := np.flatnonzero(clients & (weights > 0))).size:
            yield (
                f"No open site can reach {counted(cut_off.size, 'demand point')} "
                f"{question.travel.how_reached} ({names.of_clients(cut_off)}), so a weight of "
                f"{figure(weights[cut_off].sum())} is unserved. {remedy}"
            )
    yield from extra_sites_note(request, len(answer.sites))
    if question.given is not None:
        today = np.array_equal(answer.sites, np.flatnonzero(question.travel.today))
        sites = "Today's depots" if today else "These sites"
        yield from (f"{sites} {breach}." for breach in breaches(question, answer, record))
    if record.change is not None and question.goal.unserved_price(request) is None:
        then, now = record.change.today["served_weight"], record.served_weight
        if abs(now - then) > ROUNDING * max(now, then):
            yield (
                f"Today's depots serve a weight of {figure(then)} and this plan {figure(now)}. "
                "Unserved demand costs nothing here, so the saving is not like for like."
            )


def breaches(question: Question, answer: Answer, record: PlanRecord) -> Iterator[str]:
    """The constraints that costing given sites reports, and does not enforce."""
    share, most = question.arguments["share"], question.arguments["max_new"]
    whole = record.served_weight + record.unserved_weight
    if share not in (None, 1) and (within := record.within_weight or 0.0) < share * whole * (1 - ROUNDING):
        yield f"bring {within / whole:.2%} of the demand within max_travel, less than share={share:g}"
    if most is not None and (new := int((~question.travel.today[answer.sites]).sum())) > most:
        yield f"include {new:,} that are not today's, more than max_new={most}"
