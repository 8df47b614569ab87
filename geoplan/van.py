"""The vehicle that serves demand on rounds."""

from dataclasses import dataclass

from geoplan._util.checks import number, whole_number
from geoplan.errors import InputError


@dataclass(frozen=True)
class Van:
    """A van that leaves its depot, makes several stops and returns. The demand's weight then counts stops.

    Parameters
    ----------
    capacity
        The most stops on one round.
    stop_minutes
        The time spent at each stop.
    shift_minutes
        The longest that a van works in a day, stops included. No round lasts longer.
    days
        The working days in the period that the weights cover: 1 for a day's stops, about 300 for a year's.
    """

    capacity: int
    stop_minutes: float
    shift_minutes: float = 480
    days: float = 1

    def __post_init__(self) -> None:
        checked = {
            "capacity": whole_number("The van's capacity (stops on a round)", self.capacity, least=1),
            "stop_minutes": number("The van's stop_minutes", self.stop_minutes),
            "shift_minutes": number("The van's shift_minutes", self.shift_minutes, positive=True),
            "days": number("The van's days", self.days, positive=True),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.stop_minutes >= self.shift_minutes:
            raise InputError(
                f"The van can make no stop: stop_minutes={self.stop_minutes:g} leaves no time to drive in "
                f"shift_minutes={self.shift_minutes:g}. Shorten the stop or lengthen the shift; both are "
                "in minutes."
            )
