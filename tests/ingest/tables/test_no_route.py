import sys

import numpy as np
import pytest

from geoplan.ingest.tables.no_route import no_route_markers

LIMITS = [2**31 - 1, 2**32 - 1, 2**63 - 1, 65535, 214748364.7, (2**31 - 1) / 60, 3.4028235e38]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("marker", [*LIMITS, 999, 9999, 99999, 9999.99, 999_999_999, 1e6, 1e9, 1e30])
def test_a_marker_is_found(marker, dtype):
    trips = np.array([0, 12.5, marker, 180, np.inf, np.nan], dtype)
    assert no_route_markers(trips) == [trips[2]]


def test_the_markers_of_several_routers_are_all_found():
    markers = [sys.float_info.max, 2**31 - 1, 99999]
    assert no_route_markers(np.array([*markers, 41_000])) == markers


@pytest.mark.parametrize(
    "trips",
    [
        [99999, 87000],
        [9999, 12000],
        [999, 400],
        [1e6, 2e5],
        [1, 1e6, 1e12],
        [0, 1e9],
        [5, 8_765_432],
        [0],
        [],
    ],
)
def test_real_trips_are_no_markers(trips):
    assert no_route_markers(np.array(trips, float)) == []


def test_no_false_alarm_on_random_trips_of_any_scale():
    rng = np.random.default_rng(0)
    for scale in 10.0 ** rng.integers(-6, 13, 500):
        assert no_route_markers(rng.integers(0, 20, (4, 3)) * scale) == []
        assert no_route_markers(rng.lognormal(0, 2, (4, 3)) * scale) == []
