"""Choosing sites from a cost matrix that the user already has."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import ROUNDING, number
from geoplan._util.progress import stage
from geoplan._util.text import figure
from geoplan.engine.answer import UNREACHABLE, Answer
from geoplan.engine.control import make_control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.goals import GOALS, checked_request
from geoplan.engine.request import Names, Request, per_site
from geoplan.engine.solve import solve
from geoplan.errors import GeoplanWarning, InputError
from geoplan.ingest.matrix import Matrix, read_matrix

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
        Stage sizes and seconds; ``stopped`` says why the search ended. Where labels were taken from the
        cells of ``cost``, ``rows`` and ``columns`` list them in the order that the positions refer to.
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
    weights: ArrayLike | Mapping[Any, float] | None = None,
    k: int | None = None,
    opening_cost: ArrayLike | Mapping[Any, float] | None = None,
    goal: str = "cost",
    max_travel: ArrayLike | None = None,
    unserved_penalty: float | None = None,
    share: float | None = None,
    required: Iterable[Any] | None = None,
    excluded: Iterable[Any] | None = None,
    capacity: ArrayLike | Mapping[Any, float] | None = None,
    handling_cost: ArrayLike | None = None,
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
        or float64 array is neither copied nor changed. A DataFrame may also have a column of labels, or a
        row for each pair of demand point and site. A router's "no route" number counts as ``inf``.
    weights
        One for each row; 1 each by default. Here and below, a Series or mapping is matched to the labels
        of ``cost``.
    k
        Open exactly this many sites, the required ones included.
    opening_cost
        One number, or one for each site. Without ``k``, the cheapest number of sites is chosen.
    goal
        What to minimise. ``"cost"``: opening costs + rate × Σ weight × travel. ``"coverage"``: the weight
        beyond ``max_travel``. ``"fewest"``: the number of sites that bring ``share`` of the weight within
        ``max_travel``. ``"minimax"``: the worst trip.
    max_travel
        The longest trip allowed: one number, or one for each row.
    unserved_penalty
        Under ``"cost"``, the price per unit of weight at which demand may go unserved.
    share
        Under ``"fewest"``, the fraction of the weight to serve; 1 by default. Under ``"cost"``, all is
        served, and this fraction within ``max_travel``.
    required, excluded
        Sites that must, or must not, open: column positions, labels, or a flag (True or 1) for each column.
    capacity
        The most weight that a site can serve: one number, or one for each site. No row is split.
    handling_cost
        Money per unit of weight that a site serves: one number, or one for each site.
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
        Some demand is unserved because no open site can reach it, or something was assumed about the input.

    Examples
    --------
    >>> solve_matrix([[1, 4, 6], [5, 2, 7], [9, 8, 1]], weights=[3, 1, 2], k=2)
    Solution(sites=[0, 2], objective=10, gap=0.000%)
    """
    with stage("Choosing sites") as update:
        control = make_control(gap, time_limit, seed, memory, update)
        _check_method(method, epsilon)
        given = read_matrix(cost)
        matrix, demand, sites = given.values, given.weights(weights), given.columns
        handling = sites.aligned("handling_cost", handling_cost)
        request = checked_request(
            matrix.shape[1],
            k=k,
            opening_cost=sites.aligned("opening_cost", opening_cost),
            goal=goal,
            max_travel=_as_stored(given.rows.aligned("max_travel", max_travel), matrix.dtype),
            unit_cost=None if handling is None else per_site("handling_cost", handling, sites.size, Names()),
            unserved_penalty=unserved_penalty,
            share=share,
            required=sites.selected("required", required),
            excluded=sites.selected("excluded", excluded),
            capacity=sites.aligned("capacity", capacity),
            rate=rate,
        )
        for note in given.notes:
            warnings.warn(note, GeoplanWarning, stacklevel=2)
        with control.catching_interrupt():
            if method == "auto":
                answer = solve(MatrixCosts(matrix), demand, request, control)
            else:
                from geoplan.engine.planar.repair import solve_by_local_search

                answer = solve_by_local_search(MatrixCosts(matrix), demand, request, control, epsilon)
    _warn_of_unreachable(answer, demand, request)
    return _solution(answer, demand, given)


def _as_stored(limit: Any, kind: Any) -> Any:
    """A trip typed as 0.1 is a little more in float32, and must still be within a limit of 0.1."""
    if limit is None or kind != np.float32 or np.asarray(limit).dtype.kind not in "iuf":
        return limit
    stored = np.maximum(
        limit, np.minimum(limit, np.finfo(np.float32).max).astype(np.float32), dtype=np.float64
    )
    return stored if stored.ndim else float(stored)


def _check_method(method: str, epsilon: float) -> None:
    if method in _ROAD_METHODS:
        raise InputError(
            f"method={method!r} works on a road network, which a matrix does not have. "
            "Use Study.solve, or method='auto' or 'local-search'."
        )
    if method not in ("auto", "local-search"):
        raise InputError(f"method must be 'auto' or 'local-search', not {method!r}.")
    number("epsilon", epsilon, positive=True)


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


def _solution(answer: Answer, weights: Floats, given: Matrix) -> Solution:
    served = answer.assignment >= 0
    answer.sites.flags.writeable = answer.assignment.flags.writeable = False
    labels = {"rows": given.rows.labels, "columns": given.columns.labels} if given.relabelled else {}
    return Solution(
        sites=answer.sites,
        assignment=answer.assignment,
        objective=answer.objective,
        lower_bound=answer.lower_bound,
        served_weight=float(weights[served].sum()),
        unserved_weight=float(weights[~served].sum()),
        details={**answer.details, **labels},
    )
