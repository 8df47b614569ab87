"""Progress on standard error: one live line in a terminal or notebook, a line now and then in a log.

Nothing is written for work that ends quickly, nor at all when ``GEOPLAN_QUIET`` is set.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

QUIET_SECONDS = 1.5
TICK_SECONDS = 0.2
LOG_SECONDS = 5.0
COMPILING = "Compiling the engine for this machine. This happens on first use only, and takes under a minute."


@dataclass(eq=False)
class _Stage:
    title: str
    detail: str = ""
    started: float = field(default_factory=time.monotonic)
    shown: float | None = None

    def update(self, detail: str) -> None:
        self.detail = detail

    def line(self, ending: str = "") -> str:
        text = f"{self.title}: {self.detail}" if self.detail else self.title
        return f"{printable(text)} ({ending}{time.monotonic() - self.started:.0f} s)"


class _Board:
    """The open stages of all threads. The newest one that has lasted long enough is on show."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stages: list[_Stage] = []
        self._live_width = 0
        self._said_compiling = False

    @contextmanager
    def showing(self, title: str) -> Iterator[Callable[[str], None]]:
        stage, ended = _Stage(title), threading.Event()
        with self._lock:
            self._stages.append(stage)
        # A thread, because a kernel or a download may be silent for many seconds.
        threading.Thread(target=self._tick, args=(stage, ended), name="geoplan-progress", daemon=True).start()
        ending = "stopped after "
        try:
            yield stage.update
            ending = "done in "
        finally:
            with self._lock:
                ended.set()
                self._stages.remove(stage)
                if stage.shown is not None:
                    self.say(stage.line(ending))

    def say(self, text: str) -> None:
        with self._lock:
            erase = f"\r{' ' * self._live_width}\r" if self._live_width else ""
            self._live_width = 0
            _write(f"{erase}{text}\n")

    def announce_compiling(self) -> None:
        with self._lock:
            if not self._said_compiling and not _quiet():
                self._said_compiling = True
                self.say(COMPILING)

    def _tick(self, stage: _Stage, ended: threading.Event) -> None:
        while not ended.wait(TICK_SECONDS):
            with self._lock:
                now = time.monotonic()
                lasting = [other for other in self._stages if now - other.started >= QUIET_SECONDS]
                if lasting and lasting[-1] is stage:
                    self._draw(stage, now)

    def _draw(self, stage: _Stage, now: float) -> None:
        if room := _live_room():
            line = stage.line()[:room]
            _write(f"\r{line.ljust(self._live_width)}")
            self._live_width, stage.shown = len(line), now
        elif stage.shown is None or now - stage.shown >= LOG_SECONDS:
            self.say(stage.line())
            stage.shown = now


_board = _Board()


@contextmanager
def show(title: str) -> Iterator[Callable[[str], None]]:
    """Show a stage while the block lasts; the yielded function sets its few words of detail."""
    if _quiet():
        yield lambda _: None
        return
    _listen_for_compiling()
    with _board.showing(title) as update:
        yield update


def say(text: str) -> None:
    """Write a lasting line to standard error without garbling the live one."""
    _board.say("\n".join(map(printable, text.split("\n"))))


def printable(text: str) -> str:
    """Names from a user's file must not move the cursor or recolour the terminal."""
    return "".join(repr(c)[1:-1] if c < " " or "\x7f" <= c <= "\x9f" else c for c in text)


def _quiet() -> bool:
    return os.environ.get("GEOPLAN_QUIET", "") not in ("", "0")


def _live_room() -> int:
    """How many characters a line that is redrawn in place may have; 0 for a pipe or a file."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return 160
    with suppress(AttributeError, OSError, ValueError):
        if sys.stderr.isatty():
            return (
                os.get_terminal_size(sys.stderr.fileno()).columns or shutil.get_terminal_size().columns
            ) - 1
    return 0


def _write(text: str) -> None:
    # A missing or closed stream is no reason to lose a plan.
    with suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()


@cache
def _listen_for_compiling() -> None:
    """Numba reports from whichever thread compiles, and only when its disk cache has missed."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, compiling: Any) -> None:
            if (compiling.data["dispatcher"].py_func.__module__ or "").startswith("geoplan."):
                _board.announce_compiling()

        def on_end(self, compiling: Any) -> None:
            """Numba requires the method; the stage on show says when the work is done."""

    event.register("numba:compile", Announcer())
