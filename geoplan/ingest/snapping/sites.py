"""A study's sites: the candidates with today's depots among them, the supply and the competitors."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Indices, Mask, indices
from geoplan._util.checks import number
from geoplan._util.files import input_files
from geoplan._util.text import counted, figure
from geoplan.errors import InputError
from geoplan.ingest.snapping.far_rows import check_candidates, refuse_far
from geoplan.ingest.snapping.inputs import CANDIDATE_WORDS, Reader, keyword
from geoplan.ingest.snapping.joining import find_ids, joined, metres_between, namesakes, renamed
from geoplan.ingest.snapping.rows import Snapped
from geoplan.ingest.tables.crs import LONLAT
from geoplan.ingest.tables.formats.layers import table_from_frame
from geoplan.ingest.tables.headings import heading_for
from geoplan.ingest.tables.locations import find_layout, no_coordinates
from geoplan.ingest.tables.numbers import NumberReader
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import Faults, Table, as_text, is_blank, listed, quoted

# Shares such as 0.333 are rounded, and are scaled to a sum of exactly 1.
_SHARE_ROUNDING = 0.0011
_SAME_POINT_M = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites:
    """Frames hold points in longitude and latitude, and the user's columns.

    Attributes
    ----------
    candidates
        ``id``, ``name``, ``opening_cost`` and ``capacity`` (NaN if not given), ``status`` and ``snap_m``.
    supply, competitors
        The same. The supply also has a ``share``, which is NaN if each depot draws from the nearest.
    today_ids, disallowed_ids
        The candidates that are today's depots, and those that lie outside ``allowed``.
    left_out
        The ids of the candidates that can serve nobody.
    settings
        What the arguments are called in a plan's settings.
    """

    candidates: Snapped
    supply: Snapped | None
    competitors: Snapped | None
    today_ids: tuple[Any, ...]
    disallowed_ids: tuple[Any, ...]
    left_out: tuple[Any, ...]
    settings: dict[str, Any]

    def among(self, ids: tuple[Any, ...]) -> Mask:
        """Which candidates have these ids."""
        found = np.zeros(len(self.candidates.frame), bool)
        if ids:
            found[:] = find_ids(self.candidates.frame["id"], pd.Series(ids, dtype=object)) >= 0
        return found

    def without(self, dropped: Mask) -> "Sites":
        left_out = (*self.left_out, *self.candidates.frame["id"][dropped])
        return replace(self, candidates=self.candidates.take(~dropped), left_out=left_out)


def read_sites(reader: Reader, arguments: Mapping[str, Any]) -> Sites:
    """The ``arguments`` are those of `Study`."""
    candidates = arguments.get("candidates", "auto")
    today, supply, competitors, allowed, min_area = map(
        arguments.get, ("today", "supply", "competitors", "allowed", "min_area")
    )
    word = keyword(candidates, CANDIDATE_WORDS)
    if min_area is not None and word != "industrial":
        raise InputError(
            'min_area (--min-area) is the least size of a site under candidates="industrial". Leave it out, '
            "or remove the small lots from your own candidates."
        )
    area = None if allowed is None else reader.area(allowed)
    records, lots = reader.candidates(candidates, area)
    settings: dict[str, Any] = {"candidates": word or records.table.name}
    is_rival = (lots.frame["status"] == "competitor").to_numpy()
    wanted = ~is_rival
    if is_rival.all() and len(is_rival):
        raise InputError(f"Every row of {records.table.name} is a competitor. Add some candidates.")
    if min_area is not None:
        settings["min_area"] = number("min_area", min_area)
        wanted &= _large_enough(lots, settings["min_area"])
    if word and area is not None:
        wanted &= _inside(lots, area)
    refuse_far(reader, records, is_rival & ~lots.on_road, "a competitor")
    check_candidates(reader, records, lots, wanted)
    rivals, lots = lots.take(is_rival) if is_rival.any() else None, lots.take(wanted)
    barred = pd.Series([])
    if area is not None:
        settings["allowed"] = _name(allowed, "allowed")
        lots = _with_plots(reader, lots, area) if word == "auto" else lots
        barred = _outside(lots, area, settings)
    today_ids = pd.Series([])
    if today is not None:
        table = _today_table(reader, today)
        settings["today"] = table.name
        lots, positions = _with_today(reader, lots, table, generated=word in ("auto", "all"))
        today_ids = lots.frame["id"].iloc[positions]
    if competitors is not None:
        settings["competitors"], others = _other_sites(reader, competitors, "competitors", "a competitor")
        rivals = others if rivals is None else _joined_by_place(rivals, others, "competitor")[0]
    hubs = None
    if supply is not None:
        settings["supply"], hubs = _other_sites(reader, supply, "supply", "a place of supply")
    sites = Sites(
        candidates=lots,
        supply=hubs,
        competitors=rivals,
        today_ids=tuple(today_ids),
        disallowed_ids=tuple(barred[find_ids(barred, today_ids) < 0]),
        left_out=(),
        settings=settings,
    )
    return sites.without(~lots.on_road) if reader.routed else sites


def with_given(reader: Reader, sites: Sites, source: Any) -> tuple[Sites, Indices]:
    """The sites with the rows of a table among the candidates, and their positions there."""
    table, lots = open_table(source, "sites", reader.options), sites.candidates
    if not reader.routed or find_layout(table, reader.options) is None:
        return sites, _listed_by_id(reader, table, lots, sites.left_out)
    records, given = reader.sites(table, "sites", with_status=False)
    refuse_far(reader, records, ~given.on_road, "the site")
    taken = (*lots.frame["id"], *sites.left_out)
    given = _as_todays(given, lots.take(sites.among(sites.today_ids)), lots, records.numbered)
    if records.numbered:
        given = _numbered(given, "site", find_ids(given.frame["id"], pd.Series(sites.today_ids)) < 0, taken)
    lots, positions = _joined_by_place(lots, given, "given", reader.notes, table.name, sites.left_out)
    # The given sites come last, in their own order, and whatever status they had as candidates.
    others = np.setdiff1d(np.arange(len(lots.frame)), positions)
    lots = lots.at(np.append(others, positions))
    lots.frame.loc[len(others) :, "status"] = "candidate"
    return replace(sites, candidates=lots), indices(np.arange(len(others), len(lots.frame)))


def _name(source: Any, what: str) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else f"the {what} table"


def _large_enough(land: Snapped, least: float) -> Mask:
    sizes = land.frame["area_m2"].to_numpy()
    if sizes.max() < least:
        raise InputError(
            f"No industrial site has {figure(least)} m²: the largest has {figure(sizes.max())}. Lower "
            "min_area (--min-area)."
        )
    return np.array(sizes >= least)


def _inside(lots: Snapped, area: shapely.Geometry) -> Mask:
    return np.array(shapely.intersects_xy(area, lots.frame.geometry.x, lots.frame.geometry.y), bool)


def _with_plots(reader: Reader, lots: Snapped, area: shapely.Geometry) -> Snapped:
    """A polygon that holds no candidate, such as a plot between streets, is a candidate itself."""
    plots = shapely.get_parts(area)
    holding = shapely.STRtree(plots).query(lots.frame.geometry.to_numpy(), "intersects")[1]
    if not (empty := np.setdiff1d(np.arange(len(plots)), holding)).size:
        return lots
    frame = gpd.GeoDataFrame({"id": [f"area {at + 1}" for at in empty]}, geometry=plots[empty], crs=LONLAT)
    found = reader.sites(table_from_frame("allowed", frame), "plots")[1]
    found = found.take(found.on_road)
    return joined(lots, found)[0] if len(lots.frame) and len(found.frame) else max(lots, found, key=_count)


def _count(sites: Snapped) -> int:
    return len(sites.frame)


def _outside(lots: Snapped, area: shapely.Geometry, settings: dict[str, Any]) -> pd.Series:
    """The ids of the candidates that cannot be new sites. A required site is exempt."""
    if lots.frame.geometry.isna().any():
        raise InputError("allowed needs the coordinates of every candidate. Add them, or leave allowed out.")
    if not (inside := _inside(lots, area)).any():
        raise InputError(
            f"None of the candidates ({settings['candidates']}) lies both within allowed "
            f"({settings['allowed']}) and on the roads. Check its coordinates and their crs, or widen it."
        )
    return lots.frame["id"][~inside & (lots.frame["status"] != "required")]


def _today_table(reader: Reader, source: Any) -> Table:
    """A file, a frame, or the ids of one or more candidates."""
    if isinstance(source, str) and not input_files(source) and not Path(source).suffix[1:2].isalpha():
        source = [source]
    if not isinstance(source, str | os.PathLike | pd.DataFrame | gpd.GeoSeries):
        if hasattr(source, "_record"):
            raise InputError("today must list sites, not a plan. Give the plan's table: plan.sites.")
        source = pd.DataFrame({"id": list(source) if isinstance(source, Iterable) else [source]})
    table = reader.table(source, "today")
    if (heading := heading_for(table, "status", reader.options)) is None:
        return table
    # Among candidates "existing" means required. Here every depot exists, and may yet close.
    status = as_text(table.cells[heading])
    return replace(
        table, cells=table.cells.assign(**{heading: status.mask(status.str.lower() == "existing")})
    )


def _with_today(reader: Reader, lots: Snapped, table: Table, *, generated: bool) -> tuple[Snapped, Indices]:
    records, depots = reader.sites(table, "today", located=False, blank_costs=True)
    located = depots.frame.geometry.notna().to_numpy()
    match, elsewhere = namesakes(depots.frame, lots.frame)
    if records.numbered and not located.all():
        raise no_coordinates(table)
    faults, ids = Faults(records.table), depots.frame["id"]
    if reader.routed:
        remedy = "Correct it, or give its lat and lon."
        faults.add(~located & (match < 0), "the id is no candidate's", remedy, ids)
        far = ~located & (match >= 0) & ~lots.on_road[match]
        faults.add(far, "the depot is a candidate that lies off the roads", "Correct its coordinates.", ids)
    faults.raise_any()
    refuse_far(reader, records, located & ~depots.on_road, "a depot of today's")
    if lots.frame["opening_cost"].isna().all() and not depots.frame["opening_cost"].any():
        # A plan without opening costs lists them as 0, which is no reason to ask for the candidates'.
        depots = replace(depots, frame=depots.frame.assign(opening_cost=np.nan))
    if records.numbered:
        depots = _numbered(depots, "today", (match < 0) | elsewhere, tuple(lots.frame["id"]))
    elif generated:
        # The user's ids count for more than the numbers of junctions.
        clash = np.isin(np.arange(len(lots.frame)), match[elsewhere])
        lots = renamed(lots, clash, (f"junction {site}" for site in lots.frame["id"][clash]), tuple(ids))
    return _joined_by_place(lots, depots, "today", reader.notes, table.name)


def _numbered(sites: Snapped, word: str, chosen: Mask, taken: tuple[Any, ...]) -> Snapped:
    """Row numbers would pass for the ids of candidates, and for those of other tables."""
    return renamed(sites, chosen, (f"{word} {row + 1}" for row in np.flatnonzero(chosen)), taken)


def _as_todays(given: Snapped, today: Snapped, lots: Snapped, numbered: bool) -> Snapped:
    """A given site that needs another id, and stands on one of today's depots, is that depot."""
    unnamed = np.full(len(given.frame), True) if numbered else namesakes(given.frame, lots.frame)[1]
    for depot, site in enumerate(today.frame["id"] if unnamed.any() else ()):
        here = metres_between(given.frame, today.frame.iloc[[depot] * len(unnamed)]) <= _SAME_POINT_M
        first = here & unnamed & (np.cumsum(here & unnamed) == 1)
        given, unnamed = renamed(given, first, [str(site)] * first.sum(), ()), unnamed & ~first
    return given


