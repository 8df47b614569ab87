"""How much of the demand lies within each time or distance."""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from geoplan._util.arrays import Floats
from geoplan.record import PlanRecord
from geoplan.report.content.numbers import at_most, round_step
from geoplan.report.content.terms import Terms

BANDS = 6
# A trip summed in another order than the engine's must not fall outside the limit that it met.
_SLACK = 1 + 1e-9
# A report asks for these a dozen times.
_SORTED = WeakKeyDictionary[PlanRecord, dict[str, tuple[Floats, Floats]]]()


@dataclass(frozen=True)
class Service:
    """The trips that carry weight, ascending; ``reached[i]`` is the weight of the first i of them.

    ``limit`` is set if one limit applies to these trips. ``within`` is the weight that has its promise kept.
    """

    trips: Floats
    reached: Floats
    demand: float
    within: float
    limit: float | None

    @classmethod
    def of(cls, record: PlanRecord, *, promised: bool = False) -> "Service":
        """Of the trips that are costed, or of those that are ``promised``."""
        terms = Terms.of(record)
        column = "promised_travel" if promised and terms.promise_way else terms.travel_column
        known = _SORTED.setdefault(record, {})
        if column not in known:
            weight = record.assignments["weight"].to_numpy(dtype=float)
            trips = record.assignments[column].to_numpy(dtype=float)[weight > 0]
            order = np.argsort(trips)
            known[column] = trips[order], np.concatenate([[0.0], np.cumsum(weight[weight > 0][order])])
        trips, reached = known[column]
        return cls(
            trips,
            reached,
            demand=float(reached[-1] + record.unserved_weight),
            within=float(reached[-1] if record.within_weight is None else record.within_weight),
            limit=terms.limit if promised or not terms.promise_way else None,
        )

    @property
    def mean(self) -> float:
        return float(np.average(self.trips, weights=np.diff(self.reached))) if len(self.trips) else math.nan

    @property
    def worst(self) -> float:
        return float(self.trips[-1]) if len(self.trips) else math.nan

    @property
    def served_share(self) -> float:
        return float(self.share_within(math.inf))

    @property
    def promised_share(self) -> float:
        """Within the limit, or served at all where there is none."""
        return self.within / (self.demand or 1.0)

    def weight_within(self, travel: ArrayLike) -> Floats:
        return np.asarray(self.reached[np.searchsorted(self.trips, np.multiply(travel, _SLACK), "right")])

    def share_within(self, travel: ArrayLike) -> Floats:
        return self.weight_within(travel) / (self.demand or 1.0)

    def trip_covering(self, share: float) -> float:
        """The shortest travel within which this share of the served demand lies."""
        if not len(self.trips):
            return 0.0
        return float(self.trips[np.searchsorted(self.reached[1:], share * self.reached[-1])])

    def steps(self, most: int = BANDS) -> list[float]:
        """Round, even steps over the bulk of the trips, which a few remote ones do not stretch."""
        bulk = self.trip_covering(0.98) or self.trip_covering(1.0) or 1.0
        step = round_step(bulk / most)
        return [round(step * number, 9) for number in range(1, min(most, math.ceil(bulk / step)) + 1)]

    def band_edges(self) -> list[float]:
        """Where the map's colours change. The limit replaces the step that is nearest to it."""
        edges = self.steps()[: BANDS - 1]
        if self.limit:
            edges[int(np.argmin(np.abs(np.subtract(edges, self.limit))))] = self.limit
        return edges

    def thresholds(self) -> list[float]:
        """The rows of the service table: the steps, the limit, and one that takes in the longest trip."""
        rows = {*self.steps(most=8), *([self.limit] if self.limit else [])}
        if self.worst > max(rows) * _SLACK:
            rows.add(float(at_most(self.worst, digits=2).replace(",", "")))
        return sorted(rows)
