"""Line charts for inline SVG. Places are percentages, so a chart stretches while its text does not."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geoplan.record import PlanRecord, SweepRecord
from geoplan.report.content.numbers import count, exact, round_step
from geoplan.report.content.service import Service
from geoplan.report.content.sweep_summary import best_k, is_choice, sweep_curves
from geoplan.report.content.terms import Terms
from geoplan.report.maps.colours import DEPOT_COLOURS, INK

_CURVE_POINTS = 240
_MOST_DOTS = 40
_SWEEP_COLOURS = (INK, *DEPOT_COLOURS)


@dataclass(frozen=True)
class Curve:
    name: str
    colour: str
    x: Sequence[float]
    y: Sequence[float]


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


def service_chart(plans: Mapping[str, PlanRecord], terms: Terms) -> Chart:
    """The share of demand within each travel, for each plan."""
    services = {name: Service.of(plan) for name, plan in plans.items()}
    reach = max(max(service.trip_covering(0.995), *service.steps(most=8)) for service in services.values())
    ticks = _ticks(max(reach, 1.05 * (terms.limit or 0)), most=7)
    x = np.linspace(0, ticks[-1], _CURVE_POINTS)
    colours = DEPOT_COLOURS if len(plans) == 1 else ("#7b8490", *DEPOT_COLOURS)
    return Chart(
        curves=[
            Curve(name, colours[at % len(colours)], x.tolist(), (100 * service.share_within(x)).tolist())
            for at, (name, service) in enumerate(services.items())
        ],
        x_title=f"{terms.travel_name.capitalize()}, {terms.travel_unit}",
        y_title="Share of demand within reach",
        x_range=(0, ticks[-1]),
        x_ticks={tick: exact(tick) for tick in ticks},
        y_ticks={share: f"{share}%" for share in range(0, 101, 25)},
        rule=(terms.limit, f"limit: {terms.promise}") if terms.limit else None,
    )


def sweep_chart(record: SweepRecord) -> Chart:
    title, curves = sweep_curves(record)
    ks = [int(k) for k in record.table["k"]]
    ticks = _ticks(float(np.nanmax([*curves.values()], initial=0)) or 1.0, most=6)
    every = 1 if ks[-1] - ks[0] < 14 else int(round_step((ks[-1] - ks[0]) / 10))
    margin = max(0.4, (ks[-1] - ks[0]) / 40)
    return Chart(
        curves=[
            Curve(name, colour, ks, y)
            for (name, y), colour in zip(curves.items(), _SWEEP_COLOURS, strict=False)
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
