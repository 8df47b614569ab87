"""The files for people, written into a folder that the caller then moves into place."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from geoplan.record import ComparisonRecord, PlanRecord, SweepRecord
from geoplan.report.export.geopackage import write_geopackage
from geoplan.report.export.plain_columns import plain_columns, with_coordinates, write_csv
from geoplan.report.export.workbook import (
    write_comparison_workbook,
    write_plan_workbook,
    write_sweep_workbook,
)
from geoplan.report.html.pages import comparison_page, plan_page, sweep_page
from geoplan.report.maps.folium_map import scene_map
from geoplan.report.maps.scene import scene_of


def write_plan(record: PlanRecord, folder: Path) -> None:
    """report.html, map.html, sites.csv, assignments.csv, unserved.csv, plan.xlsx and plan.gpkg."""
    scene = scene_of(record)
    frames = {"sites": record.sites, "assignments": record.assignments, "unserved": record.unserved}
    tables = {name: with_coordinates(frame) for name, frame in frames.items()}
    # GEOS and GDAL release the interpreter, so the GeoPackage is made while the rest is.
    with ThreadPoolExecutor(1) as background:
        geopackage = background.submit(write_geopackage, scene, folder / "plan.gpkg")
        (folder / "report.html").write_text(plan_page(scene), encoding="utf-8")
        (folder / "map.html").write_text(scene_map(scene).get_root().render(), encoding="utf-8")
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
        write_plan_workbook(record, tables, folder / "plan.xlsx")
        geopackage.result()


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


def _all_sites(plans: Mapping[Any, PlanRecord], key: str) -> pd.DataFrame:
    """The sites of every plan, after a first column that says of which."""
    sites = {name: with_coordinates(plan.sites).astype(object) for name, plan in plans.items()}
    stacked = pd.concat(sites).droplevel(1)
    stacked.insert(0, key, stacked.index, allow_duplicates=True)
    return plain_columns(stacked)
