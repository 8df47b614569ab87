"""The cheapest plan that keeps a soft limit for a share of the demand.

The promise is relaxed with one multiplier, a surcharge on each late unit of weight, which leaves a problem
without it. Kelley's cutting-plane method finds the surcharge with the best bound, and the plans met on the
way are mended until they keep the promise. Branching, or with capacities a MIP, closes the gap that is left.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Indices, indices
from geoplan.engine.capacitated.program import solve_with_promise
from geoplan.engine.capacitated.solver import solve_capacitated
from geoplan.engine.control import Control
from geoplan.engine.covering.solver import Cover
from geoplan.engine.goals.feasible import first_within_share
from geoplan.engine.goals.few_plans import cost_every_plan
from geoplan.engine.goals.replacements import descent
from geoplan.engine.goals.task import Task
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.problem import LAST_DIGITS, LEAST_GAP, Choice, Problem, Promise
from geoplan.engine.service import late_weight, serve
from geoplan.engine.site_tree import Node, explore

MULTIPLIER = "share_multiplier"
_MOST_ROUNDS, _ROUNDS_BEFORE_COVERING = 10, 4
_LEAST_RISE, _MOST_RISE = 1.5, 6.0  # of the surcharge, until some plan keeps the promise
_ROUGH_GAP, _FULL_GAP = 0.5, 0.7  # of the gap, for each relaxed problem; the rest is for the duality gap
_NEAR_MISS = 0.05  # of the allowance: a plan that is this much too late is mended before another round
_WORTH_A_ROUND = 0.1  # of the gap that is left
# Unless a proof is asked for, the nodes may span this many client-site pairs, each counting as at least some.
_PAIRS_BRANCHED, _PAIRS_OF_A_NODE = 1e7, 1e5


class _Line(NamedTuple):
    """A plan's Lagrangian cost is ``cost + surcharge · excess``, its late weight beyond the allowance."""

    cost: float
    excess: float
    plan: Choice


def keeping_promise(
    task: Task, problem: Problem, promise: Promise, cover: Cover | None, control: Control
) -> Choice:
    """In the problem's units. The objective is ``inf`` if no plan was found, and the bound if none exists."""
    search = _Search(task, problem, promise, cover, control)
    bound = search.without_capacities() if task.request.capacity is None else search.with_capacities()
    details = {MULTIPLIER: task.request.rate * search.surcharge}
    return replace(search.best, lower_bound=min(bound, search.best.objective), details=details)


