"""Choosing sites from a cost matrix that the user already has."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import LARGEST, ROUNDING, as_floats, number
from geoplan._util.progress import stage
from geoplan._util.text import counted, figure
from geoplan.engine.answer import UNREACHABLE, Answer
from geoplan.engine.control import make_control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.goals import GOALS, checked_request
from geoplan.engine.request import Names, Request
from geoplan.engine.solve import solve
from geoplan.errors import GeoplanWarning, InputError

_ROAD_METHODS = ("fpt", "bicriteria", "eptas")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The sites chosen by `solve_matrix`, and the proof of how good they are.

    Attributes
    ----------
    sites
        Column positions of the open sites, ascending.
    assignment
        For each row, the column position of the site that serves it, or -1 if it is unserved.
    objective
        The value of the goal.
    lower_bound
        No choice of sites has a smaller objective.
    served_weight, unserved_weight
        Together, the whole weight.
    details
        Stage sizes and seconds; ``stopped`` says why the search ended.
    """

    sites: Indices
    assignment: Indices
    objective: float
    lower_bound: float
    served_weight: float
    unserved_weight: float
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        """The share of the objective that a better choice could save, at most."""
        return (self.objective - self.lower_bound) / self.objective if self.objective > 0 else 0.0

    def __repr__(self) -> str:
        sites = ", ".join(map(str, self.sites[:12])) + (", ..." if self.sites.size > 12 else "")
        unserved = f", unserved_weight={figure(self.unserved_weight)}" if self.unserved_weight else ""
        return f"Solution(sites=[{sites}], objective={figure(self.objective)}, gap={self.gap:.3%}{unserved})"


def solve_matrix(
    cost: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    k: int | None = None,
    opening_cost: ArrayLike | None = None,
    goal: str = "cost",
    max_travel: float | None = None,
    unserved_penalty: float | None = None,
    share: float | None = None,
    required: Iterable[int] | None = None,
    excluded: Iterable[int] | None = None,
    capacity: ArrayLike | None = None,
    rate: float = 1.0,
    method: str = "auto",
    epsilon: float = 0.25,
    gap: float = 0.001,
    time_limit: float | None = None,
    seed: int = 0,
    memory: float | None = None,
) -> Solution:
    """Choose sites from a matrix of travel costs, with a proof of how close to optimal they are.

    Parameters
    ----------
    cost
        ``cost[demand, site]``: travel per unit of weight, 0 or more; ``inf`` means "cannot serve". A float32
        or float64 array is neither copied nor changed.
    weights
        One for each row; 1 each by default.
    k
        Open exactly this many sites, the required ones included.
    opening_cost
        One number, or one for each site. Without ``k``, the cheapest number of sites is chosen.
    goal
        What to minimise. ``"cost"``: opening costs + rate × Σ weight × travel. ``"coverage"``: the weight
        beyond ``max_travel``. ``"fewest"``: the number of sites that bring ``share`` of the weight within
        ``max_travel``. ``"minimax"``: the worst trip.
    max_travel
        The longest trip allowed.
    unserved_penalty
        Under ``"cost"``, the price per unit of weight at which demand may go unserved.
    share
        Under ``"fewest"``, the fraction of the weight to serve; 1 by default.
    required, excluded
        Column positions of sites that must, or must not, open.
    capacity
        The most weight that a site can serve: one number, or one for each site. No row is split.
    rate
        Money per unit of weight and of travel.
    method
        ``"auto"``, or ``"local-search"``: swaps of several sites at once, more as ``epsilon`` falls.
    gap, time_limit
        Stop at this proven gap (0 asks for proof of optimality), or after these seconds. With a gap above 0
        the search also stops when the bound no longer improves.
    seed
        The same input and seed give the same solution, unless the time limit cuts in.
    memory
        GB that the search may allocate; by default 60% of the free memory, at most 6.

    Raises
    ------
    InputError
        An argument cannot be used.
    InfeasibleError
        It is proven that no choice of sites meets the request.
    NoPlanFoundError
        The search ended with neither a solution nor a proof that there is none.

    Warns
    -----
    GeoplanWarning
        Some demand is unserved because no open site can reach it.

    Examples
    --------
    >>> solve_matrix([[1, 4, 6], [5, 2, 7], [9, 8, 1]], weights=[3, 1, 2], k=2)
    Solution(sites=[0, 2], objective=10, gap=0.000%)
    """
    with stage("Choosing sites") as update:
        control = make_control(gap, time_limit, seed, memory, update)
        _check_method(method, epsilon)
        matrix = _checked_matrix(cost)
        demand = _checked_weights(weights, matrix.shape[0])
        request = checked_request(
            matrix.shape[1],
            k=k,
            opening_cost=opening_cost,
            goal=goal,
            max_travel=max_travel,
            unserved_penalty=unserved_penalty,
            share=share,
            required=required,
            excluded=excluded,
            capacity=capacity,
            rate=rate,
        )
        if request.max_travel is not None and matrix.dtype == np.float32:
            # A trip typed as 0.1 is stored a little above 0.1, and must still be within a limit of 0.1.
            stored = np.float32(min(request.max_travel, float(np.finfo(np.float32).max)))
            request = replace(request, max_travel=max(request.max_travel, float(stored)))
        with control.catching_interrupt():
            if method == "auto":
                answer = solve(MatrixCosts(matrix), demand, request, control)
            else:
                from geoplan.engine.planar.repair import solve_by_local_search

                answer = solve_by_local_search(MatrixCosts(matrix), demand, request, control, epsilon)
    _warn_of_unreachable(answer, demand, request)
    return _solution(answer, demand)


