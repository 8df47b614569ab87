"""The columns of HERE, TomTom, Esri, pgRouting, TIGER, Ordnance Survey and city layers, as OSM tags.

Headings are compared without their punctuation, so ``DIR_TRAVEL`` and ``DirTravel`` are both "dirtravel".
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Mask
from geoplan.errors import InputError
from geoplan.ingest.layers import vendor_codes as codes
from geoplan.ingest.layers.columns import OSM_CLASSES, SPEED_HEADINGS, as_text
from geoplan.ingest.roads.rules import DIRECTIONS, RULE_KEYS

# Rough boxes (west, south, east, north) around the countries that post limits in miles an hour.
_UNITED_STATES, _BRITAIN = (-180, 17, -64, 72), (-8.2, 49.9, 1.8, 61)


@dataclass(frozen=True, kw_only=True)
class Translation:
    """A layer's table with OpenStreetMap's headings and values, and what tags cannot say.

    Attributes
    ----------
    kmh
        (rows, 2): the speed of a car along and against each line; NaN where none is given.
    end_levels
        (rows, 2): the level of each line's start and end, with 0 for the ground; None if there are none.
    """

    table: pd.DataFrame
    kmh: Floats
    end_levels: Floats | None


class _Columns:
    """Finds columns by their plain headings, and remembers which were understood."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._plain = {str(name): _plain(str(name)) for name in table}
        self.understood = {*RULE_KEYS, *SPEED_HEADINGS, "layer"}

    def named(self, heading: str) -> list[str]:
        """The columns with this heading, whole or cut to a Shapefile's ten letters."""
        return [
            name
            for name, plain in self._plain.items()
            if plain == heading or (len(name) == 10 and len(plain) > 5 and heading.startswith(plain))
        ]

    def find(self, *headings: str) -> str | None:
        """The first of these that the table has."""
        return next((name for heading in headings for name in self.named(heading)), None)

    def text(self, name: str) -> pd.Series:
        return pd.Series(as_text(self.table[name]), dtype=object)

    def numbers(self, *headings: str) -> Floats | None:
        """A column for each heading, if all are there and hold numbers."""
        names = [name for heading in headings if (name := self.find(heading))]
        if len(set(names)) < len(headings):
            return None
        text = pd.DataFrame({name: self.text(name) for name in names})
        values = text.apply(pd.to_numeric, errors="coerce")
        if (values.isna() & (text != "")).any(axis=None):
            return None
        self.understood.update(names)
        return np.asarray(values, dtype=float)


def _plain(heading: str) -> str:
    return re.sub("[^a-z0-9]", "", heading)


def translated(table: pd.DataFrame, km: Floats, place: Floats, source: str, notes: list[str]) -> Translation:
    """``km`` is the length of each row's line, and ``place`` a longitude and latitude in the layer."""
    table = _with_highway(table)
    columns = _Columns(table)
    tags = _coded_tags(columns, source, notes) | _speed_limits(columns, place, source, notes)
    oneway = _oneway(columns, source)
    # These vendors say so where a road is one-way, and their motorways are not so by default.
    if "highway" in tags and "highway" not in table:
        oneway = oneway.replace("", "no")
    for tag in tags.keys() & set(table):
        own = columns.text(tag)
        tags[tag] = (
            tags[tag].where(tags[tag] != "", own) if tag == "highway" else own.where(own != "", tags[tag])
        )
    result = Translation(
        table=table.assign(**tags, oneway=oneway), kmh=_kmh(columns, km), end_levels=_end_levels(columns)
    )
    notes += _unused_notes(columns, result, km, source)
    return result


def _with_highway(table: pd.DataFrame) -> pd.DataFrame:
    """With ``highway`` from a column of another name that mostly holds OpenStreetMap's classes."""
    if "fclass" in table and "maxspeed" in table:
        # Geofabrik writes 0 where no limit is posted.
        table = table.assign(maxspeed=pd.Series(as_text(table["maxspeed"])).replace("0", ""))
    for name in table:
        if "highway" not in table and _plain(name) in codes.OSM_CLASS_HEADINGS:
            classes = pd.Series(as_text(table[name])).replace(codes.OSM_CLASS_SPELLINGS, regex=True)
            if name == "fclass" or classes.isin(OSM_CLASSES).sum() > (classes != "").sum() / 2:
                table = table.assign(highway=classes)
    return table


