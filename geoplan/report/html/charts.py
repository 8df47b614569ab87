"""Line and bar charts. Places are percentages, so a chart stretches while its text does not."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np

from geoplan.record import Component, PlanRecord, StressRecord, SweepRecord
from geoplan.report.content import stress_summary
from geoplan.report.content.change import Today
from geoplan.report.content.numbers import count, exact, percent, round_step
from geoplan.report.content.service import Service
from geoplan.report.content.sweep_summary import best_k, is_choice, sweep_curves
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import labels, one_line
from geoplan.report.content.totals import Totals, itemised
from geoplan.report.maps.colours import DEPOT_COLOURS, INK

_CURVE_POINTS = 240
_MOST_DOTS = 40
_SWEEP_COLOURS = (INK, *DEPOT_COLOURS)
# So that curves differ on a grey printer too.
_DASHES = ("none", "7 5", "1 5", "12 4 2 4", "3 3", "16 6", "8 3 1 3 1 3")
_MOST_BARS = 12


@dataclass(frozen=True)
class Curve:
    name: str
    colour: str
    x: Sequence[float]
    y: Sequence[float]
    dashes: str = "none"


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Ticks are values with their labels, and the first and last of ``y_ticks`` end that axis.

    ``rule`` is a labelled vertical line.
    """

    curves: list[Curve]
    x_title: str
    y_title: str
    x_range: tuple[float, float]
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]
    rule: tuple[float, str] | None = None

    def left(self, x: float) -> float:
        low, high = self.x_range
        return round(100 * (x - low) / (high - low), 2)

    def top(self, y: float) -> float:
        return round(100 - 100 * y / max(self.y_ticks), 2)

    def places(self, curve: Curve) -> list[tuple[float, float]]:
        return [
            (self.left(x), self.top(y)) for x, y in zip(curve.x, curve.y, strict=True) if math.isfinite(y)
        ]

    def dots(self, curve: Curve) -> list[tuple[float, float]]:
        return self.places(curve) if len(curve.x) <= _MOST_DOTS else []


class Bar(NamedTuple):
    """``series`` names it among the bars of its row. A ``baseline`` is hatched."""

    value: float
    text: str
    series: str = ""
    baseline: bool = False


class Bars(NamedTuple):
    title: str
    rows: list[tuple[str, list[Bar]]]

    def width(self, bar: Bar) -> float:
        """As a share of the longest."""
        values = [each.value for _, bars in self.rows for each in bars if math.isfinite(each.value)]
        return round(bar.value / max(values), 4) if 0 < bar.value < math.inf else 0.0


def _titled(title: str, unit: str) -> str:
    return f"{title}, {unit}" if unit else title


def cost_bars(record: PlanRecord) -> Bars:
    """The cost by component, beside today's. If there is only transport and no today, the cost by depot."""
    terms, totals, today = Terms.of(record), Totals.of(record), Today.of(record)
    if today:
        return compared_costs({"today": today.costs, "this plan": totals.costs}, terms, totals)
    title, costs = "Cost by kind", [(each.heading, totals.costs[each]) for each in itemised([totals])]
    if not costs:
        by_depot = zip(labels(record.sites), sum(totals.site_costs.values(), np.zeros(1)), strict=True)
        title, costs = "Cost by depot", sorted(by_depot, key=lambda pair: -pair[1])
        if len(costs) > _MOST_BARS:
            title, costs = f"The {_MOST_BARS} depots that cost most", costs[:_MOST_BARS]
    rows = [
        (name, [Bar(cost, totals.cost(cost), percent(cost / (totals.total or 1)))]) for name, cost in costs
    ]
    return Bars(_titled(title, terms.cost_unit), rows)


