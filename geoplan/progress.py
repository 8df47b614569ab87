"""Stages of long work, announced to whoever is watching."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Update = Callable[[str], None]
Display = Callable[[str], AbstractContextManager[Update]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def stage(title: str) -> Iterator[Update]:
    """Announce a stage; call the yielded function with a few words on how far it is."""
    show = display.get()
    if show is None:
        yield lambda _: None
        return
    with show(title) as update:
        yield update
