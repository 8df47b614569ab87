"""The files for people, written into a folder that the caller then moves into place."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoplan.record import ComparisonRecord, PlanRecord, StressRecord, SweepRecord
from geoplan.report.content.stress_summary import robust_plan
from geoplan.report.export.geopackage import write_geopackage
from geoplan.report.export.plain_columns import plain_columns, with_coordinates, write_csv
from geoplan.report.export.workbook import (
    write_comparison_workbook,
    write_plan_workbook,
    write_stress_workbook,
    write_sweep_workbook,
)
from geoplan.report.html.pages import comparison_page, map_page, plan_page, stress_page, sweep_page
from geoplan.report.maps.page_maps import page_map
from geoplan.report.maps.scene import can_map, scene_of


def write_plan(record: PlanRecord, folder: Path) -> None:
    """report.html, plan.xlsx and a CSV file for each table; with coordinates, map.html and plan.gpkg."""
    tables = _tables(record)
    # Arrow and zlib release the interpreter, so the tables are written while the rest is. GDAL holds it.
    with ThreadPoolExecutor(1) as background:
        jobs = [background.submit(write_csv, table, folder / f"{name}.csv") for name, table in tables.items()]
        jobs.append(background.submit(write_plan_workbook, record, tables, folder / "plan.xlsx"))
        drawn = page_map(scene_of(record)) if can_map(record) else None
        (folder / "report.html").write_text(plan_page(record, drawn), encoding="utf-8")
        if drawn:
            (folder / "map.html").write_text(map_page(drawn), encoding="utf-8")
            write_geopackage(drawn.scene, folder / "plan.gpkg")
        for job in jobs:
            job.result()


def _tables(record: PlanRecord) -> dict[str, pd.DataFrame]:
    tables = {name: with_coordinates(getattr(record, name)) for name in ("sites", "assignments", "unserved")}
    if record.change is not None:
        # With the depots that close, the cost of change adds up to the plan's.
        sites = record.sites.assign(
            action=np.where(record.sites["id"].isin(record.change.keep), "keep", "open"),
            change_cost=record.site_costs["change"],
        )
        closed = [] if record.closed is None else [record.closed.assign(action="close")]
        columns = ["id", "name", "action", "change_cost", "geometry"]
        tables["changes"] = with_coordinates(pd.concat([each[columns] for each in (sites, *closed)]))
    if record.rounds is not None:
        tables["rounds"] = plain_columns(record.rounds)
    return tables


def write_sweep(record: SweepRecord, folder: Path) -> None:
    """report.html, sweep.csv and sweep.xlsx."""
    (folder / "report.html").write_text(sweep_page(record), encoding="utf-8")
    table = plain_columns(record.table)
    write_csv(table, folder / "sweep.csv")
    write_sweep_workbook(record, table, _all_sites(record.plans, "k"), folder / "sweep.xlsx")


def write_comparison(record: ComparisonRecord, folder: Path) -> None:
    """report.html, comparison.csv and comparison.xlsx."""
    (folder / "report.html").write_text(comparison_page(record), encoding="utf-8")
    table = plain_columns(record.table.rename_axis("plan").reset_index())
    write_csv(table, folder / "comparison.csv")
    write_comparison_workbook(record, table, _all_sites(record.plans, "plan"), folder / "comparison.xlsx")


def write_stress(record: StressRecord, folder: Path) -> None:
    """report.html, stress.csv and stress.xlsx."""
    (folder / "report.html").write_text(stress_page(record), encoding="utf-8")
    rows = [
        (plan, name, record.probabilities[name], np.isfinite(value), value, record.regret.at[plan, name])
        for plan, values in record.table.iterrows()
        for name, value in values.items()
    ]
    columns = ["plan", "scenario", "probability", "can_serve", "objective", "regret"]
    table = plain_columns(pd.DataFrame(rows, columns=columns))
    write_csv(table, folder / "stress.csv")
    sites = _all_sites({**record.plans, record.table.index[-1]: robust_plan(record)}, "plan")
    write_stress_workbook(record, table, sites, folder / "stress.xlsx")


def _all_sites(plans: Mapping[Any, PlanRecord], key: str) -> pd.DataFrame:
    """The sites of every plan, after a first column that says of which."""
    sites = {name: with_coordinates(plan.sites).astype(object) for name, plan in plans.items()}
    stacked = pd.concat(sites).droplevel(1)
    stacked.insert(0, key, stacked.index, allow_duplicates=True)
    return plain_columns(stacked)
