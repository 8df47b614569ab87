"""What a plan was asked for, and the units in which it is told."""

import unicodedata
from dataclasses import dataclass

from geoplan.record import PlanRecord
from geoplan.report.content.numbers import NONE, decimals_for, exact, fixed
from geoplan.report.content.text import in_sentence


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The vocabulary of one plan.

    Attributes
    ----------
    counts
        What the goal's objective counts: "cost", "weight", "sites" or "travel".
    given
        The sites were evaluated, not chosen.
    money
        False when cost is bare weight × travel, which says less to a reader than the average trip.
    weight_unit, cost_unit
        Empty where the user has not named them.
    """

    counts: str
    given: bool
    money: bool
    limit: float | None
    trip: str
    travel_column: str
    travel_name: str
    travel_unit: str
    travel_decimals: int
    weight_unit: str
    cost_unit: str

    @classmethod
    def of(cls, record: PlanRecord) -> "Terms":
        setting = record.settings.get
        by_time = setting("metric") != "distance"
        travel_unit = "min" if by_time else "km"
        weight_unit = "" if setting("weight") in (None, "weight") else in_sentence(setting("weight"))
        priced = (
            setting("rate") not in (None, 1) or record.site_costs.drop(columns="transport").to_numpy().any()
        )
        money = bool(priced or setting("currency"))
        unit = (setting("currency") or "") if money else f"{weight_unit or 'demand'} × {travel_unit}"
        period = f" per {in_sentence(setting('period'))}" if setting("period") else ""
        return cls(
            counts=record.goal.unit,
            given=setting("task") == "evaluate",
            money=money,
            limit=setting("max_travel"),
            trip="round trip" if setting("direction") == "round-trip" else "trip",
            travel_column="minutes" if by_time else "km",
            travel_name="travel time" if by_time else "road distance",
            travel_unit=travel_unit,
            travel_decimals=max(1, decimals_for(record.sites["mean_travel"], digits=2)),
            weight_unit=weight_unit,
            cost_unit=((in_sentence(unit) if money else unit) + period).strip(),
        )

    @property
    def is_covering(self) -> bool:
        """Whether the goal is about demand within the limit, so that unserved demand needs no remark."""
        return self.counts in ("weight", "sites")

    @property
    def promise(self) -> str:
        """The travel limit with its unit."""
        return NONE if self.limit is None else f"{exact(self.limit)} {self.travel_unit}"

    @property
    def objective_unit(self) -> str:
        units = {"weight": self.weight_unit, "sites": "depots", "travel": self.travel_unit}
        return units.get(self.counts, self.cost_unit)

    def travel(self, value: float) -> str:
        figure = fixed(value, self.travel_decimals)
        return figure if figure == NONE else f"{figure} {self.travel_unit}"

    def cost(self, figure: str) -> str:
        currency, _, period = self.cost_unit.partition(" ")
        if self.money and len(currency) == 1 and unicodedata.category(currency) == "Sc":
            return f"{currency}{figure} {period}".strip()
        return f"{figure} {self.cost_unit}".strip()
