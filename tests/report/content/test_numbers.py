from fractions import Fraction

import numpy as np
import pytest

from geoplan.report.content.numbers import adding_up, amount, at_least, at_most, percent, percent_at_most


@pytest.mark.parametrize("seed", range(30))
def test_rounded_parts_add_up_and_each_moves_by_less_than_a_unit(seed):
    random = np.random.default_rng(seed)
    parts, decimals = random.random(random.integers(1, 200)) * 10.0 ** random.integers(-2, 10), seed % 3
    shown = adding_up(parts, decimals)
    assert sum(Fraction(f"{part:.{decimals}f}") for part in shown) == Fraction(f"{parts.sum():.{decimals}f}")
    assert np.abs(shown - parts).max() < 10.0**-decimals


def test_bounds_are_rounded_so_that_they_stay_true():
    for value in 10 ** np.random.default_rng(0).uniform(-9, 9, 500):
        low, high = (float(rounded(value).replace(",", "")) for rounded in (at_least, at_most))
        assert value * 0.99 <= low <= value <= high <= value * 1.01
        share = value / (1 + value)
        assert float(percent_at_most(share).removesuffix("%")) >= 100 * share


@pytest.mark.parametrize(
    ("share", "shown"),
    [(0, "0%"), (1e-6, "<0.1%"), (0.1234, "12.3%"), (0.99999, ">99.9%"), (1, "100%"), (np.nan, "–")],
)
def test_some_is_never_none_and_nearly_all_is_never_all(share, shown):
    assert percent(share) == shown


@pytest.mark.parametrize(
    ("value", "shown"), [(1234567.89, "1,234,568"), (12.345, "12.3"), (0.001234, "0.00123"), (-3.0, "−3")]
)
def test_amounts_have_three_digits_or_all_before_the_point(value, shown):
    assert amount(value) == shown
