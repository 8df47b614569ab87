"""A sweep: which k to try, their plans as they come, and why some have none."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

from geoplan._util.checks import whole_number
from geoplan._util.progress import Update, stage
from geoplan._util.workers import check_executor
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.request import Request
from geoplan.engine.sweep import Reply, sweep
from geoplan.errors import GeoplanError, InfeasibleError, InputError, NoPlanFoundError
from geoplan.planning.costing import Costing
from geoplan.planning.planner import search, todays_plan
from geoplan.planning.question import Question


def sweep_plans(
    question: Question, ks: Any, executor: Any
) -> tuple[dict[int, Costing], dict[int, str], list[str]]:
    """The plans by k, a note for each other k, and a warning if the sweep was cut short."""
    check_executor(executor)
    if question.goal.chooses_k:
        raise InputError(
            f"goal={question.goal.name!r} chooses the number of sites itself: use solve, or goal='coverage'."
        )
    with stage("Sweeping") as update:
        sweeper = _Sweeper(question, update)
        control = question.control(sweeper.show)
        requests = sweeper.requests(ks)
        # A k that is begun just in time still needs its first plan, and then its costing.
        control = control.keeping_back(2 * question.travel.seconds_to_conclude)
        with control.catching_interrupt():
            replies = sweeper.replies(requests, control, executor)
        return sweeper.outcome(replies, interrupted=control.interrupted.is_set())


class _Sweeper:
    """Answers are costed as they arrive, so that little is left to do after the time limit or Ctrl-C."""

    def __init__(self, question: Question, update: Update) -> None:
        self._question, self._update, self._heading = question, update, ""
        self._today: Costing | None = None
        self._costed: dict[Answer, Costing] = {}
        self._requests: dict[int, Request] = {}
        self._refusals: dict[int, GeoplanError] = {}

    def requests(self, ks: Any) -> list[Request]:
        """By rising k. A k below the number of required sites gets a note, and does not end the sweep."""
        # The largest first, so that a range that is too long is refused before any work.
        for k in reversed(_counts(ks, len(self._question.travel.candidates))):
            try:
                self._requests[k] = self._question.request(k)
            except InfeasibleError as refusal:
                if not self._requests:
                    raise
                self._refusals[k] = refusal
        return list(reversed(self._requests.values()))

    def replies(self, requests: list[Request], control: Control, executor: Any) -> list[Reply | None]:
        travel, direction = self._question.travel, self._question.direction
        self._today = todays_plan(self._question, control)
        if self._question.method == "auto":
            costs = travel.costs(control, direction=direction)
            return sweep(
                travel.costs(direction=direction),
                costs,
                travel.weights,
                requests,
                control,
                executor=executor,
                watcher=self,
            )
        # A scheme takes no warm start, and spreads its own regions over the executor.
        replies: list[Reply | None] = [None] * len(requests)
        for position, request in enumerate(requests):
            if position and control.expired:
                break
            self.announce(f"k = {request.k}")
            step = control.for_step(share_of_time=1 / (len(requests) - position))
            answer = search(self._question, request, replace(step, report=control.report), executor)
            self.receive(request, answer)
            replies[position] = answer
        return replies

    def announce(self, heading: str) -> None:
        self._heading = heading
        self._update(heading)

    def show(self, search: str) -> None:
        self._update(f"{self._heading}, {search}")

    def receive(self, request: Request, answer: Answer) -> Costing:
        if answer not in self._costed:
            self._costed[answer] = Costing(self._question, request, answer, "sweep", self._today)
        return self._costed[answer]

    def outcome(
        self, replies: list[Reply | None], *, interrupted: bool
    ) -> tuple[dict[int, Costing], dict[int, str], list[str]]:
        """With no plan at all, the reason is raised."""
        cause = "was interrupted" if interrupted else "reached its time limit"
        plans, unreached = {}, []
        for (k, request), reply in zip(reversed(self._requests.items()), replies, strict=True):
            if isinstance(reply, Answer):
                plans[k] = self.receive(request, reply)
            elif reply is None:
                unreached.append(k)
            else:
                self._refusals[k] = reply
        cut_short = [f"The sweep {cause} before k = {k}." for k in unreached[:1]]
        if not plans and interrupted:
            raise KeyboardInterrupt
        if not plans and unreached:
            raise NoPlanFoundError(f"{cut_short[0]} No smaller k gave a plan. Raise time_limit.")
        if not plans:
            raise self._refusals[max(self._refusals)]
        notes = {k: str(refusal) for k, refusal in self._refusals.items()}
        return plans, notes | dict.fromkeys(unreached, f"The sweep {cause} before this k."), cut_short


def _counts(ks: Any, site_count: int) -> list[int]:
    if isinstance(ks, str) or not isinstance(ks, Iterable):
        raise InputError(f"sweep needs the numbers of sites to try, such as range(1, 13), not {ks!r}.")
    # More distinct numbers than candidates are refused anyway, so an endless range need not be read.
    counts = sorted({whole_number("k", k, least=1) for k in islice(ks, 10 * site_count + 1000)})
    if not counts:
        raise InputError("sweep needs at least one number of sites to try, such as range(1, 13).")
    return counts
