"""Sites that are given to be costed, such as today's depots, set among a study's candidates."""

import numpy as np
import pandas as pd

from geoplan._util.arrays import Indices
from geoplan.ingest.snapping.ground import Ground
from geoplan.ingest.snapping.rows import Joined
from geoplan.ingest.snapping.spots import Spots
from geoplan.ingest.tables.headings import heading_for
from geoplan.ingest.tables.locations import no_coordinates
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import Records, check_site_ids
from geoplan.ingest.tables.table import Faults, Table, as_text, listed, quoted

# Two tables may mark one lot at its gate and at its middle.
_SAME_LOT_M = 100.0


def listed_by_id(table: Table, candidates: pd.DataFrame, options: TableOptions) -> Indices:
    """The candidates that a table without coordinates names."""
    heading = heading_for(table, "id", options)
    if heading is None:
        raise no_coordinates(table)
    ids, faults = table.cells[heading], Faults(table)
    check_site_ids(ids, faults)
    faults.raise_any()
    positions = _namesakes(ids, candidates)
    faults.add(positions < 0, "the id is no candidate's", "Correct it, or add lat and lon columns.", ids)
    faults.raise_any()
    return positions


def merged(ground: Ground, candidates: Joined, given: Joined, records: Records) -> tuple[Joined, list[str]]:
    """The candidates and then the given sites, each of which takes the place of a candidate with its id.

    If both lie in one place they are one lot, and the candidate fills in what the given row does not say.
    """
    lots, sites = candidates.frame, given.frame
    if records.numbered:
        # Row numbers would pass for the ids of candidates, and for those of other tables.
        ids = "site " + pd.Series(np.arange(1, len(sites) + 1)).astype("str")
        sites = sites.assign(id=ids, name=sites["name"].mask(sites["name"] == as_text(sites["id"]), ids))
    namesake = _namesakes(sites["id"], lots)
    twins = lots.iloc[namesake].reset_index(drop=True)
    here, there = (ground.project(f.geometry.x.to_numpy(), f.geometry.y.to_numpy()) for f in (sites, twins))
    same = (namesake >= 0) & (np.hypot(*(here - there).T) <= _SAME_LOT_M)
    kept = candidates.take(~np.isin(np.arange(len(lots)), namesake))
    frame = pd.concat([kept.frame, _completed(sites, twins, same)], ignore_index=True)
    if not same.all() and lots["id"].dtype != sites["id"].dtype:
        frame["id"] = frame["id"].astype("str")
    moved = [quoted(site) for site in sites["id"][(namesake >= 0) & ~same]]
    note = (
        f"{records.table.name} and the candidates use the same id for different places: {listed(moved)}. The "
        "sites were costed where the former puts them. To compare plans, give them ids of their own."
    )
    return Joined(frame, Spots.joined([kept.spots, given.spots])), [
        note[0].upper() + note[1:]
    ] if moved else []


def _namesakes(ids: pd.Series, candidates: pd.DataFrame) -> Indices:
    positions: Indices = pd.Index(as_text(candidates["id"])).get_indexer(as_text(ids)).astype(np.int32)
    return positions


def _completed(sites: pd.DataFrame, twins: pd.DataFrame, same: np.ndarray) -> pd.DataFrame:
    if not same.any():
        return sites
    filled = {
        heading: twins[heading].where(same) for heading in twins.columns if heading not in sites.columns
    }
    for heading in ("opening_cost", "capacity"):
        filled[heading] = sites[heading].fillna(twins[heading].where(same))
    filled["name"] = sites["name"].mask(same & (sites["name"] == as_text(sites["id"])), twins["name"])
    return sites.assign(**filled, id=twins["id"] if same.all() else sites["id"])
