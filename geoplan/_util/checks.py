"""Checks of the user's arguments, and the numerical limits that they share."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats
from geoplan.errors import InputError

# Sums of the same numbers in another order differ by far less than this share.
ROUNDING = 1e-9
# Products of a few numbers below this cannot overflow.
LARGEST = 1e60


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    if isinstance(value, Real) and not isinstance(value, bool):
        amount = float(value)
        if LARGEST < amount < math.inf:
            raise InputError(f"{name} is {value!r}, too large to compute with. Use a larger unit.")
        if math.isfinite(amount) and (amount > 0 if positive else amount >= 0):
            return amount
    raise InputError(
        f"{name} must be a finite number {'above 0' if positive else 'of 0 or more'}, not {value!r}."
    )


def whole_number(name: str, value: Any, *, least: int) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and float(value).is_integer() and value >= least:
        return int(value)
    raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_floats(name: str, values: Any) -> Floats:
    """Numbers in any array-like form; text and complex numbers are refused rather than guessed at."""
    try:
        array = np.asarray(values)
        has_text = array.dtype.kind == "O" and any(isinstance(item, str | bytes) for item in array.flat)
        if array.dtype.kind in "biufO" and not has_text:
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold numbers only. Convert any text to numbers, and fill any gaps.")


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value
