import numpy as np
import pytest

from geoplan.errors import InputError
from geoplan.van import Van


def test_a_van_holds_plain_numbers():
    van = Van(np.float64(60), np.int64(3))
    assert repr(van) == "Van(capacity=60, stop_minutes=3.0, shift_minutes=480.0, days=1.0)"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity": 0}, "capacity .* 1 or more"),
        ({"capacity": 2.5}, "capacity .* whole number"),
        ({"capacity": "60"}, "capacity .* not '60'"),
        ({"stop_minutes": -1}, "stop_minutes must be"),
        ({"shift_minutes": np.nan}, "shift_minutes must be"),
        ({"days": 0}, "days must be .* above 0"),
        ({"stop_minutes": 10, "shift_minutes": 8}, "can make no stop.*lengthen the shift"),
    ],
)
def test_bad_values_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        Van(**{"capacity": 60, "stop_minutes": 3, **change})