def _coded_tags(columns: _Columns, source: str, notes: list[str]) -> dict[str, pd.Series]:
    """The tags that the classes and flags stand for. A layer's own OpenStreetMap classes come first."""
    tags: dict[str, pd.Series] = {}
    blank = pd.Series("", index=columns.table.index, dtype=object)
    has_classes = "highway" in columns.table
    for code in codes.CODES:
        name = columns.find(*code.headings.split())
        if not name or (code.beside and not columns.find(*code.beside.split())):
            continue
        if code.is_class and has_classes:
            columns.understood.add(name)
            continue
        text = columns.text(name)
        left = set(text.unique()) - {""}
        for pattern, meaning in code.meanings.items():
            values = {value for value in left if re.fullmatch(pattern, value)}
            left -= values
            for word in meaning.split() if values else ():
                tag, _, value = word.rpartition("=")
                tags[tag or "highway"] = tags.get(tag or "highway", blank).mask(text.isin(values), value)
        if not code.is_class or not text.isin([*left, ""]).all():
            columns.understood.add(name)
            if code.is_class and left:
                notes.append(
                    f"The {name} column of {source} has classes that are not known ({_some(left)}); those "
                    "lines were taken as ordinary roads."
                )
    return tags


def _some(values: set[str]) -> str:
    return ", ".join(map(repr, sorted(values)[:5]))


def _oneway(columns: _Columns, source: str) -> pd.Series:
    """From the columns of directions that are understood, and from costs that close a direction."""
    table = columns.table
    oneway = pd.Series("", index=table.index, dtype=object)
    for heading, name in ((each, name) for each in codes.DIRECTION_HEADINGS for name in columns.named(each)):
        text = columns.text(name)
        values = set(text.unique()) - {""}
        spellings = _spellings(columns, heading, values)
        # The values in other_tags are OpenStreetMap's own, and get the same tolerance as in its files.
        if "other_tags" in table and name == "oneway":
            return text
        if not (unknown := values - {*spellings}):
            columns.understood.add(name)
            # Beside a flag for "is one-way", another column may say which way.
            tag = text.map(spellings).fillna("")
            oneway = oneway.mask((oneway == "") | ((oneway == "yes") & (tag == "-1")), tag)
        elif heading == "oneway" and (name == "oneway" or "oneway" not in table):
            raise InputError(
                f"The {name} column of {source} holds {_some(unknown)}, whose meaning is not certain. Use "
                "yes (along the line), -1 (against it) and no."
            )
        elif heading in codes.VAGUE_HEADINGS and all(re.fullmatch(codes.COMPASS, value) for value in values):
            # Part of an address, as in "N Main St".
            columns.understood.add(name)
    for pair in codes.COST_PAIRS:
        if (costs := columns.numbers(*pair)) is not None:
            along, against = _closed(costs).T
            by_cost = np.select([along & against, along, against], ["reversible", "-1", "yes"], "")
            oneway = oneway.mask(by_cost != "", by_cost).replace("", "no")
    return oneway


def _spellings(columns: _Columns, heading: str, values: set[str]) -> dict[str, str]:
    """The ``oneway`` tag for each value. Some depend on the vendor, or on the values beside them."""
    spellings = dict(codes.DIRECTION_WORDS)
    # A "direction" of 0 or 1 may be a bus's, so such a heading needs a value that settles it.
    if heading not in codes.VAGUE_HEADINGS or values & {"-1", *spellings}:
        spellings |= {value: value for value in DIRECTIONS} | {"y": "yes", "n": "no"}
    # Beside B for both, F and T mean "from the start" and "to the start"; alone they may be false and true.
    if "b" in values or heading in ("dirtravel", "diroftravel") or columns.find("fclass"):
        spellings |= {"f": "yes", "t": "-1"}
    # Beside FT and TF, and for HERE and TomTom, N means that neither direction is open.
    if values & {"ft", "tf"} or heading == "dirtravel" or columns.find("frc"):
        spellings["n"] = "reversible"
    if heading == "trafdir" and not values & {"b", "f"}:
        spellings |= {"w": "yes", "a": "-1", "t": "no", "p": "reversible"}
    if columns.find("reversecost"):
        spellings |= {"2": "no", "3": "reversible", "unknown": ""}
    return spellings


def _closed(costs: Floats) -> Mask:
    """pgRouting and Esri close a direction with a negative cost; osm2po and many users with a huge one."""
    other = costs[:, ::-1]
    closed: Mask = (costs < 0) | (costs >= 999_999) | ((other > 0) & (costs > 1000 * other))
    return closed


