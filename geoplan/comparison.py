"""Plans side by side, each against the first."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geoplan._util.json_values import plain
from geoplan._util.text import figure
from geoplan.errors import GeoplanWarning, InputError
from geoplan.plan import Plan, Result, load_plan
from geoplan.record import ComparisonRecord, PlanRecord, cost_columns
from geoplan.storage.results import save_result

if TYPE_CHECKING:
    from rich.console import RenderableType

PlanOrFolder = Plan | str | os.PathLike[str]

_COLUMNS = [
    *("unserved_cost", "saving", "saving_share", "opened", "closed"),
    *(
        "moved_weight",
        "mean_travel",
        "worst_travel",
        "mean_travel_change",
        "served_weight",
        "unserved_weight",
    ),
]
# In degrees: about 100 m, and about 1 m.
_SAME_LOT, _SAME_SPOT = 1e-3, 1e-5


class Comparison(Result):
    """Plans side by side, from ``geoplan.compare``."""

    _record: ComparisonRecord
    _plans: dict[str, Plan]

    def __init__(self, plans: Mapping[str, Plan], notes: Iterable[str] = ()) -> None:
        records = {name: plan._record for name, plan in plans.items()}
        last = next(reversed(records))
        records[last] = replace(records[last], warnings=(*records[last].warnings, *notes))
        table, moves = _tables(records)
        vars(self).update(
            _plans=dict(plans), _record=ComparisonRecord(table=table, moves=moves, plans=records)
        )

    @property
    def table(self) -> pd.DataFrame:
        """For each plan: costs, ``saving``, sites ``opened`` and ``closed``, ``moved_weight``, service."""
        table = self._record.table
        return table.assign(opened=table["opened"].map(list), closed=table["closed"].map(list)).copy()

    @property
    def plans(self) -> dict[str, Plan]:
        """The plans by name."""
        return dict(self._plans)

    def summary(self) -> dict[str, Any]:
        """What ``summary.json`` holds: the last plan's summary, and the table's rows under "comparison"."""
        *_, last = self._record.plans.values()
        return Plan(last).summary() | {
            "comparison": plain(self._record.table.reset_index().to_dict("records"))
        }

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the comparison's report and tables, and the files of its last plan, as ``Plan.save`` does."""
        from geoplan.report.folder import write_comparison

        *_, last = self._plans.values()
        inputs = [path for plan in self._plans.values() for path in plan._inputs]
        *earlier, _ = self._plans.values()
        filled = [*(plan._with("streets") for plan in earlier), last._complete()]
        drawn = {
            name: replace(full, warnings=record.warnings)
            for (name, record), full in zip(self._record.plans.items(), filled, strict=True)
        }
        overview = partial(write_comparison, replace(self._record, plans=drawn))
        return save_result(folder, last._complete(), self.summary(), inputs, overview)

    def __repr__(self) -> str:
        savings = self._record.table["saving"]
        others = ", ".join(f"{name!r} saves {figure(saving)}" for name, saving in savings.iloc[1:].items())
        return f"<Comparison against {savings.index[0]!r}: {others}>"

    def __rich__(self) -> "RenderableType":
        from geoplan.report.terminal import comparison_view

        return comparison_view(self._record)

    def _repr_html_(self) -> str:
        from geoplan.report.html.notebook import comparison_html

        return comparison_html(self._record)


def compare(plans: Mapping[Any, PlanOrFolder] | Iterable[PlanOrFolder]) -> Comparison:
    """Set plans side by side: the saving, sites opened and closed, demand that changes depot, and service.

    Parameters
    ----------
    plans
        Two or more plans, or the folders of saved ones, by name or as a list. The first is the baseline.
        ``study.today`` is costed on the terms of the study's other plan, so that the saving is like for like.

    Warns
    -----
    GeoplanWarning
        If the plans differ in demand, prices or the demand that they serve, which then explains part of the
        saving.
    """
    named = _on_equal_terms(_named(plans))
    (base_name, base), *others = named.items()
    notes = [
        note for name, plan in others for note in _differences(base_name, base._record, name, plan._record)
    ]
    for note in notes:
        warnings.warn(note, GeoplanWarning, stacklevel=2)
    return Comparison(named, notes)


