"""When a search stops, how much memory it may take, and whom it tells of its progress."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace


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
