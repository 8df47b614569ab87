"""Plans for several numbers of sites, and what each further site saves."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geoplan._util.checks import ROUNDING
from geoplan._util.json_values import plain
from geoplan.engine.answer import TOO_LONG, UNREACHABLE
from geoplan.plan import Plan, Result
from geoplan.record import PlanRecord, SweepRecord, cost_columns
from geoplan.storage.results import save_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from rich.console import RenderableType

_COLUMNS = [
    *("objective", "lower_bound", "gap"),
    *("mean_travel", "worst_travel", "served_share", "saving", "cheapest", "note"),
]


class Sweep(Result):
    """The answer to "how many sites?", from ``Study.sweep``. ``sweep[5]`` is the plan with 5 sites."""

    _record: SweepRecord
    _plans: dict[int, Plan]

    def __init__(self, plans: Mapping[int, Plan], notes: Mapping[int, str]) -> None:
        records = {k: plan._record for k, plan in plans.items()}
        vars(self).update(
            _plans=dict(plans), _record=SweepRecord(table=_table(records, notes), plans=records)
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each k: costs, proof, service, the ``saving`` per further site, and the ``cheapest``.

        A k that has no plan keeps its row, with the reason in ``note``.
        """
        return self._record.table.copy()

    @property
    def plans(self) -> dict[int, Plan]:
        """The plans by k."""
        return dict(self._plans)

    @property
    def cheapest(self) -> Plan:
        """The plan of lowest objective among those that reach the most demand; of equals, the smallest."""
        table = self._record.table
        return self._plans[table.loc[table["cheapest"], "k"].item()]

    def summary(self) -> dict[str, Any]:
        """What ``summary.json`` holds: the cheapest plan's summary, and the table's rows under "sweep"."""
        sites = {k: record.sites["id"].tolist() for k, record in self._record.plans.items()}
        rows = [row | {"sites": sites.get(row["k"], [])} for row in self._record.table.to_dict("records")]
        return self.cheapest.summary() | {"sweep": plain(rows)}

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Cost against the number of sites, as a Matplotlib figure."""
        from geoplan.report.figures.figure import sweep_figure

        return sweep_figure(self._record, ax=ax)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the sweep's report and tables, and the files of its cheapest plan, as ``Plan.save`` does."""
        from geoplan.report.folder import write_sweep

        best = self.cheapest
        plans = {
            k: best._complete() if plan is best else plan._with("streets") for k, plan in self._plans.items()
        }
        record = replace(self._record, plans=plans)
        return save_result(
            folder, best._complete(), self.summary(), best._inputs, partial(write_sweep, record)
        )

    def __getitem__(self, k: int) -> Plan:
        if k not in self._plans:
            notes = self._record.table.set_index("k")["note"]
            raise KeyError(f"The sweep has no plan for k = {k!r}. {notes.get(k, 'That k was not tried.')}")
        return self._plans[k]

    def __iter__(self) -> Iterator[int]:
        return iter(self._plans)

    def __len__(self) -> int:
        return len(self._plans)

    def __repr__(self) -> str:
        table = self._record.table
        best = table.loc[table["cheapest"], "k"].item()
        return f"<Sweep: k from {table['k'].min()} to {table['k'].max()}, cheapest at {best}>"

    def __rich__(self) -> "RenderableType":
        from geoplan.report.terminal import sweep_view

        return sweep_view(self._record)

    def _repr_html_(self) -> str:
        from geoplan.report.html.notebook import sweep_html

        return sweep_html(self._record)


def _table(records: Mapping[int, PlanRecord], notes: Mapping[int, str]) -> pd.DataFrame:
    rows = [{"k": k, "note": "", **_row(record)} for k, record in records.items()]
    rows += [{"k": k, "note": note} for k, note in notes.items()]
    table = pd.DataFrame(rows, columns=["k", *cost_columns(records.values()), *_COLUMNS]).sort_values(
        "k", ignore_index=True
    )
    planned = table[table["objective"].notna()]
    table["saving"] = 0.0 - planned["objective"].diff() / planned["k"].diff()
    table["cheapest"] = table["k"] == _cheapest(records)
    return table


def _row(record: PlanRecord) -> dict[str, float]:
    whole = record.served_weight + record.unserved_weight
    within = record.served_weight if record.within_weight is None else record.within_weight
    return record.totals() | {
        "objective": record.objective,
        "lower_bound": record.lower_bound,
        "gap": record.gap,
        "served_share": within / whole if whole > 0 else 1.0,
    }


def _cheapest(records: Mapping[int, PlanRecord]) -> int:
    """Leaving an island out makes a plan cheap, so reach comes first unless the objective counts it."""

    def left_out(record: PlanRecord) -> float:
        if record.goal.counts_unserved or record.settings["unserved_penalty"] is not None:
            return 0.0
        return float(
            record.unserved.loc[record.unserved["reason"].isin([UNREACHABLE, TOO_LONG]), "weight"].sum()
        )

    ks = sorted(records)
    for measure in (left_out, lambda record: record.objective):
        values = {k: measure(records[k]) for k in ks}
        ks = [k for k in ks if values[k] <= min(values.values()) * (1 + ROUNDING)]
    return ks[0]
