"""Capacitated maximal covering: how little weight k sites can leave unserved."""

from dataclasses import replace

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.capacitated.solver import solve_capacitated
from geoplan.engine.capacitated.state import Decision
from geoplan.engine.control import Control
from geoplan.engine.costs.limited import LimitedCosts, within
from geoplan.engine.covering.solver import Cover, MaximalCovering
from geoplan.engine.problem import Problem


class CapacitatedCovering:
    """Answers as a covering does, whose answer without capacities is its start and its first bound.

    In ``problem`` sites cost nothing, and the penalty is 1.
    """

    def __init__(
        self, covering: MaximalCovering, problem: Problem, capacity: Floats, control: Control, *, rough: bool
    ) -> None:
        self._coverer, self._problem, self._capacity, self._control = covering, problem, capacity, control
        self._rough = rough

    def cover(
        self, k: int, limit: float, start: Indices, enough: float | None = None, *, rough: bool = False
    ) -> Cover:
        problem = self._problem
        loose = self._coverer.cover(k, limit, start, enough, rough=rough)
        flat = replace(problem, costs=LimitedCosts(problem.costs, limit, flat=True), k=k)
        # Where no sites were found even without capacities, looking for them with capacities is in vain.
        rough = rough or self._rough or (enough is not None and loose.missed > enough)
        decision = Decision(within(problem.costs, limit), enough)
        bound = max(loose.bound, self._without_room(k))
        choice = solve_capacitated(
            flat, self._capacity, self._control.for_step(), loose, decision, bound, rough=rough
        )
        assert choice.assignment is not None
        missed = float(problem.weights[choice.assignment < 0].sum())
        return Cover(choice.sites, missed, min(choice.lower_bound, missed), choice.assignment)

    def _without_room(self, k: int) -> float:
        """The weight that even the largest k sites cannot hold."""
        problem, total = self._problem, float(self._problem.weights.sum())
        sizes = self._capacity[problem.largest_first(self._capacity)[:k]]
        return max(0.0, total - float(sizes.sum()) * (1 + ROUNDING))
