"""The one problem that the core engine solves, and its answer."""

from dataclasses import dataclass, field
from typing import Any

from geoplan.arrays import Floats, Indices, Mask
from geoplan.engine.costs import Costs


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise  Σ opening[i] over open sites + Σ weights[j] · min(penalty[j], cost to the nearest open site).

    Attributes
    ----------
    k
        Exactly this many sites, the required ones included; ``None`` leaves the number free (at least 1).
    penalty
        Per client and unit of weight, the price of going unserved; ``inf`` where it must be served.
    required, excluded
        Per site.
    """

    costs: Costs
    weights: Floats
    k: int | None
    opening: Floats
    penalty: Floats
    required: Mask
    excluded: Mask


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best sites found for a ``Problem``, ascending, and the proof.

    ``objective`` is ``inf`` if the sites miss a client of positive weight that must be served, and
    ``lower_bound`` is ``inf`` too if every choice does.
    """

    sites: Indices
    objective: float
    lower_bound: float
    details: dict[str, Any] = field(default_factory=dict)
