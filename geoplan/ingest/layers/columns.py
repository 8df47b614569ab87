"""Reading a layer's attribute table as OpenStreetMap tags and as numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats
from geoplan.errors import InputError
from geoplan.ingest.roads.profiles import MODES
from geoplan.ingest.roads.rules import RULE_KEYS
from geoplan.ingest.roads.tag_values import KM_PER_MILE

_NO_PROFILE_USES = {"abandoned", "bus_guideway", "construction", "disused", "escalator", "escape", "no"}
_NO_PROFILE_USES |= {"planned", "proposed", "raceway", "razed", "rest_area", "services", "via_ferrata"}
OSM_CLASSES = _NO_PROFILE_USES.union(*(mode.kmh for mode in MODES.values()), ["busway"])
_KMH_PER_UNIT = {"speed_kph": 1.0, "speed_kmh": 1.0, "speed_mph": KM_PER_MILE, "speed": 1.0}
SPEED_HEADINGS = tuple(_KMH_PER_UNIT)
# A Shapefile keeps ten letters of a heading.
_SHORT_HEADINGS = {name[:10]: name for name in ("motor_vehicle", "travel_time", "geoplan_profile")}
_SHORT_HEADINGS |= {"max_speed": "maxspeed"}
_OSM_IDS = ("osmid", "osm_id", "@id", "other_tags")
_OSM_FIELDS = (*_OSM_IDS, "waterway", "railway")
OSM_CREDIT = "© OpenStreetMap contributors"


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its named index levels as columns, and its headings whole and in lower case."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    table = pd.DataFrame(frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    table.columns = [str(name).strip().lower() for name in table.columns]
    table = table.rename(columns={cut: name for cut, name in _SHORT_HEADINGS.items() if name not in table})
    return table.loc[:, ~table.columns.duplicated()]


def is_overture(frame: pd.DataFrame) -> bool:
    """Whether the frame has Overture's segments. Esri's layers may have a ``subtype`` too, of numbers."""
    if "class" not in frame:
        return False
    has_subtypes = "subtype" in frame and frame["subtype"].isin(["road", "rail", "water"]).all()
    return bool(has_subtypes or {"connectors", "access_restrictions", "speed_limits"} & set(frame.columns))


def credit(frame: pd.DataFrame) -> str:
    """What a map must say of these roads; "" unless their columns show where they are from."""
    table = plain_columns(frame.head(1000))
    if "geoplan_credit" in table:
        return "".join(table["geoplan_credit"].dropna().head(1))
    if is_overture(frame):
        return f"{OSM_CREDIT}, Overture Maps Foundation"
    ids = {value for name in (*_OSM_IDS, "osm_source_id") if name in table for value in as_text(table[name])}
    # OpenStreetMap's ids start at 1, so an export whose ids start at 0 has only numbered its streets.
    is_osm = ids - {""} and "0" not in ids
    is_overpass = "id" in table and any(text.startswith("way/") for text in as_text(table["id"]))
    return OSM_CREDIT if is_osm or is_overpass or {"fclass", "code"} <= set(table) else ""


def as_text(column: pd.Series) -> NDArray[Any]:
    """Values as tags: "" for a blank, and a list, which OSMnx makes of merged edges, as "a;b"."""
    code, distinct = pd.factorize(column.astype(object).where(column.notna(), "").map(str))
    texts: NDArray[Any] = np.array([_tag_text(text) for text in distinct], dtype=object)[code]
    return texts


def _tag_text(text: str) -> str:
    text = text.strip().lower()
    if text.startswith("[") and text.endswith("]"):
        items = re.findall(r"'((?:[^'\\]|\\.)*)'|\"([^\"]*)\"|([^\s,]+)", text[1:-1])
        return ";".join(_tag_text("".join(item).replace("\\", "")) for item in items)
    return "" if text == "nan" else text.removesuffix(".0")


def tag_table(table: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """The columns that the rules read, as text. A line of no known class is a plain "road"."""
    tags = pd.DataFrame({key: as_text(table[key]) for key in RULE_KEYS if key in table}, index=table.index)
    classes = tags["highway"] if "highway" in tags else pd.Series("", index=table.index)
    unknown = [name for name in classes.unique() if name and not set(name.split(";")) <= OSM_CLASSES]
    if unknown:
        notes.append(
            f"{source} has road classes that are not OpenStreetMap's ({', '.join(map(repr, unknown[:3]))}); "
            "those lines were taken as ordinary roads."
        )
    tags["highway"] = classes.mask(classes.isin(["", *unknown]), "road")
    # Whatever has no class in OpenStreetMap data is a river, a railway or a wall.
    marks = [as_text(table[name]) != "" for name in _OSM_FIELDS if name in table]
    if marks and "highway" in table:
        is_ferry = as_text(table["route"]) == "ferry" if "route" in table else np.False_
        tags.loc[(classes == "") & np.any(marks, axis=0) & ~is_ferry, "highway"] = "no"
    return tags


def with_other_tags(table: pd.DataFrame) -> pd.DataFrame:
    """With a column for each rule's tag that GDAL and QGIS pack into ``other_tags``, as "oneway"=>"yes"."""
    if "other_tags" not in table:
        return table
    code, packed = pd.factorize(table["other_tags"].astype("string").fillna(""))
    quoted = r'"((?:[^"\\]|\\.)*)"'
    known = set(RULE_KEYS)
    pairs = (re.findall(f"{quoted}=>{quoted}", text) for text in packed)
    tags = pd.DataFrame([{key: value for key, value in row if key in known} for row in pairs])
    return table.assign(**{key: tags[key].to_numpy()[code] for key in tags if key not in table})


def distinct_rows(tags: pd.DataFrame) -> tuple[list[dict[str, str]], NDArray[Any]]:
    """The distinct sets of tags, and which of them each row has."""
    kind = tags.groupby(list(tags.columns), sort=False).ngroup().to_numpy()
    rows = tags.iloc[np.unique(kind, return_index=True)[1]].to_dict("records")
    return [{key: value for key, value in row.items() if value} for row in rows], kind


def amounts(table: pd.DataFrame, name: str, source: str) -> Floats:
    """A column of numbers that cannot be negative; NaN where blank or absent."""
    if name not in table:
        return np.full(len(table), np.nan)
    column = table[name]
    # Not to_numeric alone, whose quick parser may change a number's last digit.
    numeric = pd.to_numeric(column, errors="coerce").notna()
    values = np.full(len(table), np.nan)
    values[numeric] = column[numeric].to_numpy(dtype=object).astype(float)
    wrong = [*column[values < 0], *column[~numeric][as_text(column[~numeric]) != ""]]
    if wrong:
        raise InputError(
            f"In {source}, {name} must be a number of 0 or more, but on {len(wrong):,} of the roads it is "
            f"not (such as {wrong[0]!r}). Mend those values, or leave them blank."
        )
    return values


def stated_kmh(table: pd.DataFrame, source: str, notes: list[str]) -> Floats:
    """The speed that the table gives each line; NaN where it gives none."""
    name = next((name for name in _KMH_PER_UNIT if name in table), "speed")
    kmh = amounts(table, name, source) * _KMH_PER_UNIT[name]
    if stopped := np.count_nonzero(kmh == 0):
        notes.append(f"{source} gives a {name} of 0 to {stopped:,} of its roads; the usual speed was used.")
    return kmh