def _named(plans: Any) -> dict[str, Plan]:
    usage = 'compare needs two or more plans, such as compare({"today": today, "new": plan})'
    if isinstance(plans, str | Plan) or not isinstance(plans, Iterable):
        raise InputError(f"{usage}.")
    pairs = (
        plans.items() if isinstance(plans, Mapping) else ((f"plan {n}", p) for n, p in enumerate(plans, 1))
    )
    named = {}
    for name, plan in pairs:
        if not isinstance(plan, Plan | str | os.PathLike):
            raise InputError(f"{usage}, but '{name}' is of type {type(plan).__name__}.")
        if str(name) in named:
            raise InputError(f"Two of the plans are named '{name}'. Give each its own name.")
        named[str(name)] = plan if isinstance(plan, Plan) else load_plan(plan)
    if len(named) < 2:
        raise InputError(f"{usage}.")
    return named


def _on_equal_terms(named: dict[str, Plan]) -> dict[str, Plan]:
    """``study.today`` knows no question's rents or handling costs, which the study's other plans pay."""
    costings = [costing for plan in named.values() if (costing := plan._costing) and costing.today]
    for name, plan in list(named.items()):
        if (own := plan._costing) and own.stands_for_today:
            others = [
                each.today
                for each in costings
                if each is not own and each.question.of_study is own.question.of_study
            ]
            if others and (today := others[-1]):
                named[name] = Plan(today.record, today)
    return named


def _differences(base_name: str, base: PlanRecord, name: str, plan: PlanRecord) -> list[str]:
    both = f"'{base_name}' and '{name}'"
    differing = {
        key: f"{both} differ in {key} ({base.settings.get(key)} and {plan.settings.get(key)})"
        for key in ("metric", "currency", "period", "rate", "direction", "supply_rate", "van")
        if base.settings.get(key) != plan.settings.get(key)
    }
    for key in ("metric", "currency", "period"):
        if key in differing and base.settings.get(key) and plan.settings.get(key):
            raise InputError(
                f"{differing[key]}, so their costs are in different units. Cost both sets of sites in one "
                "study, with study.evaluate(plan.sites)."
            )
    causes = [differing[key] for key in ("rate", "direction", "supply_rate", "van") if key in differing]
    wholes = [record.served_weight + record.unserved_weight for record in (base, plan)]
    prices = _penalty(base), _penalty(plan)
    both_pay_or_should = None not in prices or (base.unserved_weight > 0 and plan.unserved_weight > 0)
    if prices[0] != prices[1] and both_pay_or_should:
        first, second = ("none" if price is None else figure(price) for price in prices)
        causes.append(f"{both} differ in unserved_penalty ({first} and {second})")
    serving_less = min(base, plan, key=lambda record: record.served_weight)
    if not math.isclose(*wholes):
        causes.append(
            f"{both} have different demand (a weight of {figure(wholes[0])} and {figure(wholes[1])})"
        )
    elif not math.isclose(base.served_weight, plan.served_weight) and _penalty(serving_less) is None:
        served = f"{figure(base.served_weight)} and {figure(plan.served_weight)}"
        causes.append(f"{both} serve different amounts (a weight of {served}), and unserved demand is free")
    for part in ("opening", "supply", "handling"):
        if bool(base.costs[part]) != bool(plan.costs[part]):
            causes.append(f"Only one of {both} has {part} costs")
    return [f"{cause}, so the saving is not like for like." for cause in causes]


def _penalty(record: PlanRecord) -> float | None:
    return record.settings.get("unserved_penalty")


