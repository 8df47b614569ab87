"""The engine's reply to a request."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.service import Service

UNREACHABLE = "no open site can reach it"
TOO_FAR = "beyond max_travel from every open site"
TOO_LONG = "too far from every open site for one shift"
LOST = "a competitor is at least as near as every open site"
TOO_DEAR = "serving it costs more than unserved_penalty"
NO_ROOM = "no open site within reach has room for it"


@dataclass(frozen=True, eq=False)
class Answer:
    """A checked plan.

    Attributes
    ----------
    sites
        Positions, ascending.
    assignment, travel, reason
        Per client: its site (-1 if unserved), the trip (``inf`` if unserved), and a phrase that says why it
        is unserved (empty if it is served).
    cost, promised
        Per client, and ``inf`` if it is unserved: money per unit of weight, and the trip that ``max_travel``
        limits.
    """

    sites: Indices
    assignment: Indices
    travel: Floats
    reason: NDArray[np.object_]
    objective: float
    lower_bound: float
    details: dict[str, Any]
    cost: Floats
    promised: Floats

    @property
    def service(self) -> Service:
        return Service(self.assignment, self.travel, self.promised, self.cost)
