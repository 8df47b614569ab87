"""The one problem that the core engine solves, and its answer."""

import math
from dataclasses import dataclass, field
from typing import Any

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan.engine.costs.base import Costs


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
class Choice:
    """A solver's sites, ascending, and its bound, before the independent check.

    Attributes
    ----------
    lower_bound
        ``inf`` if no choice of sites serves every client that must be served.
    assignment
        Given only where capacities keep clients from their cheapest site.
    objective
        Of the ``Problem``, from ``solve_pmedian``; ``inf`` if the sites miss a client that must be served.
    """

    sites: Indices
    lower_bound: float
    assignment: Indices | None = None
    details: dict[str, Any] = field(default_factory=dict)
    objective: float = math.nan
