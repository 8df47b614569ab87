"""Van-minutes for each stop on delivery rounds, by continuous approximation (Daganzo, 1984).

A round of n stops near a client takes that client's round trip from the depot, n - 1 local drives and
n stops. It makes as many stops as capacity and shift allow, and they share its minutes equally. A stop
never costs more than a round of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.kernels import kernel

# Several times the rounding error of ``drive_minutes``.
_ROUNDED_UP = 1 + 2e-15


class Drive(NamedTuple):
    """``local`` is each client's drive to the next stop, finite and in minutes. The others are floats."""

    capacity: float
    stop_minutes: float
    shift_minutes: float
    local: Floats

    @property
    def longest_trip(self) -> float:
        """The round trip that leaves time for just one stop."""
        return self.shift_minutes - self.stop_minutes

    def minutes(self, trips: ArrayLike) -> Floats:
        """Van-minutes for each stop, from round trips by ``[client]`` or by ``[client, site]``.

        They never fall as the trip grows, and are infinite beyond ``longest_trip``.
        """
        return self._of_each(trips, inverse=False)

    def reach(self, minutes: ArrayLike) -> Floats:
        """The longest round trips that cost no more than ``minutes``; negative where none is so cheap.

        Rounding errs on the long side, so that ``reach(minutes(trips)) >= trips``.
        """
        return self._of_each(minutes, inverse=True)

    def of_clients(self, clients: Indices | Mask | slice) -> "Drive":
        return self._replace(local=np.ascontiguousarray(self.local[clients]))

    def _of_each(self, values: ArrayLike, *, inverse: bool) -> Floats:
        given = np.asarray(values, np.float64)
        shape = (len(self.local), *given.shape[1:])
        result = np.array(np.broadcast_to(given, shape), order="C")
        if result.size:
            _convert(self, result.reshape(len(self.local), -1), inverse)
        return result


@kernel
def drive_minutes(drive: Drive, client: int, trip: float) -> float:
    """``Drive.minutes`` for one client."""
    if trip > drive.shift_minutes - drive.stop_minutes:
        return np.inf
    local = drive.local[client]
    each = drive.stop_minutes + local
    when_full = each + (trip - local) / drive.capacity
    time_for_stops = max(drive.shift_minutes - trip + local, each)
    when_shift_ends = drive.shift_minutes * (each / time_for_stops) if each > 0 else 0.0
    alone = trip + drive.stop_minutes
    return float(min(alone, max(when_full, when_shift_ends)))


@kernel
def drive_reach(drive: Drive, client: int, minutes: float) -> float:
    """``Drive.reach`` for one client."""
    if minutes < 0:
        return -np.inf
    local = drive.local[client]
    each, allowed = drive.stop_minutes + local, minutes * _ROUNDED_UP
    when_full = (allowed - each) * drive.capacity + local * _ROUNDED_UP
    time_for_stops = drive.shift_minutes * (each / allowed) if each > 0 else 0.0
    when_shift_ends = (drive.shift_minutes + local) * _ROUNDED_UP - time_for_stops
    alone = allowed - drive.stop_minutes
    return float(min(max(alone, min(when_full, when_shift_ends)), drive.shift_minutes - drive.stop_minutes))


@kernel
def _convert(drive: Drive, values: Floats, inverse: bool) -> None:
    for client in range(values.shape[0]):
        row = values[client]
        for at in range(len(row)):
            row[at] = (
                drive_reach(drive, client, row[at]) if inverse else drive_minutes(drive, client, row[at])
            )
