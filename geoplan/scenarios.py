"""Plans for several futures, and the one plan that does best over all of them."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import shapely

from geoplan._util.checks import number
from geoplan._util.json_values import plain
from geoplan.engine.request import Names
from geoplan.errors import InputError, warn
from geoplan.plan import Plan, Result
from geoplan.planning.lookup import check_names
from geoplan.planning.stressing import ROBUST, Stressed, in_scenario, stress_plans
from geoplan.record import StressRecord
from geoplan.storage.results import save_result
from geoplan.study import Study

if TYPE_CHECKING:
    from rich.console import RenderableType

# In degrees: about 100 m.
_SAME_LOT = 1e-3


class Robust(NamedTuple):
    """The ids of the sites with the least expected objective, that objective, and the proof."""

    sites: list[Any]
    objective: float
    lower_bound: float
    gap: float


class Stress(Result):
    """Each scenario's best plan and the robust plan, from ``geoplan.stress``."""

    _record: StressRecord
    _plans: dict[str, Plan]
    _robust_plans: dict[str, Plan]

    def __init__(self, found: Stressed, probabilities: Mapping[str, float]) -> None:
        plans, robust = (
            {name: Plan(costing.record, costing) for name, costing in costings.items()}
            for costings in (found.best, found.robust)
        )
        objective = math.fsum(chance * robust[name].objective for name, chance in probabilities.items())
        record = StressRecord(
            plans={name: plan._record for name, plan in plans.items()},
            robust_plans={name: plan._record for name, plan in robust.items()},
            probabilities=dict(probabilities),
            objective=objective,
            lower_bound=min(found.lower_bound, objective),
            table=found.table,
            regret=found.table - found.table.min(),
        )
        vars(self).update(_record=record, _plans=plans, _robust_plans=robust)

    @property
    def plans(self) -> dict[str, Plan]:
        """Each scenario's best plan, by its name."""
        return dict(self._plans)

    @property
    def robust(self) -> Robust:
        """``sites``, ``objective``, ``lower_bound`` and ``gap`` of the least expected objective."""
        objective, bound = self._record.objective, self._record.lower_bound
        gap = (objective - bound) / objective if objective > 0 else 0.0
        return Robust(self._first.sites["id"].tolist(), objective, bound, gap)

    @property
    def table(self) -> pd.DataFrame:
        """The objective of each plan (rows) in each scenario (columns); ``inf`` where it cannot serve one."""
        return self._record.table.copy()

    @property
    def regret(self) -> pd.DataFrame:
        """``table``, less the best of each column."""
        return self._record.regret.copy()

    @property
    def _first(self) -> Plan:
        return next(iter(self._robust_plans.values()))

    def summary(self) -> dict[str, Any]:
        """What ``summary.json`` holds: the robust sites in the first scenario, and the rest as "stress"."""
        record = self._record
        stress = {
            "robust": self.robust._asdict(),
            "probabilities": record.probabilities,
            "sites": {name: plan.sites["id"].tolist() for name, plan in record.plans.items()},
            "table": record.table.to_dict("index"),
            "regret": record.regret.to_dict("index"),
        }
        return self._first.summary() | {"stress": plain(stress)}

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report and tables, and the files of the robust sites in the first scenario."""
        from geoplan.report.folder import write_stress

        first, robust_plans = self._first._complete(), self._record.robust_plans
        record = replace(self._record, robust_plans={**robust_plans, next(iter(robust_plans)): first})
        inputs = [path for plan in self._plans.values() for path in plan._inputs]
        return save_result(folder, first, self.summary(), inputs, partial(write_stress, record))

    def __repr__(self) -> str:
        robust = self.robust
        return (
            f"<Stress: {len(self._plans)} scenarios, robust objective {robust.objective:,.10g}, "
            f"gap {robust.gap:.3%}>"
        )

    def __rich__(self) -> "RenderableType":
        from geoplan.report.terminal import stress_view

        return stress_view(self._record)

    def _repr_html_(self) -> str:
        from geoplan.report.html.notebook import stress_html

        return stress_html(self._record)


def stress(
    studies: Mapping[Any, Study],
    probabilities: Mapping[Any, float] | Iterable[float] | None = None,
    **question: Any,
) -> Stress:
    """Find each scenario's best plan, and the one plan with the least expected cost, with its proof.

    Parameters
    ----------
    studies
        The scenarios by name, usually made by ``study.replace``. They must have the same candidates.
    probabilities
        By name or in order, summing to 1; equal by default.
    question
        The arguments of ``Study.solve``. ``time_limit`` is for the whole, and an ``executor`` takes the
        scenarios' own plans.
    """
    named = _with_same_candidates(_named(studies))
    chances = _probabilities(list(named), probabilities)
    defaults = {name: each.default for name, each in list(signature(Study.solve).parameters.items())[1:]}
    check_names(question, list(defaults), "stress")
    arguments, questions = defaults | question, {}
    if arguments["method"] != "auto":
        raise InputError(f"stress does not take method={arguments['method']!r}. Use method='auto'.")
    for name, study in named.items():
        with in_scenario(name):
            questions[name] = study._question(arguments)
    found = stress_plans(questions, chances, arguments["k"], arguments["executor"])
    for name, costing in found.best.items():
        news = [note for note in costing.record.warnings if note not in named[name]._notes]
        warn(f"In the scenario {name!r}: {note}" for note in news)
    if short := [repr(name) for name in named if math.isinf(found.table.loc[ROBUST, name])]:
        warn(
            [
                f"No one plan serves all the demand of every scenario. The robust plan leaves some "
                f"unserved in {', '.join(short)}, and its expected cost counts only what is served."
            ]
        )
    return Stress(found, chances)


def _named(studies: Any) -> dict[str, Study]:
    usage = (
        'stress needs studies by name, such as stress({"now": study, "more": study.replace(scale=2)}, k=5)'
    )
    if not isinstance(studies, Mapping) or not studies:
        raise InputError(f"{usage}.")
    named = {str(name): study for name, study in studies.items()}
    if len(named) < len(studies) or ROBUST in named:
        raise InputError(
            f"Give each scenario a name of its own, other than {ROBUST!r}, which is the robust plan's."
        )
    for name, study in named.items():
        if not isinstance(study, Study):
            raise InputError(f"{usage}, but the scenario {name!r} is of type {type(study).__name__}.")
    first, *others = named
    for name in others:
        for key in ("metric", "currency", "period"):
            if (then := named[first]._settings[key]) != (now := named[name]._settings[key]):
                raise InputError(
                    f"The scenarios {first!r} and {name!r} differ in {key} ({then} and {now}), so their "
                    "costs cannot be added up. Give them the same."
                )
    return named


def _with_same_candidates(named: dict[str, Study]) -> dict[str, Study]:
    """In the first scenario's order. Junctions that "auto" picked on its roads serve for the others too."""
    (first_name, first), *others = named.items()
    lots = first.candidates
    ids = lots["id"].astype(str)
    for name, study in others:
        own = study.candidates.set_index(study.candidates["id"].astype(str).to_numpy())
        if not ids.equals(own["id"].astype(str).reset_index(drop=True)):
            drawn = {first._settings["candidates"], study._settings["candidates"]} in ({"auto"}, {"all"})
            if drawn or set(ids) == set(own.index):
                table = (lots if drawn else own.loc[ids]).drop(columns="snap_m")
                with in_scenario(name):
                    named[name] = study = study.replace(candidates=table.reset_index(drop=True))
                own = study.candidates.set_index(study.candidates["id"].astype(str).to_numpy())
        differing = sorted(set(ids) ^ set(own.index))
        if not differing:
            apart = shapely.distance(lots.geometry.to_numpy(), own.geometry.loc[ids].to_numpy()) > _SAME_LOT
            differing = list(ids[apart | (ids != own.index)])
        if differing:
            raise InputError(
                f"The scenarios {first_name!r} and {name!r} have different candidates "
                f"({Names(differing).of_sites(range(len(differing)))}). Give each the same candidates "
                "and today; to bar a site in one scenario, set its status to excluded there."
            )
    return named


def _probabilities(names: list[str], given: Any) -> dict[str, float]:
    if given is None:
        return dict.fromkeys(names, 1 / len(names))
    if isinstance(given, Mapping | pd.Series):
        by_name = {str(name): value for name, value in given.items()}
        if odd := [name for name in [*by_name, *names] if (name in by_name) != (name in names)]:
            fault = "has no value for the scenario" if odd[0] in names else "names an unknown scenario,"
            raise InputError(
                f"probabilities {fault} {odd[0]!r}. Give one for each of {', '.join(map(repr, names))}."
            )
        given = [by_name[name] for name in names]
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(values) != len(names):
        raise InputError(
            f"probabilities needs a number for each of the scenarios {', '.join(map(repr, names))}."
        )
    chances = {
        name: number(f"In probabilities, the probability of the scenario {name!r}", value)
        for name, value in zip(names, values, strict=True)
    }
    if not math.isclose(total := math.fsum(chances.values()), 1, abs_tol=1e-6):
        listed = ", ".join(f"{name!r}: {chance:g}" for name, chance in chances.items())
        raise InputError(
            f"probabilities must sum to 1, but those of the scenarios ({listed}) sum to {total:g}."
        )
    return chances
