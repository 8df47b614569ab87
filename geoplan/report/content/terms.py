"""What a plan was asked for, and the units in which it is told."""

import re
import unicodedata
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from geoplan.record import PlanRecord
from geoplan.report.content.numbers import NONE, decimals_for, exact, fixed
from geoplan.report.content.text import in_sentence

WAYS = {"outbound": "from the depot", "inbound": "to the depot", "round-trip": "from the depot and back"}
_WEIGHTS = {"weight": "", "floor_m2": "m² of floor space", "population": "people", "pop": "people"}
# A report asks for them some seventy times.
_KNOWN = WeakKeyDictionary[PlanRecord, "Terms"]()


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The vocabulary of one plan.

    Attributes
    ----------
    counts
        What the goal's objective counts: "cost", "weight", "sites" or "travel".
    given, capture, rounds
        The sites were evaluated, not chosen; the goal is to win demand from competitors; vans drive rounds.
    money
        False when cost is bare weight × travel, which says less to a reader than the average trip.
    has_promise, limit
        Whether trips are limited, and the limit unless each point has its own.
    promise_way
        Words for the trip that is limited, if it is not the one that is costed.
    weight_unit, currency, period
        Empty where the user has not named them. Without ``money``, ``currency`` is weight × travel.
    """

    counts: str
    given: bool
    capture: bool
    rounds: bool
    money: bool
    has_promise: bool
    limit: float | None
    promise_way: str
    trip: str
    travel_column: str
    travel_name: str
    travel_unit: str
    travel_decimals: int
    weight_unit: str
    currency: str
    period: str

    @classmethod
    def of(cls, record: PlanRecord) -> "Terms":
        if record not in _KNOWN:
            _KNOWN[record] = cls._read(record)
        return _KNOWN[record]

    @classmethod
    def _read(cls, record: PlanRecord) -> "Terms":
        setting = record.settings.get
        by_time, limit, rounds = setting("metric") != "distance", setting("max_travel"), bool(setting("van"))
        travel_unit, weight_unit = "min" if by_time else "km", _weight_unit(setting("weight") or "")
        priced = record.closing_cost or record.site_costs.drop(columns="transport").to_numpy().any()
        money = bool(priced or setting("rate") not in (None, 1) or setting("currency"))
        bare = "van-minutes" if rounds else f"{weight_unit or 'demand'} × {travel_unit}"
        # Without either setting, a column of this name is the user's own.
        apart = (rounds or setting("promise_direction")) and "promised_travel" in record.assignments
        return cls(
            counts=record.goal.unit,
            given=setting("task") == "evaluate",
            capture=setting("goal") == "capture",
            rounds=rounds,
            money=money,
            has_promise=limit is not None,
            limit=limit if isinstance(limit, int | float) else None,
            promise_way=WAYS[setting("promise_direction") or "outbound"] if apart else "",
            trip="round trip" if setting("direction") == "round-trip" else "trip",
            travel_column="minutes" if by_time else "km",
            travel_name="travel time" if by_time else "distance" if setting("travel") else "road distance",
            travel_unit=travel_unit,
            travel_decimals=max(1, decimals_for(record.sites["mean_travel"], digits=2)),
            weight_unit=weight_unit,
            currency=in_sentence(setting("currency") or "") if money else bare,
            period=in_sentence(setting("period") or ""),
        )

    @property
    def is_covering(self) -> bool:
        """Whether the goal is about demand within reach, so that unserved demand needs no remark."""
        return self.counts in ("weight", "sites")

    @property
    def promise(self) -> str:
        """The travel limit with its unit."""
        if self.limit is not None:
            return f"{exact(self.limit)} {self.travel_unit}"
        return "its own limit" if self.has_promise else NONE

    @property
    def reach(self) -> str:
        """The heading of ``Service.promised_share``."""
        if self.capture:
            return "Demand won"
        return f"Demand within {self.promise}" if self.has_promise else "Demand served"

    @property
    def per_period(self) -> str:
        return f"per {self.period}" if self.period else ""

    @property
    def cost_unit(self) -> str:
        return f"{self.currency} {self.per_period}".strip()

    @property
    def objective_unit(self) -> str:
        units = {"weight": self.weight_unit, "sites": "depots", "travel": self.travel_unit}
        return units.get(self.counts, self.cost_unit)

    def travel(self, value: float) -> str:
        figure = fixed(value, self.travel_decimals)
        return figure if figure == NONE else f"{figure} {self.travel_unit}"

    def price(self, figure: str) -> str:
        """An amount that is paid once, or for each of something."""
        if len(self.currency) == 1 and unicodedata.category(self.currency) == "Sc":
            return f"{self.currency}{figure}"
        return f"{figure} {self.currency}".strip()

    def cost(self, figure: str) -> str:
        return f"{self.price(figure)} {self.per_period}".strip()

    def periods(self, figure: str) -> str:
        """So many periods: "5 years"."""
        name = self.period or "period"
        if not re.fullmatch("[A-Za-z ]*[a-rt-z]", name):
            return f"{figure} × {name}"
        return f"{figure} {name}{'s' * (figure != '1')}"


def _weight_unit(heading: str) -> str:
    """A column's heading as words, without the year of a forecast."""
    heading = re.sub(r"(?<=\w)[_ ]20\d\d$", "", heading)
    return _WEIGHTS.get(heading.lower(), in_sentence(re.sub(r"\bm2\b", "m²", heading.replace("_", " "))))
