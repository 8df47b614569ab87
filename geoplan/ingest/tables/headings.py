"""Match column headings to roles such as id, longitude and latitude."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from geoplan.errors import InputError
from geoplan.ingest.tables.options import TableOptions, spelled, spelled_columns
from geoplan.ingest.tables.table import SHOWN_NAMES, Table, listed, quoted

_LON = ("lon", "lng", "long", "longitude", "longitud", "longitudine", "langengrad")
_LAT = ("lat", "latitude", "latitud", "latitudine", "breitengrad")
_X = ("x", "easting", "xcoord", "coordx", "xcoordinate", "pointx")
_Y = ("y", "northing", "ycoord", "coordy", "ycoordinate", "pointy")
_ONE_COLUMN = {
    "wkt": ("wkt", "geometry", "geom", "thegeom", "shape", "wktgeom", "geometrywkt"),
    "latlon": (*(lat + lon for lat in _LAT for lon in _LON), "yx"),
    "lonlat": (*(lon + lat for lat in _LAT for lon in _LON), "xy"),
    "pair": ("coordinates", "coords", "location", "position", "gps", "point"),
}
# A Shapefile keeps this many letters of a heading.
_SHAPEFILE_LETTERS = 10
_LONGEST_HEADING = 250


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """The words of a heading, without case, accents or a unit in brackets."""
    # The search for the heading row passes data too, and a polygon's WKT can run to megabytes.
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", heading[:_LONGEST_HEADING]) if not unicodedata.combining(c)
    )
    outside = re.sub(r"\(.*?\)|\[.*?\]", " ", plain).strip() or plain
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", outside).casefold()))


def key(heading: str) -> str:
    return "".join(words(heading)) or heading


def distinct(headings: Iterable[str]) -> list[str]:
    """The headings, with repeats numbered: ``lat``, ``lat (2)``."""
    taken: dict[str, None] = {}
    for heading in headings:
        name, copy = heading, 1
        while name in taken:
            copy += 1
            name = f"{heading} ({copy})"
        taken[name] = None
    return list(taken)


def matching(headings: Sequence[str], name: str) -> list[str]:
    """The headings that a user could mean by ``name``: the exact one, else all that are spelt alike."""
    if name in headings and f"{name} (2)" not in headings:
        return [name]
    alike = [heading for heading in headings if key(heading) == key(name)]
    folded = [heading for heading in alike if heading.casefold() == name.strip().casefold()]
    if len(folded) == 1 and f"{folded[0]} (2)" not in headings:
        return folded
    if "(" in name or "[" in name:
        # "Orders (2024)" must not stand in for "Orders (2025)".
        alike = [heading for heading in alike if _squeezed(name) in _squeezed(heading)]
    clipped = name.casefold()[:_SHAPEFILE_LETTERS] if len(name) > _SHAPEFILE_LETTERS else None
    return alike or [heading for heading in headings if heading.casefold() == clipped]


def _squeezed(heading: str) -> str:
    return "".join(heading.casefold().split())


def named_roles(headings: Sequence[str], options: TableOptions) -> dict[str, str]:
    """The role that ``columns`` gives to each of these headings that it names."""
    return {heading: role for name, role in options.columns.items() for heading in matching(headings, name)}


def coordinate_headings(headings: Sequence[str], options: TableOptions) -> tuple[list[str], list[str]]:
    """The likeliest headings of x and of y. Both lists are empty unless there is a pair."""
    named = named_roles(headings, options)
    free = [heading for heading in headings if heading not in named]
    given_x, given_y = ([h for h, role in named.items() if role == axis] for axis in ("lon", "lat"))
    degrees = [[h for h in free if key(h) in names] for names in (_LON, _LAT)]
    metres = [[h for h in free if key(h) in names] for names in (_X, _Y)]
    projected = options.crs is not None and options.crs.is_projected
    tiers = [metres, degrees] if projected else [degrees, metres]
    tiers += [_qualified(free, _LON, _LAT), _qualified(free, _X, _Y)]
    tiers.append([degrees[0] + metres[0], degrees[1] + metres[1]])
    for x, y in tiers:
        if (given_x or x) and (given_y or y):
            return given_x or x, given_y or y
    return [], []


def _qualified(headings: Sequence[str], x_names: Sequence[str], y_names: Sequence[str]) -> list[list[str]]:
    """Pairs such as ``customer_lon`` and ``customer_lat``, whose other words agree."""

    def rests(names: Sequence[str]) -> Mapping[str, tuple[str, ...]]:
        having = (heading for heading in headings if set(words(heading)) & set(names))
        return {heading: tuple(w for w in words(heading) if w not in names) for heading in having}

    x, y = rests(x_names), rests(y_names)
    return [[h for h in x if x[h] in y.values()], [h for h in y if y[h] in x.values()]]


def one_column_role(heading: str) -> str | None:
    """How a heading says that its column holds both coordinates: wkt, latlon, lonlat or just a pair."""
    bracketed = key(re.sub(r"[()\[\]]", " ", heading))
    for order in ("latlon", "lonlat"):
        if bracketed.endswith(_ONE_COLUMN[order][:-1]):
            return order
    return next((role for role, names in _ONE_COLUMN.items() if key(heading) in names), None)


def only(table: Table, headings: Sequence[str], role: str) -> str | None:
    """The one heading that fits a role, if any. Several are never chosen between."""
    if len(headings) < 2:
        return headings[0] if headings else None
    choice = spelled("weight", "HEADING") if role == "weight" else spelled_columns(("HEADING", role))
    raise InputError(
        f"In {table.name}, the columns {listed([quoted(h) for h in headings])} could each be the {role}. "
        f"Give each column a heading of its own, and name the right one with {choice}."
    )


def heading_for(table: Table, role: str, options: TableOptions) -> str | None:
    """The column that the user named for a role, else the one that is called after it."""
    named = named_roles(table.headings, options)
    given = [heading for heading, its_role in named.items() if its_role == role]
    return only(table, given or matching([h for h in table.headings if h not in named], role), role)


def headings_sentence(table: Table) -> str:
    return f"Its columns are {listed([quoted(h) for h in table.headings], most=SHOWN_NAMES) or 'none'}."