class _Search:
    def __init__(
        self, task: Task, problem: Problem, promise: Promise, cover: Cover | None, control: Control
    ) -> None:
        self._task, self._problem, self._promise, self._control = task, problem, promise, control
        root = Node(problem.required, problem.excluded)
        self._root, self._cover = root.tightened(problem.k, problem.quota) or root, cover
        self._lines: dict[tuple[bytes, float], _Line] = {}
        self._mended: set[bytes] = set()
        self._highest, self._covered = 0.0, task.lenient
        self.best, self.surcharge = Choice(indices([]), 0.0, objective=math.inf), 0.0

    def without_capacities(self) -> float:
        problem, control = self._problem, self._control
        if (every := cost_every_plan(problem, self._promise, control)) is not None:
            if len(every.sites):
                self._offer(every)
            if every.lower_bound >= self._enough():
                return every.lower_bound

        def visit(node: Node) -> tuple[float, Indices]:
            if not node.undecided.any():
                line = self._offer(Choice(indices(np.flatnonzero(node.required)), 0.0))
                return line.cost if line.excess <= 0 else math.inf, line.plan.sites
            bound, late, on_time = self._climb(node)
            return bound, np.concatenate([np.setdiff1d(late, on_time), late])

        most = _PAIRS_BRANCHED // max(math.prod(problem.costs.shape), _PAIRS_OF_A_NODE)
        most = math.inf if control.gap == 0 else most
        return explore(self._root, problem.k, problem.quota, visit, self._enough, control, most)

    def with_capacities(self) -> float:
        """Rough searches find the surcharge, and a full one the bound."""
        task, control = self._task, self._control
        assert task.request.capacity is not None
        bound = self._climb(self._root)[0]
        if bound < self._enough() and not (task.rough or control.expired):
            value, line = self._relax(self._root, self.surcharge, rough=False)
            bound = max(bound, value)
            self._mend(line.plan.sites, bound)
        if bound < self._enough() and not (task.rough or control.expired):
            found = solve_with_promise(
                self._problem, task.request.capacity, self._promise, control, self.best
            )
            bound = max(bound, found.lower_bound)
            if found.assignment is not None:
                self._offer(found)
        return bound

    def _known(self, node: Node) -> list[_Line]:
        return [line for line in self._lines.values() if node.holds(line.plan.sites)]

    def _enough(self) -> float:
        return self.best.objective * (1 - max(self._control.gap, 2 * LEAST_GAP))

    def _climb(self, node: Node) -> tuple[float, Indices, Indices]:
        """The best bound found for a node, and the latest sites that were too late and that were not."""
        none = indices([])
        bound, surcharge, sites = 0.0, self.surcharge, {True: none, False: none}
        for done in range(_MOST_ROUNDS):
            if done == _ROUNDS_BEFORE_COVERING and math.isinf(self.best.objective) and not self._covered:
                self._start_from_a_cover()
            value, line = self._relax(node, surcharge, rough=True)
            bound, sites[line.excess > 0] = max(bound, value), line.plan.sites
            nearly = 0 < line.excess < _NEAR_MISS * self._promise.allowance
            if nearly and math.isinf(self.best.objective) and node.undecided.any():
                self._mend(line.plan.sites, bound)
            if bound >= self._enough() or self._control.expired or math.isinf(line.cost):
                break
            # Rough searches prove little, so it is their plans that tell when no surcharge would do better.
            reached = line.cost + surcharge * line.excess
            surcharge, peak = self._peak(node, surcharge)
            left = self._enough() - reached if math.isfinite(self.best.objective) else 0.0
            if peak - reached <= _WORTH_A_ROUND * max(left, self._control.gap * reached, LEAST_GAP * reached):
                break
        if node.undecided.any() and math.isfinite(line.cost):
            for each in (sites[False], sites[True]):
                self._mend(each, bound)
        if math.isinf(self.best.objective) and not self._covered:
            self._start_from_a_cover()
        return bound, sites[True], sites[False]

    def _peak(self, node: Node, surcharge: float) -> tuple[float, float]:
        """The surcharge at which the least Lagrangian cost of the known plans is highest, and that cost."""
        cost, excess = np.array([line[:2] for line in self._known(node)]).T
        late, kept = excess > 0, excess <= 0
        if not kept.any():
            # Twice as far as the late weight would take to go if it kept falling at its mean pace so far.
            gone = float(excess.max() - excess.min())
            rise = min(max(1 + 2 * excess.min() / gone, _LEAST_RISE), _MOST_RISE) if gone else _MOST_RISE
            return rise * surcharge or float(cost.min() / self._problem.weights.sum()) or 1.0, math.inf
        crossings = (cost[kept] - cost[late, None]) / (excess[late, None] - excess[kept])
        surcharges = np.append(0.0, crossings[crossings > 0])
        least = (cost + surcharges[:, None] * excess).min(axis=1)
        return float(surcharges[least.argmax()]), float(least.max())

    def _relax(self, node: Node, surcharge: float, *, rough: bool) -> tuple[float, _Line]:
        task, promise, capacity = self._task, self._promise, self._task.request.capacity
        problem = promise.relaxed(replace(self._problem, **node._asdict()), surcharge)
        charged, known = surcharge * promise.allowance, self._known(node)
        near = min(known, key=lambda line: line.cost + surcharge * line.excess, default=None)
        share = 1.0 if near is None or charged == 0 else near.cost / (near.cost + charged)
        gap = self._control.gap * share * (_ROUGH_GAP if rough else _FULL_GAP)
        step = self._control.for_step(gap=gap, share_of_time=0.5 if rough else 1.0)
        if capacity is None:
            start = near.plan.sites if near else task.start if self._cover is None else self._cover.sites
            choice = solve_pmedian(
                problem, step, start=start, rough=gap > 0 and math.prod(problem.costs.shape) > _PAIRS_BRANCHED
            )
            site, cost = problem.costs.nearest(choice.sites)
            choice = replace(choice, assignment=np.where(cost <= problem.penalty, site, np.int32(-1)))
        else:
            plan = self._cover if near is None else Cover(near.plan.sites, 0.0, 0.0, near.plan.assignment)
            choice = solve_capacitated(problem, capacity, step, plan, rough=rough)
        bound, line = choice.lower_bound * (1 - LAST_DIGITS) - charged, self._line(choice)
        self._offer(choice if capacity is not None else replace(choice, assignment=None))
        if np.array_equal(node.undecided, self._root.undecided):
            if (value := line.cost + surcharge * line.excess) > self._highest:
                self._highest, self.surcharge = value, surcharge
            if self._control.report is not None:
                self._control.report(self.best.objective, min(bound, self.best.objective))
        return bound, line

    def _mend(self, sites: Indices, bound: float) -> None:
        """Exchange sites or, with capacities, share out the demand anew, to keep the promise cheaply."""
        if len(sites) == 0 or sites.tobytes() in self._mended or bound >= self._enough():
            return
        self._mended.add(sites.tobytes())
        if self._task.request.capacity is not None:
            self._climb(Node.of_plan(sites, len(self._problem.required)))
            return
        for better in descent(self._task, sites, self._control):
            self._offer(Choice(better, 0.0))
            if bound >= self._enough():
                return

    def _start_from_a_cover(self) -> None:
        """Surcharges are slow to find the last few plans that keep a promise, or to show that none does."""
        self._covered = True
        if (sites := first_within_share(self._task)) is not None and self._task.request.capacity is None:
            self._offer(Choice(sites, 0.0))
            self._mend(sites, 0.0)

    def _line(self, plan: Choice) -> _Line:
        """Without an assignment, each client takes its cheapest site, and is late as the user would count."""
        task, problem, (on_time, allowance, *_) = self._task, self._problem, self._promise
        if plan.assignment is None:
            paid = np.minimum(problem.costs.nearest(plan.sites)[1], problem.penalty)
            service = serve(task.costs, task.request, plan.sites, None, task.request.limit)
            late = late_weight(task.request, problem.weights, service)
        else:
            paid = np.where(plan.assignment < 0, problem.penalty, problem.costs.along(plan.assignment))
            late = float(problem.weights[np.isinf(on_time.along(plan.assignment))].sum())
        counted = problem.weights > 0
        cost = (
            float(problem.weights[counted] @ paid[counted]) + problem.site_cost(plan.sites) + problem.constant
        )
        line = _Line(cost, late - allowance, plan)
        if math.isfinite(cost):
            self._lines[plan.sites.tobytes(), late] = line
        return line

    def _offer(self, plan: Choice) -> _Line:
        line = self._line(plan)
        if line.excess <= 0 and line.cost < self.best.objective:
            self.best = replace(plan, objective=line.cost)
        return line
