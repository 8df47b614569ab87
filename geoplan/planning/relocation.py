"""What it adds to a plan's cost to move one of its sites to a junction, under the whole cost model.

Without capacities the figure is exact. With them it is that of the Lagrangian relaxation in which the other
sites' capacities are priced, and the moved site fills its own by a continuous knapsack.
"""

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import Answer
from geoplan.engine.request import Request
from geoplan.planning.cost_model import supply_legs
from geoplan.planning.question import Question
from geoplan.planning.travel.roads import RoadTravel

_ROUNDS_OF_PRICES = 30


class Relocation:
    """``money`` is ``[client, open site]`` for a unit of weight, with the prices of the capacities."""

    def __init__(self, question: Question, travel: RoadTravel, request: Request, answer: Answer) -> None:
        self._question, self._travel, self._request, self._sites = question, travel, request, answer.sites
        self._weights, self._limit = (
            travel.weights,
            np.broadcast_to(request.promised_limit, len(travel.weights)),
        )
        self._soft = request.soft_limit
        trips = promised = travel.costs(direction=question.direction).dense(answer.sites)
        if request.max_travel is not None and question.promise_direction != question.direction:
            promised = travel.costs(direction=question.promise_direction).dense(answer.sites)
        self._within = promised <= self._limit[:, None]
        self._unit = question.summed("weight", 0.0) + np.zeros(len(travel.candidates))
        minutes = trips if question.drive is None else question.drive.minutes(trips)
        self._money = np.where(
            self._within | self._soft, question.rate * minutes + self._unit[answer.sites], np.inf
        )
        # Demand that the plan serves must stay served, unless there is a penalty; the rest is left aside.
        self._unserved = np.where(answer.assignment >= 0, np.inf, 0.0)
        if request.unserved_penalty is not None:
            self._unserved[:] = request.unserved_penalty
        self._room = (
            np.full(len(answer.sites), np.inf) if request.capacity is None else request.capacity[answer.sites]
        )
        self._prices = np.zeros(len(answer.sites))
        for _ in range(_ROUNDS_OF_PRICES * (request.capacity is not None)):
            for column in range(len(answer.sites)):
                self._prices[column] = self._at_home(column, self._fallback(column)[0])[1]
        self._supply = np.zeros(len(travel.nodes("junctions")))
        if travel.supply is not None:
            legs = supply_legs(travel, "junctions").mean
            self._supply = np.where(np.isinf(legs), np.inf, question.supply_rate * np.nan_to_num(legs))
        self._moving: tuple[int, Floats, Mask, float] | None = None

    def _fallback(self, column: int) -> tuple[Floats, Mask]:
        """What each client pays without this site, and whether its promise is then kept."""
        others = self._money + self._prices
        others[:, column] = np.inf
        rows, best = np.arange(len(others)), others.argmin(axis=1)
        served = others[rows, best] <= self._unserved
        paid = np.where(self._weights > 0, np.where(served, others[rows, best], self._unserved), 0.0)
        return paid, served & np.isfinite(paid) & self._within[rows, best]

    def _at_home(self, column: int, fallback: Floats) -> tuple[float, float]:
        clients = indices(np.flatnonzero(self._money[:, column] < fallback))
        return _knapsack(
            self._weights[clients], fallback[clients], self._money[clients, column], self._room[column]
        )

    def added(self, site: int, junctions: Indices) -> Floats:
        """``inf`` where a constraint would fail. The site keeps its own opening and handling costs."""
        question, travel, weights = self._question, self._travel, self._weights
        column = int(np.searchsorted(self._sites, site))
        if self._moving is None or self._moving[0] != site:
            fallback, kept = self._fallback(column)
            self._moving = site, fallback, kept, self._at_home(column, fallback)[0]
        _, fallback, kept, at_home = self._moving
        own_supply = question.site_costs["supply"][site] if "supply" in question.site_costs else 0.0
        unit = self._unit[site] - own_supply + self._supply[junctions]
        added, stranded = np.full(len(junctions), np.inf), int(np.isinf(fallback).sum())
        if np.isinf(unit).all():
            return added
        caps = np.maximum(fallback - unit.min(), 0.0) / question.rate
        if question.drive is not None:
            caps = np.maximum(question.drive.reach(caps), 0.0)
        caps, limits = caps * (1 + ROUNDING), np.nextafter(self._limit, np.inf)
        costs, promises = (
            travel.between("junctions", "demand", way)
            for way in (question.direction, question.promise_direction)
        )
        separate = self._request.max_travel is not None and promises is not costs
        if not self._soft and not separate:
            caps = np.minimum(caps, limits)
        for run, piece in costs.in_pieces(junctions, caps):
            promised = promises.columns(junctions[run], np.where(caps > 0, limits, 0.0)) if separate else None
            for offset, at in enumerate(range(len(junctions))[run]):
                pairs = slice(*piece.start[offset : offset + 2])
                clients, trips = piece.client[pairs], piece.cost[pairs]
                within = trips <= self._limit[clients]
                if promised is not None:
                    within = np.isin(clients, promised.client[slice(*promised.start[offset : offset + 2])])
                minutes = (
                    trips if question.drive is None else question.drive.of_clients(clients).minutes(trips)
                )
                money = question.rate * minutes + unit[at]
                won = (money < fallback[clients]) & (within | self._soft)
                clients, within = clients[won], within[won]
                if stranded and np.isinf(fallback[clients]).sum() < stranded:
                    continue
                if self._soft:
                    promise = weights @ kept + weights[clients] @ (within * 1.0 - kept[clients])
                    if promise < self._request.share * weights.sum() * (1 - ROUNDING):
                        continue
                added[at] = (
                    at_home
                    - _knapsack(weights[clients], fallback[clients], money[won], self._room[column])[0]
                )
        return added


def _knapsack(weights: Floats, fallback: Floats, money: Floats, room: float) -> tuple[float, float]:
    """The most that a site can save its clients within its capacity, and the price of that capacity.

    Clients without a fallback come first, and count with what they cost.
    """
    captive = np.isinf(fallback)
    gains = np.where(captive, 0.0, fallback) - money
    if room >= weights.sum():
        return float(weights @ gains), 0.0
    order = np.argsort(np.where(captive, -np.inf, -gains), kind="stable")
    taken = np.clip(room - (np.cumsum(weights[order]) - weights[order]), 0.0, weights[order])
    first_left = order[np.argmax(taken < weights[order])]
    return float(taken @ gains[order]), max(float(gains[first_left]), 0.0)
