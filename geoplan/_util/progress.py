"""Stages of long work, announced to whoever is watching."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar

from geoplan._util.display import show

Update = Callable[[str], None]
Display = Callable[[str], AbstractContextManager[Update]]

display: ContextVar[Display] = ContextVar("display", default=show)


def stage(title: str) -> AbstractContextManager[Update]:
    """Announce a stage; call the yielded function with a few words on how far it is."""
    return display.get()(title)
