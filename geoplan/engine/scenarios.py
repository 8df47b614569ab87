"""One set of sites for several scenarios, with the least expected objective.

The scenarios' clients are stacked, each weighted by its probability, and solved as one problem. That is exact
unless a scenario has a constraint on its own clients' total (capacities, a share, demand that k cannot reach)
or the objective is no sum. The stack is then a relaxation, and scenario decomposition closes the gap (Carøe
and Schultz 1999): the scenarios' own optima bound the whole, and the search branches where they disagree.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.combined import stacked
from geoplan.engine.costs.limited import within
from geoplan.engine.enumeration import is_tiny
from geoplan.engine.goals import GOALS
from geoplan.engine.goals.promise import MULTIPLIER
from geoplan.engine.goals.task import Task, worst_trip
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.problem import LAST_DIGITS, LEAST_GAP, Choice, Problem
from geoplan.engine.request import Request
from geoplan.engine.service import late_weight
from geoplan.engine.site_tree import Node, explore
from geoplan.engine.solve import evaluate, solve
from geoplan.errors import InfeasibleError, NoPlanFoundError

# Unless a proof is asked for, the nodes may span this many client-site pairs, each counting as at least some.
_PAIRS_BRANCHED, _PAIRS_OF_A_NODE = 1e7, 2e5
# Demand that k cannot reach is priced at this many times what serving the rest would suggest.
_PENALTY_MARGIN = 10.0

Scenario = tuple[Costs, Floats, Request]


def solve_scenarios(
    scenarios: Sequence[Scenario], probabilities: Floats, control: Control, own: Sequence[Answer]
) -> Choice:
    """``own`` is each scenario's best answer. All have the same goal, k and ``max_new``.

    The plan keeps the constraints of every scenario that has some probability, and serves as much in each as
    its own answer had to.
    """
    kept = np.flatnonzero(probabilities > 0).tolist()
    search = _Search([scenarios[at] for at in kept], probabilities[kept], [own[at] for at in kept], control)
    bound = search.run()
    if math.isfinite(search.best.objective):
        proven = bound >= search.best.objective * (1 - LAST_DIGITS)
        return replace(search.best, lower_bound=search.best.objective if proven else max(bound, 0.0))
    remedy = "raise k or max_travel, or set unserved_penalty, or leave out the scenario that stands apart."
    if math.isinf(bound):
        raise InfeasibleError(
            f"No plan exists that serves every scenario, though each has its own. You could {remedy}"
        )
    longer = "a higher time_limit" if control.expired else "gap=0"
    raise NoPlanFoundError(
        f"No plan was found that serves every scenario, though one may exist. "
        f"Search longer with {longer}, or {remedy}"
    )


class _Search:
    def __init__(
        self, scenarios: list[Scenario], chances: Floats, own: list[Answer], control: Control
    ) -> None:
        self._tasks = [Task(costs, weights, request, control) for costs, weights, request in scenarios]
        self._chances, self._own, self._control = chances, own, control
        requests = [task.request for task in self._tasks]
        self._goal, self._k = GOALS[requests[0].goal], requests[0].k
        self._root = Node(
            np.any([each.required for each in requests], axis=0),
            np.any([each.excluded for each in requests], axis=0),
        )
        # A site that is new in any scenario counts as new.
        is_new = np.any([each.is_new for each in requests], axis=0)
        self._request = replace(requests[0], is_new=is_new, **self._root._asdict())
        self._may_miss = [
            self._allowance(task, answer) for task, answer in zip(self._tasks, own, strict=True)
        ]
        self._is_root = True
        self._bounds: dict[bytes, float] = {}
        self.best = Choice(indices([]), 0.0, objective=math.inf)

    def run(self) -> float:
        if (self._root.required & self._root.excluded).any():
            return math.inf
        most = _PAIRS_BRANCHED // max(
            sum(math.prod(task.costs.shape) for task in self._tasks), _PAIRS_OF_A_NODE
        )
        most = math.inf if self._control.gap == 0 else most
        return explore(
            self._root, self._k, self._request.quota, self._visit, self._enough, self._control, most
        )

    def _allowance(self, task: Task, own: Answer) -> float:
        """How much of the demand that can be reached a plan may leave unserved in this scenario."""
        if self._goal.unserved_price(task.request) is not None:
            return math.inf
        if self._goal.chooses_k:
            return task.late_allowance
        return task.allowance(float(task.weights[own.assignment < 0].sum()))

    def _enough(self) -> float:
        return self.best.objective * (1 - max(self._control.gap, 2 * LEAST_GAP))

    def _visit(self, node: Node) -> tuple[float, Offsets]:
        is_root, self._is_root, votes = self._is_root, False, np.zeros(len(node.required))
        if not node.undecided.any():
            return self._offer(indices(np.flatnonzero(node.required))), np.zeros(0, np.int64)
        bound, plans = 0.0, []
        if is_root:
            plans, bounds = (
                [answer.sites for answer in self._own],
                [answer.lower_bound for answer in self._own],
            )
            bound = self._expected(bounds)
            for sites in plans:
                self._offer(sites)
        if bound < self._enough():
            bound = max(bound, self._stacked(node, plans[0] if plans else None))
        if bound < self._enough() and not is_root:
            found = [self._alone(at, node) for at in range(len(self._tasks))]
            bound, plans = (
                max(bound, self._expected([each.lower_bound for each in found])),
                [each.sites for each in found],
            )
        for sites, chance in zip(plans, self._chances, strict=False):
            votes[sites] += chance
        return bound, np.lexsort((-votes, -np.round(votes * (1 - votes), 9)))

    def _expected(self, objectives: Sequence[float]) -> float:
        """The number of sites is the same in every scenario, so any one's bound holds for all."""
        return max(objectives) if self._goal.chooses_k else float(self._chances @ np.array(objectives))

    def _offer(self, sites: Indices) -> float:
        """Cost a plan in every scenario, and return a bound on it, which is ``inf`` if it fails one."""
        allowed = (
            self._root.holds(sites) and self._request.quota.allows(sites) and self._k in (None, len(sites))
        )
        if not allowed or len(sites) == 0:
            return math.inf
        if (key := sites.tobytes()) not in self._bounds:
            objectives, bounds = zip(
                *(self._in_scenario(at, sites) for at in range(len(self._tasks))), strict=True
            )
            self._bounds[key] = self._expected(bounds)
            if (objective := self._expected(objectives)) < self.best.objective:
                self.best = Choice(sites, 0.0, objective=objective)
        return self._bounds[key]

    def _in_scenario(self, at: int, sites: Indices) -> tuple[float, float]:
        task, answer = self._tasks[at], self._own[at]
        packs, control = task.request.capacity is not None, self._control
        gap = 0.0 if is_tiny(task.weights, control, task.request.capacity) else control.gap
        if not np.array_equal(sites, answer.sites):
            step = control.for_step(gap=gap, share_of_time=0.2)
            answer = evaluate(task.costs, task.demand, task.request, sites, step)
        if self._serves(at, answer):
            return answer.objective, answer.lower_bound if packs else answer.objective
        # Short of a proof, there may be a way to fit the demand in that was not found.
        unsure = packs and (gap > 0 or control.expired)
        return math.inf, 0.0 if unsure else math.inf

    def _serves(self, at: int, answer: Answer) -> bool:
        task = self._tasks[at]
        if (
            task.request.soft_limit
            and late_weight(task.request, task.weights, answer.service) > task.late_allowance
        ):
            return False
        return float(task.weights[answer.assignment < 0].sum()) <= self._may_miss[at]

    def _alone(self, at: int, node: Node) -> Choice:
        """One scenario's best plan in a node."""
        task, step = self._tasks[at], self._control.for_step(gap=self._control.gap / 2)
        request = replace(task.request, is_new=self._request.is_new, **node._asdict())
        try:
            answer = solve(task.costs, task.demand, request, step)
        except (InfeasibleError, NoPlanFoundError) as refusal:
            return Choice(indices([]), math.inf if isinstance(refusal, InfeasibleError) else 0.0)
        self._offer(answer.sites)
        missed, most = float(task.weights[answer.assignment < 0].sum()), self._may_miss[at]
        if missed > most * (1 + step.gap) and not self._goal.chooses_k and not self._control.expired:
            return Choice(answer.sites, math.inf)  # it served all that the node can
        return Choice(answer.sites, answer.lower_bound)

    def _stacked(self, node: Node, start: Indices | None) -> float:
        start = self.best.sites if len(self.best.sites) else start
        start = start if start is not None and node.holds(start) else None
        choice = self._cheapest(node, start) if self._goal.unit == "cost" else self._best_served(node, start)
        self._offer(choice.sites)
        return choice.lower_bound

    def _cheapest(self, node: Node, start: Indices | None) -> Choice:
        """In money. Demand that may be left out and a soft limit are priced, as Lagrangian relaxations."""
        parts, charged = [], 0.0
        for task, chance, answer, missed in zip(
            self._tasks, self._chances, self._own, self._may_miss, strict=True
        ):
            penalty, rate = task.request.unserved_penalty, task.request.rate
            if penalty is None and missed > 0:
                penalty = _PENALTY_MARGIN * max(
                    answer.objective / missed, worst_trip(answer.cost, task.weights)
                )
                charged += chance * penalty * missed
            problem, promise = task.posed(math.inf if penalty is None else penalty)
            if promise is not None and (surcharge := answer.details.get(MULTIPLIER, 0.0)):
                problem = promise.relaxed(problem, surcharge / rate)
                charged += chance * surcharge * promise.allowance
            parts.append((problem, chance * rate))
        closing = [factor * part.closing for part, factor in parts if part.closing is not None]
        whole = Problem(
            stacked([part.costs for part, _ in parts]),
            np.concatenate([factor * part.weights for part, factor in parts]),
            self._k,
            np.sum([factor * part.opening for part, factor in parts], axis=0),
            np.concatenate([part.penalty for part, _ in parts]),
            *node,
            self._request.quota,
            np.sum(closing, axis=0) if closing else None,
            sum(factor * part.constant for part, factor in parts),
        )
        size = self._expected([answer.objective for answer in self._own])
        step = self._control.for_step(gap=self._control.gap * (size / (size + charged) if charged else 1.0))
        choice = solve_pmedian(whole, step, start=start)
        return replace(choice, lower_bound=choice.lower_bound * (1 - LAST_DIGITS * (charged > 0)) - charged)

    def _best_served(self, node: Node, start: Indices | None) -> Choice:
        """The goal itself, on the stacked trips that are within their limits, and with the shares pooled."""
        tasks, goal = self._tasks, self._goal
        costs = stacked([within(task.reach, task.request.widest_limit) for task in tasks])
        each = [task.demand if goal.counts_unserved else task.weights for task in tasks]
        weights = np.concatenate([chance * part for chance, part in zip(self._chances, each, strict=True)])
        late = float(self._chances @ np.array([task.late_allowance for task in tasks]))
        request = replace(
            self._request.without_limit(),
            share=1 - late / weights.sum() if late > 0 else 1.0,
            promise=None,
            rival_travel=None,
            drive=None,
            capacity=None,
            **node._asdict(),
        )
        try:
            answer = solve(costs, weights, request, self._control.for_step(), start=start)
        except (InfeasibleError, NoPlanFoundError):
            return Choice(indices([]), 0.0)
        # The worst trip of all the scenarios is no bound on the mean of their worst trips.
        return Choice(answer.sites, 0.0 if goal.unit == "travel" else answer.lower_bound)
