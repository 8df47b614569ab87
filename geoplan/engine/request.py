"""What the user asks for, checked, with sites as positions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.checks import LARGEST, ROUNDING, as_floats, number, whole_number
from geoplan._util.text import counted, figure
from geoplan.errors import InfeasibleError, InputError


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
    opening, required, excluded
        Per site.
    capacity
        Per site, ``inf`` where unlimited; ``None`` if no site has a limit.
    """

    k: int | None
    opening: Floats
    has_opening_cost: bool
    goal: str
    max_travel: float | None
    unserved_penalty: float | None
    share: float
    required: Mask
    excluded: Mask
    capacity: Floats | None
    rate: float
    names: Names

    @property
    def limit(self) -> float:
        """The longest trip allowed, with room for the rounding of a sum of arcs."""
        return math.inf if self.max_travel is None else self.max_travel * (1 + ROUNDING)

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
        """Validate the user's arguments. ``required`` and ``excluded`` are positions, or masks."""
        names = names or Names()
        opening = per_site("opening_cost", 0 if opening_cost is None else opening_cost, site_count, names)
        sizes = None if capacity is None else per_site("capacity", capacity, site_count, names)
        return cls(
            k=None if k is None else whole_number("k", k, least=1),
            opening=opening,
            has_opening_cost=opening_cost is not None,
            goal=goal,
            max_travel=None if max_travel is None else number("max_travel", max_travel),
            unserved_penalty=(
                None if unserved_penalty is None else number("unserved_penalty", unserved_penalty)
            ),
            share=1.0 if share is None else _share(share),
            required=_site_mask("required", required, site_count),
            excluded=_site_mask("excluded", excluded, site_count),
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
