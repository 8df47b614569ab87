"""A plan's costs and loads, rounded once so that every view shows the same figures and they add up."""

from collections.abc import Iterable
from dataclasses import dataclass

from geoplan._util.arrays import Floats
from geoplan.record import COMPONENTS, SITE_COMPONENTS, UNSERVED, Component, PlanRecord
from geoplan.report.content.numbers import adding_up, decimals_for, fixed

CHANGE = next(each for each in SITE_COMPONENTS if each.name == "change")


def total_cost(record: PlanRecord) -> float:
    return float(record.sites["total_cost"].sum() + record.closing_cost + record.costs[UNSERVED.name])


def itemised(plans: Iterable["Totals"]) -> list[Component]:
    """The components worth a column: transport and any other that is not 0. None if transport is all."""
    used = {each for totals in plans for each, cost in totals.costs.items() if cost}
    shown = [each for each in COMPONENTS if each in used or each.name == "transport"]
    return shown if len(shown) > 1 else []


@dataclass(frozen=True, kw_only=True)
class Totals:
    """``site_costs`` and ``load`` are per open site, and ``costs`` and ``unserved`` the whole plan's.

    ``closing`` is the cost of change of each site that closes, and empty if closing is free.
    """

    costs: dict[Component, float]
    site_costs: dict[Component, Floats]
    closing: Floats
    cost_decimals: int
    load: Floats
    unserved: float
    load_decimals: int

    @classmethod
    def of(cls, record: PlanRecord, cost_decimals: int | None = None) -> "Totals":
        by_site = record.site_costs.fillna(0.0)
        load = record.sites["load"].to_numpy(dtype=float, na_value=0.0)
        if cost_decimals is None:
            cost_decimals = decimals_for([*by_site.to_numpy().ravel(), total_cost(record)], digits=4)
            # Money has cents or none.
            if cost_decimals == 1 and record.settings.get("currency"):
                cost_decimals = 2
        costs = dict(zip(COMPONENTS, adding_up(record.costs, cost_decimals), strict=True))
        weights = [load.sum(), record.unserved_weight]
        load_decimals = decimals_for([*load, *weights], digits=4)
        served, unserved = adding_up(weights, load_decimals)
        site_costs = {c: adding_up(by_site[c.name], cost_decimals, costs[c]) for c in SITE_COMPONENTS}
        closing = record.closed["change_cost"] if record.closing_cost else []
        change = adding_up([*by_site[CHANGE.name], *closing], cost_decimals, costs[CHANGE])
        return cls(
            costs=costs,
            site_costs=site_costs | {CHANGE: change[: len(load)]},
            closing=change[len(load) :],
            cost_decimals=cost_decimals,
            load=adding_up(load, load_decimals, served),
            unserved=unserved,
            load_decimals=load_decimals,
        )

    @property
    def total(self) -> float:
        return float(sum(self.costs.values()))

    @property
    def running(self) -> float:
        """All but the one-off costs."""
        return self.total - self.costs[CHANGE]

    def cost(self, value: float, *, signed: bool = False) -> str:
        return fixed(value, self.cost_decimals, signed=signed)

    def weight(self, value: float) -> str:
        return fixed(value, self.load_decimals)