def _tables(records: Mapping[str, PlanRecord]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ``table`` and the ``moves`` of a ``ComparisonRecord``."""
    base = next(iter(records.values()))
    before = _demand(base)
    moves = {name: _moves(before, record) for name, record in list(records.items())[1:]}
    rows = [
        {"sites": len(record.sites), **record.totals(), **_changes(base, record, moves.get(name))}
        | {"served_weight": record.served_weight, "unserved_weight": record.unserved_weight}
        for name, record in records.items()
    ]
    table = pd.DataFrame(rows, index=pd.Index(list(records), name="plan"))
    table["unserved_cost"] = [record.costs["unserved"] for record in records.values()]
    cost = (table["total_cost"] + table["unserved_cost"]).to_numpy()
    table["saving"] = cost[0] - cost
    table["saving_share"] = table["saving"] / cost[0] if cost[0] > 0 else np.nan
    table["mean_travel_change"] = table["mean_travel"] - table["mean_travel"].iloc[0]
    return table[["sites", *cost_columns(records.values()), *_COLUMNS]], pd.concat(
        moves, names=["plan"]
    ).reset_index("plan").drop(columns=["row", "row_before"])


def _moves(before: pd.DataFrame, plan: PlanRecord) -> pd.DataFrame:
    key = ["id", "x", "y", "repeat"]
    moves = _demand(plan).merge(before.drop(columns="weight"), on=key, suffixes=("", "_before"))
    return moves.drop(columns=["id", "repeat"])


def _changes(base: PlanRecord, plan: PlanRecord, moves: pd.DataFrame | None) -> dict[str, Any]:
    kept, moved = _same_sites(base, plan), 0.0
    if moves is not None:
        served = moves[(moves["row"] >= 0) & (moves["row_before"] >= 0)]
        moved = served.loc[served["row"].map(kept) != served["row_before"], "weight"].sum()
    return {
        "opened": plan.sites["id"].drop(index=list(kept)).tolist(),
        "closed": base.sites["id"].drop(index=list(kept.values())).tolist(),
        "moved_weight": float(moved),
    }


def _same_sites(base: PlanRecord, plan: PlanRecord) -> dict[int, int]:
    """Row in ``plan.sites`` to row in ``base.sites``. Two tables may number different depots alike."""
    old, new = (record.sites.geometry.to_numpy() for record in (base, plan))
    at_new, at_old = shapely.STRtree(old).query(new, "dwithin", distance=_SAME_LOT)
    if (unlocated := shapely.is_missing(np.r_[old, new]) | shapely.is_empty(np.r_[old, new])).any():
        # Sites from a travel table may have only their ids to go by.
        rows, base_rows = np.nonzero(unlocated[len(old) :, None] | unlocated[: len(old)])
        at_new, at_old = np.r_[at_new, rows], np.r_[at_old, base_rows]
    same_id = plan.sites["id"].map(str).to_numpy()[at_new] == base.sites["id"].map(str).to_numpy()[at_old]
    same_spot = shapely.dwithin(new[at_new], old[at_old], _SAME_SPOT)
    kept: dict[int, int] = {}
    for alike in (same_id, same_spot):
        for row, base_row in zip(at_new[alike].tolist(), at_old[alike].tolist(), strict=True):
            if row not in kept and base_row not in kept.values():
                kept[row] = base_row
    return kept


def _demand(record: PlanRecord) -> pd.DataFrame:
    """Every row, under a key that tells the pieces of a polygon and repeated ids apart.

    ``row`` is the position of its site among the plan's, or -1 if it is unserved.
    """
    served, unserved = record.assignments, record.unserved
    parts = [
        pd.DataFrame({"id": rows["id"].astype(str), "x": rows.geometry.x, "y": rows.geometry.y})
        .round(6)
        .assign(weight=rows["weight"])
        for rows in (served, unserved)
        if len(rows)
    ]
    rows, left = pd.concat(parts, ignore_index=True), len(unserved)
    row = np.r_[pd.Index(record.sites["id"]).get_indexer(served["site"]), np.full(left, -1)]
    trips = served["km" if record.settings.get("metric") == "distance" else "minutes"]
    return rows.assign(
        repeat=rows.groupby(["id", "x", "y"], dropna=False).cumcount(),
        row=row,
        site=record.sites["id"].astype(object).array.take(row, allow_fill=True),
        travel=np.r_[trips, np.full(left, np.nan)],
    )
