"""A plan's costs and loads, rounded once so that every view shows the same figures and they add up."""

from dataclasses import dataclass

from geoplan._util.arrays import Floats
from geoplan.record import PlanRecord
from geoplan.report.content.numbers import adding_up, decimals_for, fixed


def penalty(record: PlanRecord) -> float:
    """What the unserved demand adds to the cost."""
    return float(record.settings.get("unserved_penalty") or 0) * record.unserved_weight


def total_cost(record: PlanRecord) -> float:
    return float(record.sites["total_cost"].sum()) + penalty(record)


@dataclass(frozen=True, kw_only=True)
class Totals:
    """Per site: ``opening``, ``transport`` and ``load``. Per plan: ``penalty`` and ``unserved``."""

    opening: Floats
    transport: Floats
    penalty: float
    cost_decimals: int
    load: Floats
    unserved: float
    load_decimals: int

    @classmethod
    def of(cls, record: PlanRecord, cost_decimals: int | None = None) -> "Totals":
        opening, transport, load = (
            record.sites[name].to_numpy(dtype=float, na_value=0.0)
            for name in ("opening_cost", "transport_cost", "load")
        )
        if cost_decimals is None:
            cost_decimals = decimals_for([*opening, *transport, total_cost(record)], digits=4)
            # Money has cents or none.
            if cost_decimals == 1 and record.settings.get("currency"):
                cost_decimals = 2
        kinds = adding_up([opening.sum(), transport.sum(), penalty(record)], cost_decimals)
        weights = [load.sum(), record.unserved_weight]
        load_decimals = decimals_for([*load, *weights], digits=4)
        served, unserved = adding_up(weights, load_decimals)
        return cls(
            opening=adding_up(opening, cost_decimals, kinds[0]),
            transport=adding_up(transport, cost_decimals, kinds[1]),
            penalty=kinds[2],
            cost_decimals=cost_decimals,
            load=adding_up(load, load_decimals, served),
            unserved=unserved,
            load_decimals=load_decimals,
        )

    @property
    def total(self) -> float:
        return float(self.opening.sum() + self.transport.sum() + self.penalty)

    def cost(self, value: float, *, signed: bool = False) -> str:
        return fixed(value, self.cost_decimals, signed=signed)

    def weight(self, value: float) -> str:
        return fixed(value, self.load_decimals)
