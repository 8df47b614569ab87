"""A plan against today's depots: what to keep, open and close, the saving and the payback."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from geoplan.record import COMPONENTS, Change, Component, PlanRecord
from geoplan.report.content.numbers import adding_up, count, fixed, percent
from geoplan.report.content.service import Service
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import joined, labels
from geoplan.report.content.totals import Totals


class Depot(NamedTuple):
    """``row`` is its position among the plan's open sites, if it is one of them."""

    name: str
    row: int | None = None
    remark: str = ""


@dataclass(frozen=True, kw_only=True)
class Today:
    """Today's figures, rounded like the plan's. ``saving`` is the difference of the running costs shown."""

    change: Change
    costs: dict[Component, float]
    saving: float
    served_share: float
    promised_share: float

    @classmethod
    def of(cls, record: PlanRecord) -> "Today | None":
        """``None`` unless the plan differs from today's depots."""
        change = record.change
        if change is None or not (change.open or change.close):
            return None
        totals, demand, today = Totals.of(record), Service.of(record).demand or 1.0, change.today
        costs = adding_up([today["costs"].get(each.name, 0.0) for each in COMPONENTS], totals.cost_decimals)
        within = today["served_weight"] if today.get("within_weight") is None else today["within_weight"]
        return cls(
            change=change,
            costs=dict(zip(COMPONENTS, costs, strict=True)),
            saving=round(costs.sum() - totals.running, totals.cost_decimals),
            served_share=today["served_weight"] / demand,
            promised_share=(within if record.won_today is None else record.won_today) / demand,
        )

    @property
    def total(self) -> float:
        return float(sum(self.costs.values()))

    def travel(self, name: str) -> float:
        """A saved plan holds ``None`` where nothing is served today."""
        value = self.change.today[name]
        return math.nan if value is None else float(value)


def decision(record: PlanRecord) -> dict[str, list[Depot]]:
    """The depots under "Keep", "Open" and "Close", of which any may be missing."""
    sites, change = record.sites, record.change
    kept = sites["id"].isin(change.keep) if change else sites["status"] == "existing"
    closed = [] if record.closed is None else [record.closed]
    depots = [
        Depot(name, row if row < len(sites) else None) for row, name in enumerate(labels(sites, *closed))
    ]
    groups = {
        "Keep": [depot for depot, stays in zip(depots, kept, strict=False) if stays],
        "Open": [depot for depot, stays in zip(depots, kept, strict=False) if not stays],
        "Close": depots[len(sites) :],
    }
    if Terms.of(record).given and Today.of(record) is None:
        return {"Depots": depots}
    return {verb: group for verb, group in groups.items() if group}


def action(record: PlanRecord) -> str:
    """What to do, as the start of a sentence."""
    sizes = {verb.lower(): len(group) for verb, group in decision(record).items()}
    kept, new = sizes.get("keep", 0), sizes.get("open", 0)
    if record.change is None and kept:
        return f"Keep {count(kept, 'existing depot')} and open {f'{new:,} more' if new else 'no more'}"
    if list(sizes) == ["keep"]:
        return f"Keep today's {count(kept, 'depot').removeprefix('1 ')}"
    (verb, size), *others = sizes.items()
    return joined([f"{verb.capitalize()} {count(size, 'depot')}", *(f"{v} {n:,}" for v, n in others)])


def saves(saving: float, before: float, terms: Terms, totals: Totals) -> str:
    """A verb with its amount: "saves €1,200 per year (8.0%)"."""
    if not saving:
        return "costs the same"
    size, share = (
        terms.cost(totals.cost(abs(saving))),
        f" ({percent(abs(saving) / before)})" if before else "",
    )
    return f"saves {size}{share}" if saving > 0 else f"costs {size}{share} more"


def paid_once(one_off: float, saving: float, terms: Terms, totals: Totals) -> str:
    """A clause to follow `saves`, so that a saving never stands without its price."""
    once = terms.price(totals.cost(one_off))
    return f", {'for' if saving > 0 else 'and'} {once} paid once" if one_off else ""


def payback(change: Change, terms: Terms) -> str:
    if change.payback is None:
        return "never"
    if terms.period == "year" and change.payback < 2:
        return count(max(1, math.ceil(12 * change.payback - 1e-9)), "month")
    return terms.periods(fixed(change.payback, 1 if change.payback < 20 else 0).removesuffix(".0"))
