"""One depot's vehicle routing problem: first rounds by savings, then PyVRP on groups of nearby rounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.extras import import_pyvrp
from geoplan.engine.control import Control
from geoplan.errors import LimitError
from geoplan.planning.rounds.estimate import Chains
from geoplan.routing.nearby import Nearest
from geoplan.van import Van

# PyVRP holds full matrices, so a depot's rounds are improved in groups of at most so many visits.
_GROUP_VISITS, _MOST_VISITS_ON_A_ROUND = 1000, 4000
_ITERATIONS_PER_VISIT, _LEAST_ITERATIONS = 6, 300
# PyVRP counts in integers. Drives are rounded up, so that a round that it accepts fits the real shift.
_TICKS_PER_MINUTE = 10_000
# One range of penalties serves time and load, so a stop too many counts like this much overtime.
_TICKS_PER_STOP = 5_000
_MOST_PENALTY = 20.0
_HISTORY = 30


class Visits(NamedTuple):
    """A depot's work for a day. A visit is one or more ``stops`` at one place, made by one van.

    ``out`` and ``back`` are the minutes from and to the depot, and ``near`` those to the nearest visits.
    ``xy`` is in metres.
    """

    stops: Offsets
    out: Floats
    back: Floats
    near: Nearest
    xy: Floats


def savings_rounds(visits: Visits, van: Van) -> list[Indices]:
    """Join rounds end to start, the greatest saving first (Clarke and Wright, 1964)."""
    target, minutes = visits.near
    saving = visits.back[:, None] + visits.out[target] - minutes
    chains = Chains.of(visits.stops, visits.out + visits.back + van.stop_minutes * visits.stops)
    chains.join(indices(range(len(target))), np.where(saving >= 0, target, -1), -saving, van)
    rounds = [[int(first)] for first in np.flatnonzero(chains.preceding < 0)]
    for made in rounds:
        while chains.following[made[-1]] >= 0:
            made.append(chains.following[made[-1]])
    return [indices(made) for made in rounds]


def nearby_groups(visits: Visits, rounds: list[Indices]) -> Iterator[list[Indices]]:
    """Halve the rounds by their centres, across the wider side, until each group is small enough."""
    count = sum(map(len, rounds))
    if len(rounds) > 1 and count > _GROUP_VISITS:
        centres = np.array([visits.xy[made].mean(axis=0) for made in rounds])
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        for half in np.array_split(order, 2):
            yield from nearby_groups(visits, [rounds[at] for at in half])
    elif count > _MOST_VISITS_ON_A_ROUND:
        raise LimitError(
            f"One round would call at {count:,} places, and at most {_MOST_VISITS_ON_A_ROUND:,} can be "
            "routed. Check the van's capacity, stop_minutes and shift_minutes."
        )
    elif rounds:
        yield rounds


def improved(visits: Visits, rounds: list[Indices], van: Van, control: Control) -> tuple[list[Indices], bool]:
    """Rounds of the same visits in no more minutes, and whether the search ran to its end."""
    members = np.concatenate(rounds)
    if len(members) < 2 or control.expired:
        return rounds, len(members) < 2
    pyvrp, (minutes, known) = import_pyvrp(), _matrix(visits, members)
    ticks, stops = np.ceil(minutes * _TICKS_PER_MINUTE).astype(np.int64), visits.stops[members].tolist()
    service = math.ceil(van.stop_minutes * _TICKS_PER_MINUTE)
    fleet = pyvrp.VehicleType(
        num_available=len(rounds) + 2 + len(rounds) // 10,
        capacity=[min(van.capacity, sum(stops)) * _TICKS_PER_STOP],
        shift_duration=int(min(van.shift_minutes * _TICKS_PER_MINUTE, pyvrp.constants.MAX_VALUE)),
    )
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0)] * len(ticks),
        [
            pyvrp.Client(at, delivery=[count * _TICKS_PER_STOP], service_duration=count * service)
            for at, count in enumerate(stops)
        ],
        [pyvrp.Depot(len(members))],
        [fleet],
        [ticks],
        [ticks],
    )
    numbered = np.split(np.arange(len(members)), np.cumsum([len(made) for made in rounds])[:-1])
    iterations = _LEAST_ITERATIONS + _ITERATIONS_PER_VISIT * len(members)
    left = iter(range(iterations, -1, -1))
    result = pyvrp.solve(
        data,
        stop=lambda _: next(left) == 0 or control.expired,
        seed=control.seed % 2**32,
        collect_stats=False,
        # PyVRP's own settings suit runs a hundred times as long.
        params=pyvrp.SolveParams(
            ils=pyvrp.IteratedLocalSearchParams(history_length=_HISTORY, exhaustive_on_best=False),
            penalty=pyvrp.PenaltyParams(solutions_between_updates=50, max_penalty=_MOST_PENALTY),
        ),
        initial_solution=pyvrp.Solution(data, [made.tolist() for made in numbered]),
    )
    if result.best.is_feasible():
        found = (indices([step.idx for step in route if step.is_client()]) for route in result.best.routes())
        # A drive of unknown length was costed by way of the depot, so the round is cut in two there.
        pieces = (np.split(made, np.flatnonzero(~known[made[:-1], made[1:]]) + 1) for made in found)
        rounds = [members[made] for piece in pieces for made in piece]
    return rounds, result.num_iterations == iterations


def _matrix(visits: Visits, members: Indices) -> tuple[Floats, Mask]:
    """Minutes between these visits, with the depot last, and which of them were searched for."""
    minutes = np.append(visits.back[members], 0)[:, None] + np.append(visits.out[members], 0)
    position = np.full(len(visits.stops) + 1, -1)
    position[members] = np.arange(len(members))
    target = position[visits.near.target[members]]
    row, rank = np.nonzero(target >= 0)
    known = np.zeros(minutes.shape, bool)
    minutes[row, target[row, rank]], known[row, target[row, rank]] = (
        visits.near.cost[members[row], rank],
        True,
    )
    np.fill_diagonal(minutes, 0)
    return minutes, known
