"""Which sites are required, excluded or a competitor's: the ``status`` column, or Esri's ``FacilityType``."""

import pandas as pd

from geoplan.ingest.tables.headings import heading_for, matching, named_roles
from geoplan.ingest.tables.non_data_rows import MENTIONS_TOTAL
from geoplan.ingest.tables.options import TableOptions, spelled_columns
from geoplan.ingest.tables.table import Faults, Table, as_text, quoted

_WORDS = {word: word for word in ("candidate", "required", "competitor")}
# "existing" and "new" are how a saved plan lists its sites.
_OURS = _WORDS | {"excluded": "excluded", "existing": "required", "new": "candidate"}
# A site that ArcGIS chose in an earlier run is a candidate again in the next.
_ESRI = _WORDS | {
    "chosen": "candidate",
    "0": "candidate",
    "1": "required",
    "2": "competitor",
    "3": "candidate",
}
# As ArcGIS spells it, in full and in a Shapefile.
_ESRI_HEADINGS = ("facilitytype", "facilityty")


def status_heading(table: Table, options: TableOptions) -> str | None:
    """ArcGIS's layers have a Status too, which only says whether a point was found on the network."""
    ours, named = heading_for(table, "status", options), named_roles(table.headings, options)
    if ours and (ours in named or _words(table, ours).isin(list(_OURS)).any()):
        return ours
    for heading in matching([h for h in table.headings if h not in named], "FacilityType"):
        words = _words(table, heading).dropna()
        found, others = set(words) & set(_ESRI), words.index[~words.isin(list(_ESRI))]
        only_totals = all(
            any(MENTIONS_TOTAL.search(str(cell)) for cell in table.cells.loc[row]) for row in others
        )
        # Numbers from 1 under "facility_type" are likelier the user's own codes, as for clinic and hospital.
        has_codes = found and only_totals and (heading.casefold() in _ESRI_HEADINGS or "0" in found)
        if has_codes or found & {*_WORDS, "chosen"}:
            return heading
    return ours


def read_statuses(table: Table, heading: str | None, faults: Faults | None) -> pd.Series:
    """For each row: candidate, required, excluded or competitor. Other words are faults."""
    if heading is None:
        return pd.Series(["candidate"] * len(table.rows))
    known = _OURS | _ESRI if matching([heading], "FacilityType") else _OURS
    status = _words(table, heading).fillna("candidate").map(known)
    if faults:
        faults.add(
            status.isna().to_numpy(),
            f"{quoted(heading)} is not candidate, required or excluded",
            f"Use one of these words, or leave the column out with {spelled_columns((heading, 'other'))}.",
            table.cells[heading],
        )
    return status.astype("str")


def _words(table: Table, heading: str) -> pd.Series:
    # A table saved from a Shapefile writes 1 as 1.000000.
    return as_text(table.cells[heading]).str.lower().str.replace("[.,]0+$", "", regex=True)