def _check_method(method: str, epsilon: float) -> None:
    if method in _ROAD_METHODS:
        raise InputError(
            f"method={method!r} works on a road network, which a matrix does not have. "
            "Use Study.solve, or method='auto' or 'local-search'."
        )
    if method not in ("auto", "local-search"):
        raise InputError(f"method must be 'auto' or 'local-search', not {method!r}.")
    number("epsilon", epsilon, positive=True)


def _checked_matrix(cost: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(cost):
        raise InputError("cost has masked entries. If they mean 'cannot serve', pass cost.filled(numpy.inf).")
    if hasattr(cost, "toarray"):
        raise InputError("cost must be dense, with inf where a site cannot serve a row, not a sparse matrix.")
    try:
        matrix = np.asarray(cost)
    except ValueError:
        raise InputError("cost must have the same number of columns in every row.") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(
            "cost must have a row for each demand point and a column for each site; "
            f"its shape is {matrix.shape}."
        )
    if matrix.dtype not in (np.float32, np.float64):
        matrix = as_floats("cost", matrix)
    # The least entry is NaN if any is, so good input is read once.
    if not (least := matrix.min()) >= 0:
        bad = np.isnan(matrix) if np.isnan(least) else matrix < 0
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"cost is {'NaN' if np.isnan(least) else 'negative'} in {counted(int(bad.sum()), 'place')}, "
            f"first at row {row}, column {column}. Costs must be 0 or more; "
            "use inf where a site cannot serve a row."
        )
    if (
        float(matrix.max()) > LARGEST
        and (top := float(matrix.max(where=matrix < np.inf, initial=0))) > LARGEST
    ):
        raise InputError(
            f"cost holds {top:g}, too large to compute with. If it means 'cannot serve', use inf."
        )
    return matrix


def _checked_weights(weights: ArrayLike | None, rows: int) -> Floats:
    if weights is None:
        return np.ones(rows)
    demand = as_floats("weights", weights)
    if demand.shape != (rows,):
        raise InputError(
            f"weights must have one number for each of the {rows:,} rows of cost; "
            f"its shape is {demand.shape}. cost is indexed [demand, site]: "
            "transpose it if it is the other way round."
        )
    bad = np.flatnonzero(~((demand <= LARGEST) & (demand >= 0)))
    if bad.size:
        raise InputError(
            f"weights must be 0 or more, and below {LARGEST:g}, but {Names().of_clients(bad)} "
            f"{'is' if bad.size == 1 else 'are'} not (the first is {demand[bad[0]]}). Correct or remove them."
        )
    return demand


def _warn_of_unreachable(answer: Answer, weights: Floats, request: Request) -> None:
    if GOALS[request.goal].unserved_price(request) is not None:
        return
    unserved = np.flatnonzero((answer.assignment < 0) & (weights > 0))
    rows = unserved[answer.reason[unserved] == UNREACHABLE]
    if rows.size and weights[rows].sum() > (1 - request.share) * weights.sum() * (1 + ROUNDING):
        message = (
            f"No open site can serve {request.names.of_clients(rows)}: a weight of "
            f"{figure(weights[rows].sum())} out of {figure(weights.sum())} is unserved (assignment -1) "
            "and left out of the objective."
        )
        warnings.warn(message, GeoplanWarning, stacklevel=3)


def _solution(answer: Answer, weights: Floats) -> Solution:
    served = answer.assignment >= 0
    answer.sites.flags.writeable = answer.assignment.flags.writeable = False
    return Solution(
        sites=answer.sites,
        assignment=answer.assignment,
        objective=answer.objective,
        lower_bound=answer.lower_bound,
        served_weight=float(weights[served].sum()),
        unserved_weight=float(weights[~served].sum()),
        details=answer.details,
    )
