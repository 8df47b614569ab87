"""The user's stopping arguments, checked and turned into the engine's rule."""

import math
import time
from functools import partial
from typing import Any

import psutil

from geoplan.engine.control import Control
from geoplan.engine.request import figure, number, whole_number
from geoplan.errors import InputError
from geoplan.progress import Update

_MOST_BY_DEFAULT = 6e9
_SHARE_OF_FREE_MEMORY = 0.6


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
    return min(_MOST_BY_DEFAULT, _SHARE_OF_FREE_MEMORY * float(psutil.virtual_memory().available))


def _show(update: Update, cost: float, bound: float) -> None:
    if not math.isfinite(cost):
        update("looking for a first plan")
        return
    bound = min(max(bound, 0.0), cost)
    update(f"cost {figure(cost)}, bound {figure(bound)}, gap {(cost - bound) / cost if cost else 0:.2%}")
