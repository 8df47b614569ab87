"""Recognise the number that a router or a spreadsheet writes where there is no route.

Such a number has a telling form and stands far above every real trip. Both are required, so that a trip that
happens to be 99,999 m long stays a trip.
"""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SHORT_LIMITS = (2**15 - 1, 2**16 - 1)
_LIMITS = (2**31 - 1, 2**32 - 1, 2**53 - 1, 2**63 - 1, 2**64 - 1, *(np.finfo(t).max.item() for t in "fd"))
# A limit may have been converted with the trips: from tenths of a second, seconds or metres.
_UNITS = (1, 10, 60, 100, 600, 1000, 1609.344, 3600)
_FLOAT32_ROUNDING = 1e-6
_LEAST_ROUND = 1e5
# How many times the longest real trip each form must be. The likelier it is as a real trip, the more.
_RATIO, _THREE_NINES_RATIO, _ROUND_RATIO = 1.5, 5.0, 20.0


def no_route_markers(trips: NDArray[Any]) -> list[float]:
    """The numbers among these trips that mean "no route", largest first. NaN and inf are passed over.

    They are the largest values, so ``trips >= markers[-1]`` finds them all.
    """
    markers: list[float] = []
    top = _largest_below(trips, math.inf)
    while (is_limit := _is_limit(top)) or _least_ratio(top):
        longest = _largest_below(trips, top)
        if is_limit and top >= _RATIO * longest:
            markers.append(top)
            top = longest
            continue
        # Several powers of ten are a scale of costs, and not a marker.
        is_scale = _is_round(top) and _is_round(longest)
        if not is_limit and 0 < _least_ratio(top) * longest <= top and not is_scale:
            markers.append(top)
        break
    return markers


def no_route_note(name: str, markers: list[float], count: int) -> str:
    """The warning that ``count`` trips of the table ``name`` were taken for "no route"."""
    shown = " and ".join(f"{marker:.12g}" for marker in markers)
    return (
        f'In {name}, {shown} was read as "no route" ({count:,} of the trips), being a usual marker and far '
        "above every other trip. To say so yourself, write inf. If the trip is real, change it by 0.1%."
    )


def _largest_below(trips: NDArray[Any], limit: float) -> float:
    # Most matrices have no inf, and then need no mask of their size.
    if limit == math.inf and (top := float(trips.max(initial=0))) < limit:
        return top
    return float(trips.max(where=trips < limit, initial=0))


def _is_limit(value: float) -> bool:
    return value in _SHORT_LIMITS or any(
        math.isclose(value, limit / unit, rel_tol=_FLOAT32_ROUNDING) for limit in _LIMITS for unit in _UNITS
    )


def _is_round(value: float) -> bool:
    return value >= _LEAST_ROUND and f"{value:.6e}".startswith("1.000000e")


def _least_ratio(value: float) -> float:
    """For a row of nines or a power of ten; 0 for any other number."""
    if re.fullmatch(r"9{3,}(\.9\d*)?", f"{value:.15g}"):
        return _THREE_NINES_RATIO if value < 1000 else _RATIO
    return _ROUND_RATIO if _is_round(value) else 0.0
