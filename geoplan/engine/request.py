"""What the user asks for, checked, with sites as positions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.checks import LARGEST, ROUNDING, as_floats, number, whole_number
from geoplan._util.text import counted, figure
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.drive import Drive
from geoplan.engine.costs.limited import Limit
from geoplan.engine.problem import NO_QUOTA, Quota, sum_error
from geoplan.errors import InfeasibleError, InputError

# Trips of equal length, summed from other arcs, differ by less than this share.
_RIVAL_TIE = 1e-13


@dataclass(frozen=True, eq=False)
class Names:
    """How messages speak of sites, demand and travel. Without ids they give the matrix position.

    ``unseen_weight`` is demand that never reaches the engine, but is part of the user's total.
    """

    sites: Sequence[Any] | None = None
    clients: Sequence[Any] | None = None
    unit: str = ""
    unseen_weight: float = 0.0

    def of_sites(self, positions: Iterable[int]) -> str:
        return _listed(positions, self.sites, "column")

    def of_clients(self, positions: Iterable[int]) -> str:
        return _listed(positions, self.clients, "row")

    def points(self, positions: Sequence[int] | NDArray[Any]) -> str:
        """How many demand points these are, and the first few."""
        count = len(positions) if self.clients is None else len({self.clients[at] for at in positions})
        return f"{counted(count, 'demand point')} ({self.of_clients(positions)})"

    def travel(self, amount: float) -> str:
        return f"{figure(amount)} {self.unit}".rstrip()


def _listed(positions: Iterable[int], ids: Sequence[Any] | None, noun: str, most: int = 5) -> str:
    # The pieces of one polygon share its id.
    labels = list(dict.fromkeys(str(at) if ids is None else f"'{ids[at]}'" for at in positions))
    text = ", ".join(labels[:most]) + (f" and {len(labels) - most:,} more" if len(labels) > most else "")
    return text if ids is not None else f"{noun}{'s' * (len(labels) > 1)} {text}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """A question that makes sense. Build it with ``goals.checked_request``.

    Attributes
    ----------
    opening, closing
        Per site: the money paid if it is open, and if it is not. Every plan also pays ``constant``.
    unit_cost
        Per site: money per unit of weight.
    required, excluded, is_new
        Per site.
    capacity
        Per site, ``inf`` where unlimited; ``None`` if no site has a limit.
    may_leave_k_free
        Whether anything was given that decides the number of sites.
    max_travel, client_limits
        The longest trip that any client may make, and each client's own where they differ.
    soft_limit
        Whether ``max_travel`` bars no trip, and need only be kept for ``share`` of the weight.
    promise
        The trips that ``max_travel`` and ``rival_travel`` are set against, if not the costed ones. They must
        be possible wherever those are.
    rival_travel
        Per client, the trip from its nearest competitor.
    """

    k: int | None
    opening: Floats
    closing: Floats | None
    constant: float
    unit_cost: Floats
    may_leave_k_free: bool
    goal: str
    max_travel: float | None
    client_limits: Floats | None
    soft_limit: bool = False
    promise: Costs | None
    rival_travel: Floats | None
    drive: Drive | None
    unserved_penalty: float | None
    share: float
    required: Mask
    excluded: Mask
    is_new: Mask
    max_new: int | None
    capacity: Floats | None
    rate: float
    names: Names

    @property
    def promised_limit(self) -> Limit:
        """What ``max_travel`` allows, with room for the rounding of a sum of arcs."""
        longest = math.inf if self.max_travel is None else self.max_travel
        return (longest if self.client_limits is None else self.client_limits) * (1 + ROUNDING)

    @cached_property
    def limit(self) -> Limit:
        """The longest promised trip on which a client can be served. A competitor wins a tie."""
        limit = math.inf if self.soft_limit else self.promised_limit
        if self.rival_travel is None:
            return limit
        nearer = np.where(self.rival_travel > 0, self.rival_travel * (1 - _RIVAL_TIE), -1.0)
        return np.minimum(limit, nearer)

    @property
    def widest_limit(self) -> float:
        return float(np.max(self.limit, initial=0.0))

    @property
    def has_limit(self) -> bool:
        return bool(np.isfinite(self.limit).any())

    @property
    def plain(self) -> bool:
        """Whether one search for the cheapest plan will do, were that the goal."""
        return self.capacity is None and self.max_travel is None

    @property
    def nearest_is_cheapest(self) -> bool:
        """And the nearest by the promised trip too."""
        return self.promise is None and np.ptp(self.unit_cost) == 0

    @cached_property
    def quota(self) -> Quota:
        """``max_new``, if any choice of sites could break it."""
        could_open = min(self.k or math.inf, int((self.is_new & ~self.excluded).sum()))
        return (
            NO_QUOTA
            if self.max_new is None or self.max_new >= could_open
            else Quota(self.is_new, self.max_new)
        )

    @property
    def most_sites(self) -> int:
        """How many may be open at once, whatever k."""
        new = int((self.is_new & ~self.excluded).sum())
        return len(self.allowed) - (0 if self.max_new is None else max(0, new - self.max_new))

    def site_cost(self, sites: Indices) -> float:
        """The money that does not depend on the demand."""
        closed = 0.0 if self.closing is None else np.delete(self.closing, sites).sum()
        return float(self.opening[sites].sum() + closed + self.constant)

    def without_limit(self) -> "Request":
        return replace(self, max_travel=None, client_limits=None, soft_limit=False, share=1.0)

    def of_clients(self, clients: Indices) -> "Request":
        return replace(
            self,
            client_limits=None if self.client_limits is None else self.client_limits[clients],
            rival_travel=None if self.rival_travel is None else self.rival_travel[clients],
            promise=self.promise and self.promise.of_clients(clients),
            drive=self.drive and self.drive.of_clients(clients),
        )

    @property
    def allowed(self) -> Indices:
        return np.flatnonzero(~self.excluded).astype(np.int32)

    @classmethod
    def parsed(
        cls,
        site_count: int,
        *,
        k: Any = None,
        opening_cost: Any = None,
        unit_cost: Any = None,
        change_cost: Any = None,
        constant: Any = None,
        is_new: Any = None,
        max_new: Any = None,
        promise: Costs | None = None,
        drive: Drive | None = None,
        rival_travel: Any = None,
        goal: str,
        max_travel: Any = None,
        unserved_penalty: Any = None,
        share: Any = None,
        required: Any = None,
        excluded: Any = None,
        capacity: Any = None,
        rate: Any = 1.0,
        names: Names | None = None,
    ) -> "Request":
        """Validate the user's arguments. ``required``, ``excluded`` and ``is_new`` are positions or masks.

        ``change_cost`` is paid for each open site. Where it is negative it stands for a cost of closing, and
        ``constant`` must hold the sum of those.
        """
        names = names or Names()
        opening = per_site("opening_cost", 0 if opening_cost is None else opening_cost, site_count, names)
        sizes = None if capacity is None else per_site("capacity", capacity, site_count, names)
        setup, closing, rest = _change(change_cost, constant, site_count)
        longest, client_limits = _travel_limits(max_travel, names)
        if max_new is not None and is_new is None:
            raise InputError("max_new limits the sites that are not today's: give today, or leave it out.")
        return cls(
            k=None if k is None else whole_number("k", k, least=1),
            opening=opening + setup,
            closing=closing,
            constant=rest,
            unit_cost=per_site("handling_cost", 0 if unit_cost is None else unit_cost, site_count, names),
            may_leave_k_free=any(given is not None for given in (opening_cost, change_cost, max_new)),
            goal=goal,
            max_travel=longest,
            client_limits=client_limits,
            promise=promise,
            rival_travel=None if rival_travel is None else _per_client("rival_travel", rival_travel, names),
            drive=drive,
            unserved_penalty=(
                None if unserved_penalty is None else number("unserved_penalty", unserved_penalty)
            ),
            share=1.0 if share is None else _share(share),
            required=_site_mask("required", required, site_count),
            excluded=_site_mask("excluded", excluded, site_count),
            is_new=_site_mask("is_new", is_new, site_count),
            max_new=None if max_new is None else whole_number("max_new", max_new, least=0),
            capacity=None if sizes is None or np.isinf(sizes).all() else sizes,
            rate=number("rate", 1.0 if rate is None else rate, positive=True),
            names=names,
        )

    def check_counts(self) -> None:
        names, k = self.names, self.k
        both = np.flatnonzero(self.required & self.excluded)
        if both.size:
            raise InputError(
                f"A site cannot be both required and excluded: {names.of_sites(both)}. Choose one."
            )
        excluded = int(self.excluded.sum())
        allowed = self.excluded.size - excluded
        if allowed == 0:
            raise InputError("No site may open: every candidate is excluded. Allow at least one.")
        if k is not None and k > allowed:
            aside = f" ({excluded:,} more excluded)" if excluded else ""
            raise InputError(
                f"k is {k:,}, but there {'is' if allowed == 1 else 'are'} only "
                f"{counted(allowed, 'candidate site')}{aside}. "
                f"Lower k to {allowed:,} or less, or add candidates."
            )
        required = np.flatnonzero(self.required)
        if k is not None and required.size > k:
            raise InfeasibleError(
                f"No plan exists: {required.size:,} sites are required ({names.of_sites(required)}), "
                f"but k is {k:,} and includes them. "
                f"Raise k to {required.size:,} or more, or require fewer sites."
            )
        if self.max_new is not None:
            self._check_new_sites(self.max_new)

    def _check_new_sites(self, max_new: int) -> None:
        new = np.flatnonzero(self.required & self.is_new)
        if new.size > max_new:
            raise InfeasibleError(
                f"No plan exists: {counted(new.size, 'new site')} must open ({self.names.of_sites(new)}), "
                f"but max_new is {max_new:,}. Raise max_new to {new.size:,} or more, or require fewer sites."
            )
        old, wanted = int((~self.is_new & ~self.excluded).sum()), self.k or 1
        if wanted > old + max_new:
            fewer = f", or lower k to {old + max_new:,} or less" * (old + max_new > 0)
            raise InfeasibleError(
                f"No plan exists: {counted(wanted, 'site')} must open, but {old:,} of today's may stay and "
                f"max_new is {max_new:,}. Raise max_new to {wanted - old:,} or more{fewer}."
            )

    def check_clients(self, count: int) -> None:
        for name, values in (("max_travel", self.client_limits), ("rival_travel", self.rival_travel)):
            if values is not None and len(values) != count:
                raise InputError(
                    f"{name} must be one number, or one for each of the {count:,} demand points; "
                    f"it has {len(values):,}."
                )


def _change(change_cost: Any, constant: Any, site_count: int) -> tuple[Floats, Floats | None, float]:
    """The costs of opening and of closing, and the rest of the constant: no sum of these can cancel."""
    change = as_floats("change_cost", 0 if change_cost is None else change_cost)
    if change.shape not in ((), (site_count,)) or not (np.abs(change) <= LARGEST).all():
        raise InputError(
            f"change_cost must be one finite number, or one for each of the {site_count:,} sites."
        )
    change = np.broadcast_to(change, site_count)
    closing = np.maximum(-change, 0.0)
    rest = (0.0 if constant is None else number("constant", constant)) - closing.sum()
    if abs(rest) <= sum_error(site_count) * closing.sum():
        rest = 0.0
    if rest < 0:
        raise InputError(f"constant must hold all the costs of closing, which are {figure(closing.sum())}.")
    return np.maximum(change, 0.0), closing if closing.any() else None, float(rest)


def _travel_limits(max_travel: Any, names: Names) -> tuple[float | None, Floats | None]:
    if max_travel is None:
        return None, None
    if isinstance(max_travel, str) or not isinstance(max_travel, Iterable):
        return number("max_travel", max_travel), None
    limits = _per_client("max_travel", max_travel, names)
    return float(limits.max(initial=0.0)), limits


def _per_client(name: str, values: Any, names: Names) -> Floats:
    array = as_floats(name, values)
    if array.ndim != 1:
        raise InputError(
            f"{name} must be one number, or one for each demand point; its shape is {array.shape}."
        )
    if (bad := np.flatnonzero(~(array >= 0))).size:
        raise InputError(
            f"{name} must be 0 or more, or inf for no limit, but is {array[bad[0]]} "
            f"for {names.of_clients(bad)}."
        )
    return array


def _share(value: Any) -> float:
    share = number("share", value, positive=True)
    if share > 1:
        raise InputError(f"share is a fraction of the demand, at most 1, not {value!r}. Write 95% as 0.95.")
    return share


def per_site(name: str, values: Any, site_count: int, names: Names) -> Floats:
    array = as_floats(name, values)
    may_be_infinite = name == "capacity"
    if array.ndim == 0:
        unlimited = may_be_infinite and array == math.inf
        return np.full(site_count, math.inf if unlimited else number(name, array.item()))
    if array.shape != (site_count,):
        raise InputError(
            f"{name} must be one number, or one for each of the {site_count:,} sites; "
            f"its shape is {array.shape}."
        )
    bad = np.flatnonzero(~(array >= 0) | ((array > LARGEST) & (not may_be_infinite)))
    if bad.size:
        remedy = "or inf for no limit" if may_be_infinite else f"and below {LARGEST:g}"
        raise InputError(
            f"{name} must be 0 or more, {remedy}, but is {array[bad[0]]} for {names.of_sites(bad)}."
        )
    return array


def _site_mask(name: str, sites: Any, site_count: int) -> Mask:
    mask = np.zeros(site_count, dtype=np.bool_)
    if sites is None:
        return mask
    listed = isinstance(sites, Iterable) and not isinstance(sites, str | np.ndarray)
    array = np.atleast_1d(np.asarray(list(sites) if listed else sites))
    if array.size == 0:
        return mask
    if array.dtype == np.bool_ and array.shape == mask.shape:
        return array.copy()
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise InputError(f"{name} must list column positions, such as [0, 3], not {sites!r}.")
    outside = array[(array < 0) | (array >= site_count)]
    if outside.size:
        raise InputError(f"{name} names column {outside[0]}, but the columns are 0 to {site_count - 1}.")
    mask[array] = True
    return mask
