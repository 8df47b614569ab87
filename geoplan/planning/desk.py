"""How a study answers each kind of question: pose it, run the engine, and cost the answer as a plan."""

import math
import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from geoplan._util.arrays import Indices
from geoplan._util.files import input_files
from geoplan._util.progress import stage
from geoplan._util.workers import check_executor
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.request import Request
from geoplan.engine.solve import evaluate, solve
from geoplan.engine.sweep import Reply, Watcher, sweep
from geoplan.errors import GeoplanWarning, InputError
from geoplan.ingest.placement import with_sites
from geoplan.plan import Plan
from geoplan.planning.costing import plan_record
from geoplan.planning.lookup import SiteLookup
from geoplan.planning.model import Model
from geoplan.planning.question import Posed, Question
from geoplan.planning.sweeping import SweepPlans
from geoplan.sweep import Sweep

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
            control = control.keeping_back(self.model.seconds_to_conclude)
            with control.catching_interrupt():
                answer = self._search(question, request, control, executor)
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
            posed = Posed(self.model, question)
            gathered = SweepPlans(update, partial(self._plan, posed, task="sweep"))
            control = question.control(gathered.show)
            requests = gathered.requests(posed, ks)
            with control.catching_interrupt():
                replies = self._replies(question, requests, control, executor, gathered)
            plans, notes = gathered.outcome(replies, interrupted=control.interrupted.is_set())
        warn([*self._news(plans.values()), *gathered.cut_short])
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
        self, question: Question, requests: list[Request], control: Control, executor: Any, watcher: Watcher
    ) -> list[Reply | None]:
        model = self.model
        if question.method == "auto":
            roads, costs = model.road_costs, model.costs(control)
            return sweep(roads, costs, model.weights, requests, control, executor=executor, watcher=watcher)
        # A scheme takes no warm start, and spreads its own regions over the executor.
        replies: list[Reply | None] = [None] * len(requests)
        for position, request in enumerate(requests):
            if position and control.expired:
                break
            watcher.announce(f"k = {request.k}")
            step = control.for_step(share_of_time=1 / (len(requests) - position))
            answer = self._search(question, request, replace(step, report=control.report), executor)
            watcher.receive(request, answer)
            replies[position] = answer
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
        lots = placement.candidates
        if lookup.frame["opening_cost"].isna().all() and not lots.frame["opening_cost"].any():
            # A plan without opening costs lists them as 0, which is no reason to ask for the others'.
            unpriced = replace(lots, frame=lots.frame.assign(opening_cost=math.nan))
            placement = replace(placement, candidates=unpriced)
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
        if answer.details.get("stopped") == "interrupted":
            notes += (_BEST_SO_FAR,)
        return Plan(plan_record(self.model, request, answer, settings, notes), self.inputs)

    def _news(self, plans: Iterable[Plan]) -> list[str]:
        """The plans' warnings, but for those given when the study was set up."""
        old = {*self.model.roads._notes, *self.model.placement.notes}
        notes = (note for plan in plans for note in plan._record.warnings if note not in old)
        return list(dict.fromkeys(notes))


def warn(notes: Iterable[str]) -> None:
    """Warn in the name of the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, GeoplanWarning, stacklevel=level)