def _joined_by_place(
    lots: Snapped,
    given: Snapped,
    label: str,
    notes: list[str] | None = None,
    name: str = "",
    left_out: tuple[Any, ...] = (),
) -> tuple[Snapped, Indices]:
    """Two places with one id both stay. The candidate keeps the id, and the other has the ``label`` added."""
    ids = given.frame["id"]
    clash = namesakes(given.frame, lots.frame)[1] | (find_ids(ids, pd.Series(left_out, dtype=object)) >= 0)
    wanted = (f"{site} ({label})" for site in as_text(ids)[clash])
    given = renamed(given, clash, wanted, (*lots.frame["id"], *left_out))
    if clash.any() and notes is not None:
        old, new = (
            listed([quoted(site) for site in as_text(each)[clash]]) for each in (ids, given.frame["id"])
        )
        notes.append(
            f"The candidates and {name} use the same id for different places: {old}. Both stay: the "
            f"candidates keep their ids, and any values given by id, and {counted(int(clash.sum()), 'site')} "
            f"of {name} became {new}. If they are one place, give them the same coordinates."
        )
    return joined(lots, given)


def _listed_by_id(reader: Reader, table: Table, lots: Snapped, left_out: tuple[Any, ...]) -> Indices:
    """The candidates that a table names."""
    records, given = reader.sites(table, "sites", with_status=False, located=False, blank_costs=True)
    if records.numbered and reader.routed:
        raise no_coordinates(table)
    if records.numbered:
        raise InputError(f"A travel table knows sites by id, but {table.name} has none. Add an id column.")
    faults, ids = Faults(records.table), given.frame["id"]
    match, elsewhere = namesakes(given.frame, lots.frame)
    remedy = "add lat and lon columns" if reader.routed else "add the site to the candidates and to travel"
    faults.add(match < 0, "the id is no candidate's", f"Correct it, or {remedy}.", ids)
    cause = "the id is that of a candidate that lies elsewhere"
    faults.add(elsewhere, cause, f"Give it an id of its own, and {remedy}.", ids)
    faults.raise_any()
    return match


