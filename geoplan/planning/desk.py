"""How a study answers each kind of question: pose it, run the engine, and cost the answer as a plan."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from geoplan.arrays import Indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.request import Request, whole_number
from geoplan.engine.solve import evaluate, solve
from geoplan.engine.sweep import Reply, sweep
from geoplan.engine.workers import check_executor
from geoplan.errors import GeoplanError, GeoplanWarning, InfeasibleError, InputError
from geoplan.files import input_files
from geoplan.ingest.placement import with_sites
from geoplan.plan import Plan
from geoplan.planning.costing import plan_record
from geoplan.planning.lookup import SiteLookup
from geoplan.planning.model import Model
from geoplan.planning.question import Posed, Question
from geoplan.progress import Update, stage
from geoplan.sweep import Sweep

_INTERRUPTED = "The sweep was interrupted before this k."
_BEST_SO_FAR = "The search was interrupted. This is the best that it had found, and the bound still holds."
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


@dataclass(frozen=True, eq=False)
class Desk:
    """A study's model, with the settings and input files that each of its plans records."""

    model: Model
    settings: Mapping[str, Any]
    inputs: tuple[Path, ...]

    def with_required(self, question: Question) -> tuple["Desk", Question]:
        """Where ``required`` is a table, a desk that has its sites among the candidates, and their ids."""
        if not self._is_table(question.required):
            return self, question
        desk, question, positions = self._including(question.required, question, "required_table")
        return desk, replace(question, required=desk.model.placement.candidates.frame["id"].iloc[positions])

    def solve(self, question: Question, k: Any, executor: Any) -> Plan:
        check_executor(executor)
        with stage("Choosing sites") as update:
            control, posed = question.control(update), Posed(self.model, question)
            request = posed.request(k)
            with control.catching_interrupt():
                answer = self._search(question, request, control, executor)
                if control.interrupted.is_set():
                    posed.notes.append(_BEST_SO_FAR)
                plan = self._plan(posed, request, answer, task="solve")
        warn(self._news([plan]))
        return plan

    def evaluate(self, question: Question, sites: Any) -> Plan:
        if self._is_table(sites):
            desk, question, positions = self._including(sites, question, "sites")
        else:
            desk, positions = self, self._listed(sites)
        with stage("Costing the given sites") as update:
            model, control = desk.model, question.control(update)
            model.check_memory(control.memory)
            posed = Posed(model, question, positions)
            request = posed.request(None if question.goal == "fewest" else len(positions))
            with control.catching_interrupt():
                answer = evaluate(model.road_costs, model.weights, request, positions, control)
            given = desk.settings.get("sites", posed.settings()["required"])
            plan = desk._plan(posed, request, answer, task="evaluate", sites=given, required=[])
        warn(desk._news([plan]))
        return plan

    def sweep(self, question: Question, ks: Any, executor: Any) -> Sweep:
        check_executor(executor)
        if question.goal == "fewest":
            raise InputError(
                "goal='fewest' chooses the number of sites itself: use solve, or goal='coverage'."
            )
        with stage("Sweeping") as update:
            headed = _Headed(update)
            control, posed = question.control(headed), Posed(self.model, question)
            requests, refusals = _requests(posed, _counts(ks, len(self.model.placement.candidates.frame)))
            with control.catching_interrupt():
                replies = self._replies(question, list(requests.values()), control, executor, headed.start)
            if control.interrupted.is_set():
                posed.notes.append(_BEST_SO_FAR)
            plans, notes = {}, {k: str(refusal) for k, refusal in refusals.items()}
            for (k, request), reply in zip(requests.items(), replies, strict=True):
                if isinstance(reply, Answer):
                    update(f"costing the plan for k = {k}")
                    plans[k] = self._plan(posed, request, reply, task="sweep")
                else:
                    notes[k] = str(reply or _INTERRUPTED)
            if not plans:
                raise _last_refusal([*refusals.values(), *replies])
        warn(self._news(plans.values()))
        return Sweep(plans, notes)

    def _search(self, question: Question, request: Request, control: Control, executor: Any) -> Answer:
        model = self.model
        plain = request.goal == "cost" and request.capacity is None and request.max_travel is None
        costs = model.costs(control, one_search=plain)
        if question.method == "auto":
            return solve(costs, model.weights, request, control)
        from geoplan.planning.schemes import solve_by_scheme

        return solve_by_scheme(
            question.method,
            roads=model.roads,
            placement=model.placement,
            metric=model.metric,
            direction=model.direction,
            costs=costs,
            weights=model.weights,
            request=request,
            control=control,
            epsilon=question.epsilon,
            executor=executor,
            cache=model.scheme_cache,
        )

    def _replies(
        self,
        question: Question,
        requests: list[Request],
        control: Control,
        executor: Any,
        announce: Callable[[str], None],
    ) -> list[Reply | None]:
        model = self.model
        if not requests:
            return []
        if question.method == "auto":
            costs = model.costs(control)
            return sweep(
                model.road_costs,
                costs,
                model.weights,
                requests,
                control,
                executor=executor,
                announce=announce,
            )
        # A scheme takes no warm start, and spreads its own regions over the executor.
        replies: list[Reply | None] = [None] * len(requests)
        for position, request in enumerate(requests):
            if position and control.interrupted.is_set():
                break
            announce(f"k = {request.k}")
            step = replace(
                control.for_step(share_of_time=1 / (len(requests) - position)), report=control.report
            )
            replies[position] = self._search(question, request, step, executor)
        return replies

    def _is_table(self, sites: Any) -> bool:
        """One string may be meant as a path or as an id, and either may be mistyped."""
        if not isinstance(sites, str):
            return isinstance(sites, pd.DataFrame | os.PathLike)
        like_a_path = bool(input_files(sites)) or Path(sites).suffix[1:2].isalpha()
        return like_a_path and SiteLookup(self.model.placement).find(sites) is None

    def _including(self, table: Any, question: Question, setting: str) -> tuple["Desk", Question, Indices]:
        """A desk with the table's sites among its candidates, the question for it, and their positions."""
        model, lookup = self.model, SiteLookup(self.model.placement)
        placement, positions = with_sites(model.placement, model.roads, table)
        warn(placement.notes[len(model.placement.notes) :])
        files = input_files(table)
        settings = {**self.settings, setting: Path(table).name} if files else self.settings
        desk = Desk(replace(model, placement=placement), settings, self.inputs + files)
        # The candidates' order changes, so values that rely on it are tied to ids first.
        by_id = {name: lookup.by_id(name, getattr(question, name)) for name in ("opening_cost", "capacity")}
        return desk, replace(question, **by_id), positions

    def _listed(self, sites: Any) -> Indices:
        lookup = SiteLookup(self.model.placement)
        positions = lookup.positions("sites", sites)
        if not positions.size:
            raise InputError(
                "sites is empty. Give the ids of one or more candidates, or a table of locations."
            )
        lookup.refuse_repeats("sites", positions)
        return positions

    def _plan(self, posed: Posed, request: Request, answer: Answer, *, task: str, **more: Any) -> Plan:
        settings = {"task": task, **self.settings, "k": request.k, **posed.settings(), **more}
        notes = (*self.model.roads._notes, *self.model.placement.notes, *posed.notes)
        return Plan(plan_record(self.model, request, answer, settings, notes), self.inputs)

    def _news(self, plans: Iterable[Plan]) -> list[str]:
        """The plans' warnings, but for those given when the study was set up."""
        old = {*self.model.roads._notes, *self.model.placement.notes}
        notes = (note for plan in plans for note in plan._record.warnings if note not in old)
        return list(dict.fromkeys(notes))


