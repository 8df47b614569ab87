"""Rounding for people: few digits, parts that add up to their total, and bounds that stay true."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np
from numpy.typing import ArrayLike

from geoplan._util.arrays import Floats

NONE = "–"
_MOST_DECIMALS = 9
_NOISE = 1e-12


def decimals_for(values: ArrayLike, digits: int = 3) -> int:
    """Decimals that show the largest value with so many digits; none if all are whole numbers."""
    sizes = np.abs(np.atleast_1d(np.asarray(values, dtype=float)))
    sizes = sizes[np.isfinite(sizes)]
    return _decimals(sizes.max(), digits) if (np.abs(sizes - sizes.round()) > _NOISE * sizes).any() else 0


def _decimals(size: float, digits: int) -> int:
    return min(_MOST_DECIMALS, max(0, digits - 1 - math.floor(math.log10(size))))


def fixed(value: float, decimals: int, *, signed: bool = False) -> str:
    if not math.isfinite(value):
        return NONE
    value = round(float(value), decimals)
    sign = "−" if value < 0 else "+" if signed and value > 0 else ""
    return f"{sign}{abs(value):,.{decimals}f}"


def amount(value: float, *, signed: bool = False) -> str:
    whole = not math.isfinite(value) or math.isclose(value, round(value), rel_tol=_NOISE)
    return fixed(value, 0 if whole else _decimals(abs(value), 3), signed=signed)


def exact(value: float) -> str:
    """A number that the user typed, unrounded."""
    return f"{value:,.15g}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float, *, signed: bool = False) -> str:
    """To a tenth of a point, but never 0% for some or 100% for nearly all."""
    if not math.isfinite(share):
        return NONE
    if math.isclose(share, 1, abs_tol=1e-12) or abs(share) < 1e-12:
        return fixed(100 * share, 0, signed=signed) + "%"
    if not signed and 0 < share < 0.0005:
        return "<0.1%"
    if not signed and 0.9995 <= share < 1:
        return ">99.9%"
    return fixed(100 * share, 1, signed=signed) + "%"


def _directed(value: float, digits: int, rounding: str) -> str:
    number = Decimal(repr(float(value)))
    step = Decimal(1).scaleb(min(0, number.adjusted() - digits + 1))
    return f"{number.quantize(step, rounding).normalize():,f}"


def at_most(value: float, digits: int = 3) -> str:
    """Rounded up, so that "at most" stays true."""
    return _directed(value, digits, ROUND_CEILING)


def at_least(value: float, digits: int = 3) -> str:
    """Rounded down, so that "at least" stays true."""
    return _directed(value, digits, ROUND_FLOOR)


def percent_at_most(share: float) -> str:
    if share <= 0:
        return "0%"
    points = max(float(Decimal(repr(float(share))) * 100), 0.0001)
    return at_most(points, 1 if points < 0.1 else 2) + "%"


def adding_up(parts: ArrayLike, decimals: int, total: float | None = None) -> Floats:
    """Round each part up or down so that they sum to the rounded total (the largest-remainder method)."""
    values = np.asarray(parts, dtype=float)
    scale = 10.0**decimals
    scaled = np.round(values * scale, 6)
    units = np.floor(scaled)
    wanted = round(float(values.sum() if total is None else total), decimals)
    missing = max(0, round(wanted * scale - units.sum()))
    units[np.argsort(units - scaled, kind="stable")[:missing]] += 1
    return np.asarray(units / scale)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20, … (or a tenth of these, and so on) that is at least ``least``."""
    power = math.floor(math.log10(least))
    return next(step for lead in (1, 2, 5, 10) if (step := float(f"{lead}e{power}")) >= least)
