"""A stopping rule that can be sent with a region to another process or machine."""

import time
from dataclasses import fields
from typing import Any

from geoplan.engine.control import Control


class PortableControl(Control):
    """Travels with the time of day at which it ends, since a monotonic deadline means nothing elsewhere."""

    @staticmethod
    def of(control: Control) -> "PortableControl":
        step = control.for_step()
        return PortableControl(**{field.name: getattr(step, field.name) for field in fields(step)})

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.gap, self.seed, self.memory, time.time() + self.seconds_left)


def _arrived(gap: float, seed: int, memory: float, finish: float) -> Control:
    return Control(gap=gap, seed=seed, memory=memory, deadline=time.monotonic() + finish - time.time())