def compared_costs(plans: Mapping[str, Mapping[Component, float]], terms: Terms, totals: Totals) -> Bars:
    """The first plan is the baseline."""
    rows = [
        (
            part.heading,
            [
                Bar(costs[part], totals.cost(costs[part]), one_line(name), baseline=not at)
                for at, (name, costs) in enumerate(plans.items())
            ],
        )
        for part in totals.costs
        if any(costs[part] for costs in plans.values())
    ]
    return Bars(_titled("Cost by kind", terms.cost_unit), rows)


def regret_bars(record: StressRecord) -> Bars:
    """What the robust plan costs extra in each scenario."""
    terms, shares = Terms.of(stress_summary.robust_plan(record)), stress_summary.extra_shares(record)
    rows = []
    for name, extra in record.regret.iloc[-1].items():
        remark = percent(shares[name], signed=True) if 0 < shares[name] < math.inf else ""
        text = stress_summary.figure(record, extra, signed=True) if extra else "nothing"
        rows.append((one_line(name), [Bar(extra, text, remark)]))
    title = f"Extra {stress_summary.objective_name(terms).lower()} of the robust plan in each scenario"
    return Bars(_titled(title, terms.objective_unit), rows)


def service_chart(plans: Mapping[str, PlanRecord], terms: Terms) -> Chart:
    """The share of demand within each travel, for each plan."""
    services = {name: Service.of(plan, promised=True) for name, plan in plans.items()}
    reach = max(max(service.trip_covering(0.995), *service.steps(most=8)) for service in services.values())
    ticks = _ticks(max(reach, 1.05 * (terms.limit or 0)), most=7)
    x = np.linspace(0, ticks[-1], _CURVE_POINTS)
    styles: Iterable[tuple[str, str]] = zip(cycle(DEPOT_COLOURS), cycle((_DASHES[0], *_DASHES[2:])))
    if len(plans) > 1:
        styles = chain([("#66707c", _DASHES[1])], styles)
    return Chart(
        curves=[
            Curve(one_line(name), colour, x.tolist(), (100 * service.share_within(x)).tolist(), dashes)
            for (name, service), (colour, dashes) in zip(services.items(), styles, strict=False)
        ],
        x_title=f"{terms.travel_name.capitalize()} {terms.promise_way}".strip() + f", {terms.travel_unit}",
        y_title="Share of demand within reach",
        x_range=(0, ticks[-1]),
        x_ticks={tick: exact(tick) for tick in ticks},
        y_ticks={share: f"{share}%" for share in range(0, 101, 25)},
        rule=(terms.limit, f"promise: {terms.promise}") if terms.limit else None,
    )


def sweep_chart(record: SweepRecord) -> Chart:
    title, curves = sweep_curves(record)
    ks = [int(k) for k in record.table["k"]]
    ticks = _ticks(float(np.nanmax([*curves.values()], initial=0)) or 1.0, most=6)
    every = 1 if ks[-1] - ks[0] < 14 else int(round_step((ks[-1] - ks[0]) / 10))
    margin = max(0.4, (ks[-1] - ks[0]) / 40)
    return Chart(
        curves=[
            Curve(name, colour, ks, y, dashes)
            for (name, y), colour, dashes in zip(curves.items(), _SWEEP_COLOURS, cycle(_DASHES))
        ],
        x_title="Number of depots",
        y_title=title,
        x_range=(ks[0] - margin, ks[-1] + margin),
        x_ticks={k: f"{k:,}" for k in range(ks[0], ks[-1] + 1) if k % every == 0},
        y_ticks={tick: _short(tick, ticks[-1]) for tick in ticks},
        rule=(best_k(record), f"cheapest: {count(best_k(record), 'depot')}") if is_choice(record) else None,
    )


def _ticks(largest: float, most: int) -> list[float]:
    step = round_step(largest / most)
    return [round(step * at, 12) for at in range(math.ceil(largest / step - 1e-9) + 1)]


def _short(value: float, largest: float) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if value and largest >= 2 * size:
            return exact(value / size) + suffix
    return exact(value)
