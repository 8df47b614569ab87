"""When a search stops, how much memory it may take, and whom it tells of its progress."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from geoplan._util.checks import number, whole_number
from geoplan._util.memory import available_memory
from geoplan._util.progress import Update
from geoplan._util.text import figure
from geoplan.errors import InputError

_MOST_BY_DEFAULT = 6e9
_SHARE_OF_FREE_MEMORY = 0.6


class OutOfTimeError(Exception):
    """Ends a step that has nothing to show until it is complete. It never leaves the engine."""


@dataclass(frozen=True)
class Control:
    """The stopping rule of one run. Copies made with ``dataclasses.replace`` share its interruption.

    Attributes
    ----------
    gap
        Stop at this proven relative gap; 0 asks for proof of optimality.
    deadline
        A ``time.monotonic()`` reading.
    memory
        Bytes that the search may allocate.
    report
        Called now and then with the best cost and the best bound so far.
    """

    gap: float = 0.001
    deadline: float = math.inf
    seed: int = 0
    memory: float = 4e9
    report: Callable[[float, float], None] | None = None
    interrupted: threading.Event = field(default_factory=threading.Event)

    @property
    def expired(self) -> bool:
        return self.interrupted.is_set() or time.monotonic() >= self.deadline

    def check(self) -> None:
        if self.expired:
            raise OutOfTimeError

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.interrupted.is_set() else max(0.0, self.deadline - time.monotonic())

    def for_step(self, *, gap: float | None = None, share_of_time: float = 1.0) -> "Control":
        """The rule for an inner problem, whose costs are not the user's and so are not reported."""
        deadline = time.monotonic() + share_of_time * self.seconds_left
        return replace(self, gap=self.gap if gap is None else gap, deadline=deadline, report=None)

    def keeping_back(self, seconds: float) -> "Control":
        """Leave this long for the work after the search, but no more than half of the time."""
        return replace(self, deadline=self.deadline - min(seconds, self.seconds_left / 2))

    def __reduce__(self) -> tuple[Callable[..., "Control"], tuple[float, float, int, float]]:
        # Another process has no use for the display, and another machine none for a monotonic reading.
        return _received, (self.gap, time.time() + self.seconds_left, self.seed, self.memory)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Let the first Ctrl-C end the search with its best plan; a second one raises as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            self.interrupted.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _received(gap: float, finish: float, seed: int, memory: float) -> Control:
    return Control(gap, time.monotonic() + finish - time.time(), seed, memory)


def make_control(
    gap: Any = 0.001, time_limit: Any = None, seed: Any = 0, memory: Any = None, update: Update | None = None
) -> Control:
    """Start the clock. ``time_limit`` is in seconds and ``memory`` in GB; ``None`` takes the default."""
    target = 0.001 if gap is None else number("gap", gap)
    if target >= 1:
        raise InputError(f"gap is a fraction below 1, not {gap!r}. Write 1% as 0.01.")
    unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    return Control(
        gap=target,
        deadline=math.inf
        if unlimited
        else time.monotonic() + number("time_limit", time_limit, positive=True),
        seed=0 if seed is None else whole_number("seed", seed, least=0),
        memory=_default_memory() if memory is None else number("memory", memory, positive=True) * 1e9,
        report=None if update is None else partial(_show, update),
    )


def _default_memory() -> float:
    return min(_MOST_BY_DEFAULT, _SHARE_OF_FREE_MEMORY * available_memory())


def _show(update: Update, cost: float, bound: float) -> None:
    if not math.isfinite(cost):
        update("looking for a first plan")
        return
    bound = min(max(bound, 0.0), cost)
    update(f"cost {figure(cost)}, bound {figure(bound)}, gap {(cost - bound) / cost if cost else 0:.2%}")
