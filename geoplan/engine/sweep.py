"""Answers for several numbers of sites, each warm-started from the one before."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from geoplan._util.arrays import Floats
from geoplan._util.workers import as_finished
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import as_matrix
from geoplan.engine.pmedian.search import for_search
from geoplan.engine.request import Request
from geoplan.engine.solve import solve
from geoplan.errors import GeoplanError, InfeasibleError, NoPlanFoundError

# Warm starts run along chains of this length on any number of workers, so that the plans are the same.
_CHAIN = 4

Reply = Answer | GeoplanError


class Watcher(Protocol):
    """Hears of the work done in this process, so that what it does with an answer is on the sweep's clock."""

    def announce(self, heading: str) -> None: ...

    def receive(self, request: Request, answer: Answer) -> object: ...


@dataclass(eq=False, kw_only=True)
class _Job:
    """What every chain needs. Another process gets the roads alone, and finds the travel costs itself."""

    roads: Costs
    weights: Floats
    requests: Sequence[Request]
    control: Control
    costs: Costs | None
    watcher: Watcher | None
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("roads", "weights", "requests", "control")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, costs=None, watcher=None, lock=threading.Lock())

    def reply(self, position: int, start: Answer | None) -> Reply:
        request = self.requests[position]
        with self.lock:
            self.costs = self.costs or as_matrix(self.roads, self.control)
            if request.goal == "cost":
                # The roads keep what this works out, for which one request's time might be too short.
                for_search(self.costs, len(request.allowed), request.k or 1, self.control)
        if self.watcher is not None:
            self.watcher.announce(f"k = {request.k}")
        sites = None if start is None else start.sites
        step = self.control.for_step(share_of_time=1 / (len(self.requests) - position))
        try:
            answer = solve(
                self.costs, self.weights, request, replace(step, report=self.control.report), start=sites
            )
        except (InfeasibleError, NoPlanFoundError) as refusal:
            return refusal
        if self.watcher is not None:
            self.watcher.receive(request, answer)
        return answer


def sweep(
    roads: Costs,
    costs: Costs,
    weights: Floats,
    requests: Sequence[Request],
    control: Control,
    *,
    executor: Any,
    watcher: Watcher,
) -> list[Reply | None]:
    """For each request, in order of rising k, its answer or why it has none; ``None`` if it was not reached.

    ``costs`` is ``roads`` as kept on this machine. The time limit is shared among the requests.
    """
    job = _Job(roads=roads, costs=costs, weights=weights, requests=requests, control=control, watcher=watcher)
    chains = [range(first, min(first + _CHAIN, len(requests))) for first in range(0, len(requests), _CHAIN)]
    replies: list[Reply | None] = [None] * len(requests)
    for chain, found in as_finished(executor, _follow, job, chains, control.interrupted):
        for position, reply in zip(chains[chain], found, strict=False):
            replies[position] = reply
        watcher.announce(f"{sum(reply is not None for reply in replies)} of {len(replies)} done")
    _mend_joins(job, replies)
    return replies


def _follow(job: _Job, chain: range) -> list[Reply]:
    replies: list[Reply] = []
    start = None
    for position in chain:
        # The first k is solved in any case, so that there is a best plan so far.
        if position and job.control.expired:
            break
        replies.append(reply := job.reply(position, start))
        start = reply if isinstance(reply, Answer) else start
    return replies


def _mend_joins(job: _Job, replies: list[Reply | None]) -> None:
    """Where a chain began cold and ended up worse than with fewer sites, go on from the better plan."""
    if job.requests[0].opening.any():
        return
    for position in range(1, len(replies)):
        before, reply = replies[position - 1], replies[position]
        if isinstance(before, Answer) and isinstance(reply, Answer) and not job.control.expired:
            again = job.reply(position, before) if reply.objective > before.objective else reply
            if isinstance(again, Answer) and again.objective < reply.objective:
                replies[position] = again