def _other_sites(reader: Reader, source: Any, what: str, noun: str) -> tuple[str, Snapped]:
    """The name of the table of supply or competitors, and its rows."""
    table = reader.table(source, what)
    records, found = reader.sites(
        table, what, with_status=False, blank_costs=True, with_competitors=what == "competitors"
    )
    refuse_far(reader, records, ~found.on_road, noun)
    if (marked := (found.frame["status"] == "competitor").to_numpy()).any():
        # An Esri table of facilities holds the candidates too.
        found = found.take(marked)
    if records.numbered and not reader.routed and found.frame.geometry.isna().any():
        raise InputError(f"There are neither ids nor coordinates in {table.name}. Add an id column.")
    if records.numbered:
        found = _numbered(found, what.removesuffix("s"), np.ones(len(found.frame), bool), ())
    if what == "supply":
        own = [heading for heading in found.frame.columns if heading.casefold() == "share"]
        shares = _shares(reader, records.table)
        found = replace(found, frame=found.frame.drop(columns=own).assign(share=shares))
    return table.name, found


def _shares(reader: Reader, table: Table) -> Any:
    if (heading := heading_for(table, "share", reader.options)) is None:
        return np.nan
    faults, column = Faults(table), table.cells[heading]
    faults.add(is_blank(column), f"{quoted(heading)} is blank", "Enter the share (0 if there is none).")
    text = as_text(column)
    percent = text.str.endswith("%").fillna(False).to_numpy(bool)
    cells = text.str.removesuffix("%") if percent.any() else column
    shares = NumberReader(table, faults, reader.options.decimal).amounts(cells) / np.where(percent, 100, 1)
    faults.raise_any()
    if abs(shares.sum() - 1) > _SHARE_ROUNDING:
        raise InputError(
            f"In {table.name}, the shares under {quoted(heading)} sum to {shares.sum():g}, not to 1. Write "
            "them as 0.6 and 0.4, or leave the column out to stock each depot from the nearest."
        )
    return shares / shares.sum()
