"""The one problem that the core engine solves, and its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan.engine.costs.base import Costs

# Two sums of the same few costs, taken in another order, differ by less than this share.
LAST_DIGITS = 1e-14
# Searches end at this gap even if asked for none. Their bounds stay true, and so fall short by as much.
LEAST_GAP = 1e-10
# Two sites whose costs to a client differ by less than this share are equally cheap.
TIE = 4e-15


def sum_error(count: int) -> float:
    """The most that rounding changes a sum of ``count`` positive numbers, as a share of it."""
    return (count + 4) * float(np.finfo(float).eps)


def room_of(capacity: Floats, weights: Floats) -> Floats:
    """The load up to which each site counts as within its capacity. Whole weights add up exactly."""
    total = float(weights.sum())
    if total < 2.0**52 and np.array_equal(weights, np.floor(weights)):
        return np.floor(np.minimum(capacity * (1 + sum_error(0)), total))
    return np.minimum(capacity, total) * (1 + sum_error(len(weights)))


class Quota(NamedTuple):
    """At most ``most`` of the open sites are new. Kernels read ``is_new`` only if ``most`` is 0 or more."""

    is_new: Mask
    most: int

    @property
    def applies(self) -> bool:
        return self.most >= 0

    def of(self, sites: Indices | Offsets | Mask) -> "Quota":
        return Quota(self.is_new[sites], self.most) if self.applies else self

    def left(self, sites: Indices | Offsets | Mask) -> float:
        """How many more new sites may join these."""
        return self.most - int(self.is_new[sites].sum()) if self.applies else math.inf

    def allows(self, sites: Indices | Offsets | Mask) -> bool:
        return self.left(sites) >= 0

    def admitted(self, ranked: Indices | Offsets) -> Any:
        """``ranked`` without the new sites that come too late."""
        if not self.applies:
            return ranked
        return ranked[~self.is_new[ranked] | (np.cumsum(self.is_new[ranked]) <= self.most)]

    def with_old(self, sites: Mask) -> Mask:
        """``sites`` and all that are not new, which a sample needs in order to hold any plan."""
        return sites | ~self.is_new if self.applies else sites


NO_QUOTA = Quota(np.zeros(0, np.bool_), -1)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise  ``site_cost`` + Σ weights[j] · min(penalty[j], cost to the nearest open site).

    Attributes
    ----------
    k
        Exactly this many sites, the required ones included; ``None`` leaves the number free (at least 1).
    penalty
        Per client and unit of weight, the price of going unserved; ``inf`` where it must be served.
    opening, closing, required, excluded
        Per site. ``opening`` is paid if it is open and ``closing`` if it is not; neither is negative.
    constant
        What every plan pays.
    """

    costs: Costs
    weights: Floats
    k: int | None
    opening: Floats
    penalty: Floats
    required: Mask
    excluded: Mask
    quota: Quota = NO_QUOTA
    closing: Floats | None = None
    constant: float = 0.0

    def site_cost(self, sites: Indices) -> float:
        """Without the constant."""
        closed = 0.0 if self.closing is None else np.delete(self.closing, sites).sum()
        return float(self.opening[sites].sum() + closed)

    @property
    def net_opening(self) -> Floats:
        """How much more each site costs open than closed."""
        return self.opening if self.closing is None else self.opening - self.closing

    def largest_first(self, capacity: Floats) -> Indices:
        """The required sites, then as many others as may open, by falling capacity."""
        allowed = np.flatnonzero(~self.excluded)
        return indices(
            self.quota.admitted(allowed[np.lexsort((-capacity[allowed], ~self.required[allowed]))])
        )

    def normalised(self) -> "Problem":
        """With the same optimum but no closing costs, and what no choice of sites changes as the constant.

        Tolerances then apply to what is open to choice, however large the rest.
        """
        if self.closing is None and not self.opening.any():
            return self
        net, required = self.net_opening, self.required
        if self.k is None:
            # Another site never lengthens a trip, so one that is cheaper open than closed may as well be.
            required = required | ((net < 0) & ~self.excluded)
        free = ~required & ~self.excluded
        spare = 0 if self.k is None else self.k - int(required.sum())
        closing, least = (
            np.zeros(len(net)) if self.closing is None else self.closing,
            np.where(free, net, np.inf).argmin(),
        )
        # The two costs of the cheapest site stay apart, since a huge one would round the other away.
        paid, spared = (self.opening[least], closing[least]) if spare else (0.0, 0.0)
        fixed = [*self.opening[required], *closing[~required & (closing > 0)], *[paid, -spared] * spare]
        constant = math.fsum([self.constant, *fixed])
        opening = np.where(free, np.maximum((self.opening - paid) + (spared - closing), 0.0), 0.0)
        return replace(self, opening=opening, closing=None, required=required, constant=constant)


class Promise(NamedTuple):
    """No more weight than ``allowance`` is late: unserved, or on a trip that ``on_time`` lacks.

    ``on_time`` are the problem's costs, but infinite for the trips that are too long. ``floor`` is what
    each client pays beyond those costs at any site, and bears only on which sites count as equally cheap.
    ``surcharged`` gives the problem's costs with this much more for each late trip.
    """

    on_time: Costs
    allowance: float
    floor: Floats
    surcharged: Callable[[float], Costs]

    def relaxed(self, problem: Problem, surcharge: float) -> Problem:
        """Less ``surcharge · allowance``, its optimum bounds the plans that keep the promise."""
        if surcharge == 0:
            return problem
        return replace(problem, costs=self.surcharged(surcharge), penalty=problem.penalty + surcharge)


@dataclass(frozen=True, eq=False)
class Choice:
    """A solver's sites, ascending, and its bound, before the independent check.

    Attributes
    ----------
    lower_bound
        ``inf`` if no choice of sites serves every client that must be served.
    assignment
        Given only where capacities or a promise bear on it.
    objective
        Of the ``Problem``; ``inf`` if the sites miss a client that must be served, or break a promise.
    """

    sites: Indices
    lower_bound: float
    assignment: Indices | None = None
    details: dict[str, Any] = field(default_factory=dict)
    objective: float = math.nan
