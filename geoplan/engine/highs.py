"""Small integer programs, handed to HiGHS in a way that keeps the time limit and lets Ctrl-C through."""

import math
import threading
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoplan._util.arrays import Floats
from geoplan.engine.control import Control

# HiGHS's tolerances are absolute, so objectives are brought to about this size.
_OBJECTIVE_SIZE = 1e6
_MARGIN = 1e-4
_PRIMAL_HEURISTICS = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
)
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.3


class Rows(NamedTuple):
    """``lower <= matrix @ x <= upper``, for a SciPy sparse matrix."""

    matrix: Any
    lower: Floats | float
    upper: Floats | float


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``cost @ x`` for x of 0 or 1."""

    cost: Floats
    rows: list[Rows]


@dataclass
class Result:
    """The best x found, if any, and a lower bound."""

    values: Floats | None = None
    bound: float = -math.inf


def solve_program(
    program: Program,
    control: Control,
    *,
    nodes: int,
    cutoff: float,
    enough: float | None = None,
) -> Result:
    """Look for an x that costs less than ``cutoff``, and stop at one that costs only ``enough``.

    The bound is at most ``cutoff``. Unless the gap is 0, the search ends after ``nodes`` nodes: unlike a
    number of seconds, that keeps runs repeatable.
    """
    result = Result()
    if control.expired:
        return result
    # No x of interest pays a cost far above the cutoff, and such a cost would swamp the others.
    least = float(program.cost[program.cost > 0].min(initial=math.inf))
    size = max(cutoff - float(program.cost[program.cost < 0].sum()), least if least < math.inf else 1.0)
    program = replace(program, cost=np.minimum(program.cost, 2 * size))
    scale = 2.0 ** round(math.log2(_OBJECTIVE_SIZE / size)) if size > 1e-200 else 1.0
    options = {"objective_bound": cutoff * scale + _MARGIN, "time_limit": control.seconds_left}
    options["mip_rel_gap"] = control.gap if enough is None else 0.0
    if control.gap > 0:
        options["mip_max_nodes"] = nodes
    if control.gap > 0 and enough is None:
        # The caller has a good incumbent already, and these heuristics take most of a short run.
        options |= dict.fromkeys(_PRIMAL_HEURISTICS, False)
    if enough is not None:
        options["objective_target"] = enough * scale
    _run(_loaded(program, scale, options), control, result)
    # HiGHS cannot tell apart costs within its tolerances, so its bound holds only without them.
    return Result(result.values, min((result.bound - _MARGIN / 2) / scale, cutoff))


def _loaded(program: Program, scale: float, options: dict[str, float]) -> Any:
    import highspy
    from scipy.sparse import vstack

    highs = highspy.Highs()
    fixed = {"output_flag": False, "threads": 1, "mip_feasibility_tolerance": 1e-8}
    for name, value in (fixed | options).items():
        highs.setOptionValue(name, value)
    matrix, count = vstack([rows.matrix for rows in program.rows]).tocsc(), len(program.cost)
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = program.cost * scale
    model.col_lower_, model.col_upper_ = np.zeros(count), np.ones(count)
    model.row_lower_ = np.concatenate([np.broadcast_to(r.lower, r.matrix.shape[0]) for r in program.rows])
    model.row_upper_ = np.concatenate([np.broadcast_to(r.upper, r.matrix.shape[0]) for r in program.rows])
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data.astype(np.float64)
    model.integrality_ = [highspy.HighsVarType.kInteger] * count
    highs.passModel(model)
    return highs


def _run(highs: Any, control: Control, result: Result) -> None:
    """Fill ``result`` as HiGHS goes, since it can be slow to notice that it should stop."""
    abandoned, finished = threading.Event(), threading.Event()

    def on_pause(event: Any) -> None:
        result.bound = event.data_out.mip_dual_bound
        event.interrupt(abandoned.is_set())

    def on_solution(event: Any) -> None:
        result.values = np.array(event.data_out.mip_solution)

    def work() -> None:
        try:
            highs.run()
            _read(highs, result)
        finally:
            finished.set()

    highs.cbMipInterrupt.subscribe(on_pause)
    highs.cbMipImprovingSolution.subscribe(on_solution)
    threading.Thread(target=work, name="geoplan-highs").start()
    try:
        while not (finished.wait(_POLL_SECONDS) or control.expired):
            pass
    finally:
        abandoned.set()
    finished.wait(_GRACE_SECONDS)


def _read(highs: Any, result: Result) -> None:
    from highspy import HighsModelStatus as Status

    status, solution = highs.getModelStatus(), highs.getSolution()
    stopped = (Status.kTimeLimit, Status.kSolutionLimit, Status.kInterrupt, Status.kObjectiveTarget)
    if status == Status.kInfeasible:
        result.bound = math.inf
    elif status == Status.kOptimal or status in stopped:
        result.bound = highs.getInfo().mip_dual_bound
        if solution.value_valid:
            result.values = np.array(solution.col_value)
    else:
        result.bound = -math.inf
