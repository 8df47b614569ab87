"""summary.json, and the archive from which a plan reopens. docs/saved-plans.md states the format."""

import json
import lzma
import struct
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow

from geoplan._util.json_values import plain, tagged, untagged
from geoplan.errors import InputError
from geoplan.record import Change, PlanRecord, WhatIf
from geoplan.storage.frames import frame_from_bytes, frame_to_bytes

FORMAT_VERSION = 2
SUMMARY = "summary.json"
ARCHIVE = "plan.geoplan"
PLAN_FILES = (
    *("report.html", "map.html", "sites.csv", "assignments.csv", "unserved.csv", "plan.gpkg", "plan.xlsx"),
    *(SUMMARY, ARCHIVE),
)

_FIGURES = ("objective", "lower_bound", "served_weight", "unserved_weight")
_VALUES = (*_FIGURES, "settings", "warnings", "details")
_TABLES = ("sites", "assignments", "unserved", "candidates", "streets", "alternatives")
# Format 2 added these. A plan of format 1 has none of them, and gets the record's defaults.
_LATER_VALUES = ("components", "within_weight", "ferry_weight", "won_today", "change")
_OPTIONAL_TABLES = ("closed", "supply_legs", "competitors", "search_areas", "rounds", "basemap")
_WHAT_IF_TABLES = tuple(f"what_if_{name}" for name in WhatIf._fields)
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError),
    *(lzma.LZMAError, struct.error, zipfile.BadZipFile, zlib.error, pyarrow.ArrowException),
)


def plan_summary(record: PlanRecord) -> dict[str, Any]:
    optional = {
        "within_weight": record.within_weight,
        "ferry_weight": record.ferry_weight or None,
        "won_today": record.won_today,
        "change": record.change and record.change._asdict(),
        "rounds": _rounds_summary(record) if record.settings.get("van") else None,
    }
    summary: dict[str, Any] = plain(
        {
            "format_version": FORMAT_VERSION,
            "objective": record.objective,
            "lower_bound": record.lower_bound,
            "gap": record.gap,
            "sites": record.sites["id"].tolist(),
            "served_weight": record.served_weight,
            "unserved_weight": record.unserved_weight,
            "costs": record.costs.to_dict(),
            "site_costs": [
                {"site": site, **costs}
                for site, costs in zip(record.sites["id"], record.site_costs.to_dict("records"), strict=True)
            ],
            **{name: value for name, value in optional.items() if value is not None},
            "settings": record.settings,
            "warnings": record.warnings,
        }
    )
    return summary


def _rounds_summary(record: PlanRecord) -> dict[str, Any]:
    transport = {"estimated": record.costs["transport"]}
    if record.rounds is not None:
        transport["routed"] = record.routed_cost
    return {how: {"transport": cost, "vans": record.vans[how].tolist()} for how, cost in transport.items()}


def write_summary(summary: Mapping[str, Any], folder: Path) -> None:
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="ascii")


def write_archive(record: PlanRecord, folder: Path) -> None:
    contents: dict[str, Any] = {name: tagged(getattr(record, name)) for name in (*_VALUES, *_LATER_VALUES)}
    contents |= {"format_version": FORMAT_VERSION, "columns": {}}
    tables = {name: getattr(record, name) for name in (*_TABLES, *_OPTIONAL_TABLES)}
    tables = {name: table for name, table in tables.items() if table is not None}
    tables |= zip(_WHAT_IF_TABLES, record.what_if or (), strict=False)
    with zipfile.ZipFile(folder / ARCHIVE, "w") as archive:
        for name, table in tables.items():
            parquet, contents["columns"][name] = frame_to_bytes(table)
            archive.writestr(zipfile.ZipInfo(f"{name}.parquet"), parquet)
        archive.writestr(zipfile.ZipInfo("plan.json"), json.dumps(contents, allow_nan=False))


def read_plan(folder: Path) -> PlanRecord:
    """Read it all at once, so that the plan outlives the folder and damage shows here."""
    summary = _read_summary(folder)
    if not (folder / ARCHIVE).is_file():
        raise InputError(
            f"{folder} has no {ARCHIVE}, from which a plan reopens. Copy the whole folder, or save again."
        )
    try:
        record = _read_archive(folder / ARCHIVE)
        saved = plan_summary(record)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{folder / ARCHIVE} is damaged ({error}). Restore it, or save the plan again."
        ) from error
    if differing := [name for name in (*_FIGURES, "sites") if summary.get(name) != saved[name]]:
        raise InputError(
            f"{SUMMARY} and {ARCHIVE} in {folder} disagree on {', '.join(differing)}: one was edited, or "
            "they come from different runs. Restore the folder, or save the plan again."
        )
    return record


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    if not path.is_file():
        cause = f"it has no {SUMMARY}" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a saved plan: {cause}. Give the folder that `save` or --out wrote."
        )
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or save the plan again.") from error
    _check_version(summary, path)
    return summary


def _check_version(contents: Any, path: Path) -> None:
    version = contents.get("format_version") if isinstance(contents, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no valid format_version: it is damaged, or geoplan did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer geoplan; this one reads up to version "
            f"{FORMAT_VERSION}. Upgrade geoplan to open it."
        )


def _read_archive(path: Path) -> PlanRecord:
    with zipfile.ZipFile(path) as archive:
        contents = json.loads(archive.read("plan.json"))
        _check_version(contents, path)
        optional = (*_OPTIONAL_TABLES, *_WHAT_IF_TABLES)
        tables = {
            name: frame_from_bytes(archive.read(f"{name}.parquet"), contents["columns"][name])
            for name in (*_TABLES, *(name for name in optional if name in contents["columns"]))
        }
    names = _VALUES if contents["format_version"] == 1 else (*_VALUES, *_LATER_VALUES)
    values = {name: untagged(contents[name]) for name in names}
    if values.get("change") is not None:
        values["change"] = Change(*values["change"])
    if _WHAT_IF_TABLES[0] in tables:
        values["what_if"] = WhatIf(*map(tables.pop, _WHAT_IF_TABLES))
    return PlanRecord(**values, **tables)
