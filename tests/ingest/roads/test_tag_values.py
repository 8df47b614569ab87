import math

import pytest

from geoplan.ingest.roads.tag_values import length_limit, speed_limit, weight_limit


@pytest.mark.parametrize(
    ("text", "kmh"),
    [
        ("50", 50),
        ("50 km/h", 50),
        ("50KPH", 50),
        ("7,5", 7.5),
        ("30 mph", 48.28),
        ("30mph", 48.28),
        ("10 knots", 18.52),
        ("70|100", 70),
        ("50;80", 50),
        ("50, 30", 30),
        ("30;40 mph", 48.28),
        ("RO:urban", 50),
        ("DE:rural", 100),
        ("DE:zone:30", 30),
        ("DE:zone30", 30),
        ("GB:zone20", 32.19),
        ("GB:nsl_single", 96.56),
        ("none", 130),
        ("walk", 6),
        ("50; 30 @ (22:00-06:00)", 50),
    ],
)
def test_speed_limits_in_every_spelling(text, kmh):
    assert speed_limit(text) == (pytest.approx(kmh, abs=0.01), True)


@pytest.mark.parametrize("text", ["", "signals", "variable"])
def test_no_fixed_limit_is_no_fault(text):
    assert speed_limit(text) == (None, True)


@pytest.mark.parametrize(
    ("text", "kmh"),
    [("0", None), ("-30", None), ("fast", None), ("nan", None), ("²", None), ("500", 140), ("1", 5)],
)
def test_odd_limits_are_ignored_or_clamped_and_flagged(text, kmh):
    assert speed_limit(text) == (kmh, False)


@pytest.mark.parametrize(
    ("text", "tonnes"),
    [
        ("7.5", 7.5),
        ("7,5 t", 7.5),
        ("3500 kg", 3.5),
        ("10,000 lbs", 4.536),
        ("10 st", 9.072),
        ("none", math.inf),
    ],
)
def test_weight_limits(text, tonnes):
    assert weight_limit(text) == pytest.approx(tonnes, abs=0.001)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("3.8", 3.8),
        ("3,8 m", 3.8),
        ("12'6\"", 3.81),
        ("12 ft 6 in", 3.81),
        ("13'", 3.962),
        ("default", math.inf),
    ],
)
def test_height_limits(text, metres):
    assert length_limit(text) == pytest.approx(metres, abs=0.001)
