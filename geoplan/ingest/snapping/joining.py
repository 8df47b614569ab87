"""Join given sites, such as today's depots or those to evaluate, with the candidates, by id and place."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.ingest.snapping.positions import Positions
from geoplan.ingest.snapping.rows import Snapped
from geoplan.ingest.tables.table import as_text

# Two tables may locate one site at its gate and at its middle.
SAME_SITE_M = 100.0


def find_ids(ids: pd.Series, among: pd.Series) -> Indices:
    """The position of each id among distinct ones, or -1. A number matches its text."""
    return indices(pd.Index(as_text(among)).get_indexer(as_text(ids)))


def metres_between(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """From each row to the same row of the other frame; NaN where either has no coordinates."""
    ends = [axis.tolist() for frame in (first, second) for axis in (frame.geometry.x, frame.geometry.y)]
    return np.array(pyproj.Geod(ellps="WGS84").inv(*ends)[2])


def namesakes(given: pd.DataFrame, known: pd.DataFrame) -> tuple[Indices, Mask]:
    """For each given site, the known one with its id (or -1), and whether that lies somewhere else."""
    match = find_ids(given["id"], known["id"])
    return match, (match >= 0) & (metres_between(given, known.iloc[match]) > SAME_SITE_M)


def renamed(sites: Snapped, chosen: Mask, wanted: Iterable[str], taken: Collection[Any]) -> Snapped:
    """The ``chosen`` sites under the ``wanted`` ids, with a number added where one is ``taken``."""
    if not chosen.any():
        return sites
    old = as_text(sites.frame["id"]).astype("str")
    ids, used = old.copy(), {*map(str, taken), *old[~chosen]}
    for row, stem in zip(np.flatnonzero(chosen), wanted, strict=True):
        site, copy = stem, 1
        while site in used:
            copy += 1
            site = f"{stem} {copy}"
        used.add(site)
        ids.iloc[row] = site
    names = sites.frame["name"].mask(sites.frame["name"] == old, ids)
    return Snapped(sites.frame.assign(id=ids, name=names), sites.positions)


def joined(candidates: Snapped, given: Snapped) -> tuple[Snapped, Indices]:
    """The candidates with the given sites among them, and the positions of those.

    A given site with a candidate's id is that candidate, which fills in what the given row does not say. The
    others come last.
    """
    known, count = candidates.frame, len(candidates.frame)
    spelling = {heading.casefold(): heading for heading in known.columns}
    sites = given.frame.rename(columns=lambda heading: spelling.get(heading.casefold(), heading))
    match = find_ids(sites["id"], known["id"])
    new, matched = match < 0, known.iloc[match].reset_index(drop=True)
    # A name that is only the id, and the default status, say nothing.
    silent = pd.DataFrame(sites.isna()).assign(name=sites["name"] == as_text(sites["id"]))
    silent = silent.assign(status=sites["status"] == "candidate", snap_m=silent["geometry"])
    for heading in known.columns.drop("id") if not new.all() else ():
        if heading not in sites.columns:
            sites[heading] = matched[heading].where(~new)
        elif (open_cells := silent[heading].to_numpy(bool) & ~new).any():
            own = sites[heading]
            sites[heading] = pd.concat([own[~open_cells], matched[heading][open_cells]]).sort_index()
    if not new.any():
        sites["id"] = matched["id"]
    elif known["id"].dtype != sites["id"].dtype:
        known, sites = (frame.assign(id=as_text(frame["id"]).astype("str")) for frame in (known, sites))
    every = Snapped(
        pd.concat([known, sites], ignore_index=True),
        Positions.concat([candidates.positions, given.positions]),
    )
    every.frame.attrs = known.attrs
    by_id = np.flatnonzero(silent["geometry"].to_numpy() & ~new)
    every.positions.put(count + by_id, candidates.positions.take(match[by_id]))
    positions = np.where(new, count + np.cumsum(new) - 1, match)
    rows = np.arange(count + new.sum())
    rows[positions] = count + np.arange(len(sites))
    return every.at(rows), indices(positions)
