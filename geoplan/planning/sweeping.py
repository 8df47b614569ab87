"""The bookkeeping of a sweep: which k to try, their plans as they come, and why some have none."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from geoplan._util.checks import whole_number
from geoplan._util.progress import Update
from geoplan.engine.answer import Answer
from geoplan.engine.request import Request
from geoplan.engine.sweep import Reply
from geoplan.errors import GeoplanError, InfeasibleError, InputError, NoPlanFoundError
from geoplan.plan import Plan
from geoplan.planning.question import Posed


class SweepPlans:
    """Answers are costed as they arrive, so that little is left to do after the time limit or Ctrl-C."""

    def __init__(self, update: Update, cost: Callable[[Request, Answer], Plan]) -> None:
        self._update, self._cost, self._heading = update, cost, ""
        self._costed: dict[Answer, Plan] = {}
        self._requests: dict[int, Request] = {}
        self._refusals: dict[int, GeoplanError] = {}
        self.cut_short: list[str] = []

    def requests(self, posed: Posed, ks: Any) -> list[Request]:
        """By rising k. A k below the number of required sites gets a note, and does not end the sweep."""
        # The largest first, so that a range that is too long is refused before any work.
        for k in reversed(_counts(ks, len(posed.model.placement.candidates.frame))):
            try:
                self._requests[k] = posed.request(k)
            except InfeasibleError as refusal:
                if not self._requests:
                    raise
                self._refusals[k] = refusal
        return list(reversed(self._requests.values()))

    def announce(self, heading: str) -> None:
        self._heading = heading
        self._update(heading)

    def show(self, search: str) -> None:
        self._update(f"{self._heading}, {search}")

    def receive(self, request: Request, answer: Answer) -> Plan:
        if answer not in self._costed:
            self._costed[answer] = self._cost(request, answer)
        return self._costed[answer]

    def outcome(
        self, replies: list[Reply | None], *, interrupted: bool
    ) -> tuple[dict[int, Plan], dict[int, str]]:
        """The plans by k, and a note for each other k. With no plan at all, the reason is raised."""
        cause = "was interrupted" if interrupted else "reached its time limit"
        plans, unreached = {}, []
        for (k, request), reply in zip(reversed(self._requests.items()), replies, strict=True):
            if isinstance(reply, Answer):
                plans[k] = self.receive(request, reply)
            elif reply is None:
                unreached.append(k)
            else:
                self._refusals[k] = reply
        self.cut_short = [f"The sweep {cause} before k = {k}." for k in unreached[:1]]
        if not plans and interrupted:
            raise KeyboardInterrupt
        if not plans and unreached:
            raise NoPlanFoundError(f"{self.cut_short[0]} No smaller k gave a plan. Raise time_limit.")
        if not plans:
            raise self._refusals[max(self._refusals)]
        notes = {k: str(refusal) for k, refusal in self._refusals.items()}
        return plans, notes | dict.fromkeys(unreached, f"The sweep {cause} before this k.")


def _counts(ks: Any, site_count: int) -> list[int]:
    if isinstance(ks, str) or not isinstance(ks, Iterable):
        raise InputError(f"sweep needs the numbers of sites to try, such as range(1, 13), not {ks!r}.")
    # More distinct numbers than candidates are refused anyway, so an endless range need not be read.
    counts = sorted({whole_number("k", k, least=1) for k in islice(ks, 10 * site_count + 1000)})
    if not counts:
        raise InputError("sweep needs at least one number of sites to try, such as range(1, 13).")
    return counts
