"""Bisection on the travel limit (Minieka 1970) or the number of sites; each step is a covering problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from geoplan.engine.control import Control
from geoplan.engine.covering.solver import Cover
from geoplan.engine.goals.task import Task, trips, worst_trip

# Within this share of the best limit, asking for any improvement at all settles more than halving does.
_CLOSE = 0.03
# Where a trial ends undecided, narrowing the doubt below this share is not worth more such trials.
_DOUBT = 0.005


@dataclass(eq=False)
class Bracket:
    """``best`` achieves ``high``, and nothing achieves less than ``low``."""

    low: float
    high: float
    best: Cover


def least_limit(task: Task, k: int, start: Cover, allowance: float) -> Bracket:
    """The shortest worst trip with which k sites miss no more than ``allowance``, as ``start`` does."""

    def worst(cover: Cover, limit: float) -> float:
        return worst_trip(trips(task.reach, cover.sites, cover.assignment, limit)[1], task.weights)

    low = limit_with_every_site(task, allowance)
    bracket = Bracket(low, worst(start, math.inf), start)
    _narrow(
        bracket,
        task.control,
        allowance,
        lambda at, sites: task.covering.cover(k, at, sites, allowance),
        worst,
    )
    return bracket


def least_count(task: Task, low: int, start: Cover, allowance: float) -> Bracket:
    """The fewest sites that miss no more than ``allowance`` within the request's limit, as ``start`` does."""
    limit = task.request.widest_limit
    bracket = Bracket(low, len(start.sites), start)
    _narrow(
        bracket,
        task.control,
        allowance,
        lambda at, sites: task.covering.cover(int(at), limit, sites, allowance),
        lambda cover, _: len(cover.sites),
        whole=True,
    )
    return bracket


def limit_with_every_site(task: Task, allowance: float) -> float:
    """The least limit that leaves no more than ``allowance`` beyond all the candidates."""
    order = task.closest.argsort(kind="stable")[::-1]
    too_many = task.weights[order].cumsum() > allowance
    return float(task.closest[order[too_many.argmax()]]) if too_many.any() else 0.0


def _narrow(
    bracket: Bracket,
    control: Control,
    allowance: float,
    attempt: Callable[..., Cover],
    achieved: Callable[[Cover, float], float],
    *,
    whole: bool = False,
) -> None:
    """A trial finds a plan, proves that there is none, or neither. Plans are sought first, then proofs."""
    undecided: list[float] = []
    trials = 0
    while bracket.high - bracket.low > control.gap * bracket.high and not control.expired:
        if control.report is not None:
            control.report(bracket.high, bracket.low)
        undecided = [at for at in undecided if bracket.low <= at < bracket.high]
        trials += 1
        at = _next_count(bracket, undecided) if whole else _next_limit(bracket, undecided, trials)
        if at is None:
            return
        cover = attempt(at, bracket.best.sites)
        if cover.missed <= allowance:
            bracket.best, bracket.high = cover, achieved(cover, at)
        elif cover.bound > allowance:
            bracket.low = at + 1 if whole else math.nextafter(at, math.inf)
        else:
            undecided.append(at)


def _next_count(bracket: Bracket, undecided: list[float]) -> float | None:
    # Failing is slower than succeeding, so the count comes down in small steps.
    floor = max(undecided) + 1 if undecided else bracket.low
    if floor < bracket.high:
        return bracket.high - max(1, (bracket.high - floor) // 4)
    return (bracket.low + min(undecided)) // 2 if bracket.low < min(undecided) else None


def _next_limit(bracket: Bracket, undecided: list[float], trials: int) -> float | None:
    low, high = bracket.low, bracket.high
    just_below = math.nextafter(high, 0.0)
    if not undecided:
        return just_below if trials % 2 and high - low < _CLOSE * high else min((low + high) / 2, just_below)
    if high - max(undecided) > _DOUBT * high:
        return (max(undecided) + high) / 2
    return (low + min(undecided)) / 2 if min(undecided) - low > _DOUBT * high else None