class _Headed:
    """Progress of a sweep: which k, then how its search is going."""

    def __init__(self, update: Update) -> None:
        self._update, self._heading = update, ""

    def start(self, heading: str) -> None:
        self._heading = heading
        self._update(heading)

    def __call__(self, detail: str) -> None:
        self._update(f"{self._heading}, {detail}")


def warn(notes: Iterable[str]) -> None:
    """Warn in the name of the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, GeoplanWarning, stacklevel=level)


def _counts(ks: Any, site_count: int) -> list[int]:
    if isinstance(ks, str) or not isinstance(ks, Iterable):
        raise InputError(f"sweep needs the numbers of sites to try, such as range(1, 13), not {ks!r}.")
    # More distinct numbers than candidates are refused anyway, so an endless range need not be read.
    counts = sorted({whole_number("k", k, least=1) for k in islice(ks, 10 * site_count + 1000)})
    if not counts:
        raise InputError("sweep needs at least one number of sites to try, such as range(1, 13).")
    return counts


def _requests(posed: Posed, counts: list[int]) -> tuple[dict[int, Request], dict[int, GeoplanError]]:
    """A k below the number of required sites gets a note in its row, and does not end the sweep."""
    requests, refusals = {}, dict[int, GeoplanError]()
    # The largest first, so that a range that is too long is refused before any work.
    for k in reversed(counts):
        try:
            requests[k] = posed.request(k)
        except InfeasibleError as refusal:
            refusals[k] = refusal
    return dict(sorted(requests.items())), dict(sorted(refusals.items()))


def _last_refusal(replies: list[Reply | None]) -> BaseException:
    """Why the largest k has no plan; an interruption if none got that far."""
    refusals = [reply for reply in replies if isinstance(reply, GeoplanError)]
    return refusals[-1] if refusals and replies[-1] is not None else KeyboardInterrupt()
