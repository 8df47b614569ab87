"""A plan: the chosen sites, who serves whom at what cost, and the proof."""

import copy
import io
import os
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import geopandas as gpd
import pandas as pd

from geoplan._util.json_values import plain
from geoplan.errors import InputError
from geoplan.planning.costing import Costing
from geoplan.record import PlanRecord
from geoplan.storage.archive import ARCHIVE, SUMMARY, plan_summary, read_plan
from geoplan.storage.results import folder_path, save_result

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from rich.console import RenderableType


class Result(ABC):
    """Immutable, and printed as the tables that the command shows."""

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed: ask the study another question.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    @abstractmethod
    def __rich__(self) -> "RenderableType": ...

    def __str__(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        Console(file=text, width=110, color_system=None, force_jupyter=False).print(self.__rich__())
        return text.getvalue().rstrip()


class Plan(Result):
    """The answer to one question, from ``Study.solve``, ``Study.evaluate`` or ``load_plan``.

    A plan never changes: each table is handed out as a copy, in longitude and latitude, with the user's own
    ids and columns. ``print(plan)`` shows the cost table.
    """

    _record: PlanRecord
    _costing: Costing | None
    _inputs: tuple[Path, ...]

    def __init__(self, record: PlanRecord, costing: Costing | None = None) -> None:
        inputs = () if costing is None else costing.question.inputs
        vars(self).update(_record=record, _costing=costing, _inputs=inputs)

    def _with(self, *tables: str) -> PlanRecord:
        """The record, once the planning layer has filled in these tables. Each is worked out only once."""
        for name in tables:
            if getattr(self._record, name) is None:
                together = ("streets", "basemap") if name == "streets" else (name,)
                found = {each: getattr(self._costing, each)() for each in together}
                vars(self)["_record"] = replace(self._record, **found)
        return self._record

    def _complete(self) -> PlanRecord:
        record = self._with("streets", "alternatives")
        if record.what_if is None and self._costing is not None:
            vars(self)["_record"] = replace(record, what_if=self._costing.what_if(record))
        return self._record

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a plan returned from another process, carries its tables instead of the study."""
        return {"_record": self._complete(), "_costing": None, "_inputs": self._inputs}

    @property
    def objective(self) -> float:
        """The value of the goal, on the real roads. Lower is better."""
        return self._record.objective

    @property
    def lower_bound(self) -> float:
        """No plan that answers the same question has a lower objective."""
        return self._record.lower_bound

    @property
    def gap(self) -> float:
        """(objective − lower_bound) / objective: the most that a better plan could save, as a share."""
        return self._record.gap

    @property
    def served_weight(self) -> float:
        """The weight in ``assignments``."""
        return self._record.served_weight

    @property
    def unserved_weight(self) -> float:
        """The weight in ``unserved``. With ``served_weight`` it makes up all the demand."""
        return self._record.unserved_weight

    @property
    def sites(self) -> gpd.GeoDataFrame:
        """The open sites, each with its load, utilisation, costs, and mean and worst trip."""
        return self._record.sites.copy()

    @property
    def assignments(self) -> gpd.GeoDataFrame:
        """Served demand: ``id``, ``site``, ``weight``, ``km``, ``minutes``, ``cost``, ``snap_m``.

        ``km`` and ``minutes`` are of the same path, the best by the study's metric. A polygon has one row
        for each of its pieces.
        """
        return self._record.assignments.copy()

    @property
    def unserved(self) -> gpd.GeoDataFrame:
        """Demand that no site serves: ``id``, ``weight``, ``reason``."""
        return self._record.unserved.copy()

    @property
    def costs(self) -> pd.Series:
        """By component. Under ``goal="cost"`` they sum to the objective."""
        return self._record.costs.copy()

    @property
    def details(self) -> dict[str, Any]:
        """The sizes and seconds of the search's stages, and why it stopped. The keys may change."""
        return copy.deepcopy(self._record.details)

    def alternatives(self) -> pd.DataFrame:
        """What it would cost if a lot fell through.

        Returns
        -------
        For each open ``site``, its best ``replacement`` candidates, then a row with none. ``added_cost`` is
        in the objective's unit (``inf`` if the constraints then fail); ``added_unserved`` is weight.
        """
        return self._with("alternatives").alternatives.copy()

    def routes(self, seed: int = 0, *, time_limit: float | None = None) -> gpd.GeoDataFrame:
        """One day's stops, drawn by ``seed`` and routed by PyVRP. Needs a van, and ``geoplan[routes]``.

        The plan's report and files then show the routed cost beside the estimate. The search takes
        at most ``time_limit`` seconds, 60 by default; Ctrl-C also ends it with feasible rounds.

        Returns
        -------
        A row for each round: ``site``, its ``van`` there, ``stops``, ``minutes`` (stops included), ``km``,
        the ids that it ``visits`` in order, and its line along the roads.
        """
        return self._worked_out("rounds", "routes", seed, time_limit)

    def search_areas(self, tolerance: float = 0.01) -> gpd.GeoDataFrame:
        """For each new ``site``, the area within which it may move for at most this share more total cost.

        Each area holds while the other depots stay, at the rent and handling cost of the depot's own lot.
        The plan's map and GeoPackage then show the areas.
        """
        return self._worked_out("search_areas", "search_areas", tolerance)

    def _worked_out(self, table: str, method: str, *arguments: Any) -> gpd.GeoDataFrame:
        """A table that needs the study. A reopened plan has the one that it was saved with."""
        if self._costing is not None:
            found, asked = getattr(self._costing, table)(*arguments), {method: plain(arguments)}
            vars(self)["_record"] = replace(
                self._record, details=self._record.details | asked, **{table: found}
            )
        elif self._record.details.get(method, [None])[0] != arguments[0]:
            raise InputError(
                f"This plan was reopened or copied without its roads, and does not hold that {method}(). "
                f"Call it before saving, or use study.evaluate(plan.sites).{method}()."
            )
        return getattr(self._record, table).copy()

    def summary(self) -> dict[str, Any]:
        """What ``summary.json`` holds: the figures, the sites' ids, the settings and the warnings."""
        return plan_summary(self._record)

    def map(self, *, tiles: str | None = None) -> "folium.Map":
        """A new interactive map to show, save or add to. It needs no network unless ``tiles`` names some."""
        from geoplan.report.maps.folium_map import plan_map

        return plan_map(self._with("streets"), tiles=tiles)

    def plot(self, *, ax: "Axes | None" = None, colour_by: str = "depot") -> "Figure":
        """The map as a Matplotlib figure, with streets coloured by "depot" or by "travel"."""
        from geoplan.report.figures.figure import plan_figure

        return plan_figure(self._with("streets"), ax=ax, colour_by=colour_by)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, map, tables and ``summary.json`` into ``folder``, and return its path.

        The files appear together or not at all. They replace an earlier result; a folder in which they
        would replace an input, or any other file, is refused.
        """
        return save_result(folder, self._complete(), self.summary(), self._inputs)

    def __repr__(self) -> str:
        count = len(self._record.sites)
        return (
            f"<Plan: {count:,} site{'s' * (count != 1)}, objective {self.objective:,.10g}, "
            f"gap {self.gap:.3%}, unserved weight {self.unserved_weight:,.10g}>"
        )

    def __rich__(self) -> "RenderableType":
        from geoplan.report.terminal import plan_view

        return plan_view(self._record)

    def _repr_html_(self) -> str:
        from geoplan.report.html.notebook import plan_html

        return plan_html(self._record)


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Reopen what ``save`` or ``--out`` wrote, in this or any earlier release. The inputs are not needed.

    A sweep's folder gives its cheapest plan, and a comparison's its last.

    Raises
    ------
    InputError
        If the folder is missing, damaged, or from a newer release.
    """
    path = folder_path(folder)
    return Plan(read_plan(path.parent if path.name in (SUMMARY, ARCHIVE) and path.is_file() else path))