def _speed_limits(columns: _Columns, place: Floats, source: str, notes: list[str]) -> dict[str, pd.Series]:
    found = {tag: name for tag, each in codes.LIMIT_HEADINGS.items() if (name := columns.find(*each.split()))}
    if not found:
        return {}
    columns.understood.update(found.values())
    # 0 and negative numbers stand for "not known", and HERE's 998 and 999 for "no posted limit".
    text = pd.DataFrame({tag: columns.text(name) for tag, name in found.items()})
    text = text.replace(r"^(0|-\d+|99[89])$", "", regex=True)
    numbers = text.apply(pd.to_numeric, errors="coerce")
    in_mph = [tag for tag, name in found.items() if name.endswith("mph")]
    bare = [tag for tag, name in found.items() if not re.search("^max|[km]ph$", name)]
    if unitless := [tag for tag in bare if numbers[tag].notna().any()]:
        posted = numbers[unitless].to_numpy(dtype=float)
        unit = "mph" if _are_mph(posted[np.isfinite(posted)], place) else "km/h"
        in_mph += unitless if unit == "mph" else []
    # HERE gives each country's own unit, so there is doubt only near those that use miles.
    if unitless and ("maxspeed" in unitless or _is_in(place, _UNITED_STATES) or _is_in(place, _BRITAIN)):
        notes.append(
            f"The speed limits in {' and '.join(found[tag] for tag in unitless)} of {source} name no unit, "
            f"and were taken as {unit}. If that is wrong, give the speeds in a column speed_kph or speed_mph."
        )
    return {tag: text[tag].mask(numbers[tag].notna() & (tag in in_mph), text[tag] + " mph") for tag in found}


def _are_mph(limits: Floats, place: Floats) -> bool:
    """The boxes take in parts of Canada, Mexico and Ireland, whose limits are higher, and round."""
    if _is_in(place, _BRITAIN):
        return bool(limits.max() <= 70)
    return bool(_is_in(place, _UNITED_STATES) and limits.max() <= 85 and np.mean(limits % 10 == 5) >= 0.25)


def _is_in(place: Floats, box: tuple[float, ...]) -> bool:
    return bool(np.all(place >= box[:2]) and np.all(place <= box[2:]))


def _kmh(columns: _Columns, km: Floats) -> Floats:
    """From the first speed or time that each line has."""
    kmh = np.full((len(km), 2), np.nan)
    for headings, unit in codes.KMH_PER_UNIT.items():
        if (speeds := columns.numbers(*headings)) is not None:
            kmh = np.where(np.isnan(kmh) & (speeds > 0), speeds * unit, kmh)
    for headings, unit in codes.UNITS_PER_HOUR.items():
        if (times := columns.numbers(*headings)) is not None:
            given = np.isnan(kmh) & (times > 0) & ~_closed(times)
            np.divide(unit * km[:, None], times, out=kmh, where=given)
    return kmh


def _end_levels(columns: _Columns) -> Floats | None:
    for pair in codes.LEVEL_PAIRS:
        if (levels := columns.numbers(*pair)) is not None and np.isfinite(levels).any():
            # The ground is 0 for most vendors, and 13 in New York.
            ground = 0 if (levels == 0).any() else pd.Series(levels.ravel()).mode().iloc[0]
            return np.nan_to_num(levels - ground)
    return None


def _unused_notes(columns: _Columns, result: Translation, km: Floats, source: str) -> list[str]:
    """Name the columns that look as if they bear on trips, and were not used."""
    table, notes = columns.table, []
    # A heading with a colon is one of OpenStreetMap's tags, which the rules have had their chance to read.
    left = [name for name in table if name not in columns.understood and not re.search("^geoplan_|:", name)]
    has_speeds = any(name.startswith("maxspeed") or name in SPEED_HEADINGS for name in result.table)
    if not has_speeds and _costs_may_be_times(columns.numbers(*codes.COST_PAIRS[0]), km):
        left.append("cost")
    known = {"classes": "highway" in result.table, "speeds or times": np.isfinite(result.kmh).any()}
    for kind, (pattern, remedy) in codes.LOOKALIKES.items():
        names = [name for name in left if re.fullmatch(pattern, _plain(name)) and any(columns.text(name))]
        if names and not known.get(kind):
            notes.append(
                f"{source} has columns that may hold {kind}, but were not understood and not used: "
                f"{', '.join(names)}. If they matter, {remedy}."
            )
    return notes


def _costs_may_be_times(costs: Floats | None, km: Floats) -> bool:
    """Costs that are all equal, or in proportion to length, do not say that one road is quicker."""
    if costs is None:
        return False
    row, side = np.nonzero((costs > 0) & ~_closed(costs) & (km > 0)[:, None])
    given = costs[row, side]
    return bool(len(row)) and all(each.max() > 1.1 * each.min() for each in (given, given / km[row]))
