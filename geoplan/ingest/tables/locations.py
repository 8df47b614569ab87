"""Find the coordinate or geometry columns, and parse them in the table's own CRS."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.errors import InputError
from geoplan.ingest.tables.header_row import COMMA_PAIR, PAIR, WKT
from geoplan.ingest.tables.headings import (
    coordinate_headings,
    headings_sentence,
    key,
    named_roles,
    one_column_role,
    only,
)
from geoplan.ingest.tables.numbers import NumberReader, read_degrees, readings
from geoplan.ingest.tables.options import TableOptions, spelled_columns
from geoplan.ingest.tables.table import Faults, Table, as_text, is_blank, listed, matches, quoted

_ADDRESS = re.compile(r"add?ress|street|post(al)?code|^zip|^city$|^town$|direccion|endereco|morada|strasse")
_PAIR_FORMS = ("(.+?) *; *(.+)", "([^,]+?) *, *([^,]+)", "(.+?), +(.+)", "([^ ]+) +([^ ]+)")
_WHOLE_PAIR = "-?[0-9]+[,;] +-?[0-9]+"
_PROBED_CELLS = 20
_FILL_IN = "Fill it in, or delete the row."


@dataclass(frozen=True)
class Layout:
    """The columns that hold the locations. ``form`` is geometry, xy, wkt, latlon, lonlat or none."""

    form: str
    headings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Locations:
    """A point for each row, and for the rows that are polygons the polygon as well (None elsewhere).

    ``crs_ignored`` says that they were read as degrees although the user stated a projected CRS.
    """

    x: Floats
    y: Floats
    polygons: NDArray[Any] | None = None
    crs: pyproj.CRS | None = None
    crs_ignored: bool = False

    @property
    def in_degree_range(self) -> Mask:
        return (np.abs(self.x) <= 180) & (np.abs(self.y) <= 180)


def shapes_where(chosen: Mask, shapes: NDArray[Any]) -> NDArray[Any]:
    """A copy with None for the shapes that are not chosen."""
    return np.where(chosen, shapes, np.array(None))


def find_layout(table: Table, options: TableOptions) -> Layout | None:
    """What the user named, else a layer's own geometry, else what headings and cells show."""
    if table.geometry is not None:
        return Layout("geometry")
    named = named_roles(table.headings, options)
    for form in ("wkt", "latlon", "lonlat"):
        if heading := only(table, [h for h, role in named.items() if role == form], form):
            return Layout(form, (heading,))
    x, y = coordinate_headings(table.headings, options)
    if x:
        only(table, _differing(table, x), "lon")
        only(table, _differing(table, y), "lat")
        return Layout("xy", (x[0], y[0]))
    forms = {h: seen for h in table.headings if h not in named and (seen := _form_of(table, h, options))}
    titled = [heading for heading in forms if one_column_role(heading)] or list(forms)
    found = only(table, titled, forms[titled[0]]) if titled else None
    return Layout(forms[found], (found,)) if found else None


def _differing(table: Table, headings: list[str]) -> list[str]:
    """The first of these columns, and those that are no copy of it. A saved plan has lon and longitude."""
    if len(headings) == 1:
        return headings
    first, *others = (readings(table.cells[heading]).preferring(".") for heading in headings)
    read = ~np.isnan(first)
    copies = [read.any() and np.allclose(first[read], other[read], rtol=0, atol=1e-6) for other in others]
    return [heading for heading, copy in zip(headings, [False, *copies], strict=True) if not copy]


def _form_of(table: Table, heading: str, options: TableOptions) -> str | None:
    cells, role = table.cells[heading].dropna().head(_PROBED_CELLS), one_column_role(heading)
    if role in ("latlon", "lonlat"):
        return role
    if any(
        isinstance(cell, shapely.Geometry) or (role == "wkt" and isinstance(cell, bytes)) for cell in cells
    ):
        return "wkt"
    text = pd.Series([cell.strip() for cell in cells if isinstance(cell, str)], dtype="string[pyarrow]")
    if matches(text, f"(?s:{WKT})").any():
        return "wkt"
    if matches(text, f"{PAIR}|{COMMA_PAIR}|{_WHOLE_PAIR}" if role == "pair" else PAIR).any():
        return "lonlat" if options.crs is not None and options.crs.is_projected else "latlon"
    return None


def without_location(table: Table, layout: Layout) -> Mask:
    """The rows in which every cell for the location is blank."""
    if table.geometry is not None:
        return np.array(shapely.is_missing(table.geometry) | shapely.is_empty(table.geometry), bool)
    absent = np.ones(len(table.rows), bool)
    for heading in layout.headings:
        column = table.cells[heading]
        absent &= is_blank(column)
    return absent


def no_coordinates(table: Table) -> InputError:
    if not table.has_headings:
        first = [
            f"{quoted(h)} ({cell})" for h, cell in as_text(table.cells.iloc[0]).dropna().map(quoted).items()
        ]
        return InputError(
            f"There are no headings in {table.name}: row {table.rows[0]} looks like data. Add a row such as "
            f"id,lat,lon,weight above it, or name the columns by their place, as in "
            f"{spelled_columns(('column 1', 'lat'), ('column 2', 'lon'))}. They are {listed(first)}."
        )
    addresses = [quoted(heading) for heading in table.headings if _ADDRESS.search(key(heading))]
    if addresses:
        cause = (
            f"There are addresses ({listed(addresses)}) but no coordinates in {table.name}, and geoplan does "
            "not look addresses up. Geocode them, and add lat and lon columns."
        )
    else:
        cause = f"There are no coordinates in {table.name}. It needs a heading row with lat and lon, or WKT."
    naming = spelled_columns(("HEADING", "lat"), ("OTHER", "lon"))
    return InputError(f"{cause} {headings_sentence(table)} If two of these are coordinates, pass {naming}.")


def read_locations(table: Table, layout: Layout, options: TableOptions, numbers: NumberReader) -> Locations:
    """Faults are added to those of ``numbers``, and leave NaN."""
    if table.geometry is not None:
        missing = shapely.is_missing(table.geometry)
        numbers.faults.add(missing, "the geometry is blank", _FILL_IN)
        return _from_shapes(table.geometry, table.crs, numbers.faults)
    if layout.form == "none":
        return Locations(x=np.full(len(table.rows), np.nan), y=np.full(len(table.rows), np.nan))
    if layout.form == "wkt":
        return _from_wkt(table.cells[layout.headings[0]], numbers.faults)
    if layout.form == "xy":
        x, y = (table.cells[heading] for heading in layout.headings)
        for column in (x, y):
            numbers.faults.add(is_blank(column), f"{quoted(column.name)} is blank", _FILL_IN)
    else:
        first, second = _split_pairs(table.cells[layout.headings[0]], numbers.faults)
        x, y = (first, second) if layout.form == "lonlat" else (second, first)
    in_degrees = options.crs is None or options.crs.is_geographic
    return Locations(x=_axis(x, "EW", in_degrees, numbers), y=_axis(y, "NS", in_degrees, numbers))


def _axis(column: pd.Series, hemispheres: str, in_degrees: bool, numbers: NumberReader) -> Floats:
    read = readings(column)
    if in_degrees:
        values = read_degrees(column, read, hemispheres)
        unreadable = ~np.isfinite(values) & ~read.blank
        if read.ambiguous.any():
            numbers.seen.add("." if (values == read.point)[read.ambiguous].all() else ",")
    else:
        values = numbers.resolve(column, read)
        unreadable = read.unreadable | np.isinf(values)
    numbers.seen |= read.marks
    axis = "longitude (x)" if hemispheres == "EW" else "latitude (y)"
    cause = f"{quoted(column.name)} is not a {axis}"
    numbers.faults.add(unreadable, cause, "Enter a number such as -30.0538.", column)
    return values


def _split_pairs(column: pd.Series, faults: Faults) -> tuple[pd.Series, pd.Series]:
    text = as_text(column).str.strip("()[] ")
    first, second = (pd.Series(pd.NA, index=text.index, dtype=text.dtype, name=column.name) for _ in "12")
    for form in _PAIR_FORMS:
        fits = matches(text, form) & first.isna().to_numpy()
        if fits.any():
            first = first.mask(fits, text.str.replace(f"^{form}$", r"\1", regex=True))
            second = second.mask(fits, text.str.replace(f"^{form}$", r"\2", regex=True))
    blank = is_blank(column)
    faults.add(blank, f"{quoted(column.name)} is blank", _FILL_IN)
    cause = f"{quoted(column.name)} is not a pair of coordinates"
    faults.add(first.isna().to_numpy() & ~blank, cause, 'Write them as "-30.0538, -51.1582".', column)
    return first, second


def _from_wkt(column: pd.Series, faults: Faults) -> Locations:
    cells = column.to_numpy(dtype=object, na_value=None)
    is_text, is_binary = (np.array([isinstance(cell, kind) for cell in cells]) for kind in (str, bytes))
    shapes = shapes_where(shapely.is_geometry(cells), cells)
    shapes[is_binary] = shapely.from_wkb(cells[is_binary], on_invalid="ignore")
    text = as_text(column.where(is_text))
    stated = text[matches(text, "(?s:SRID=[0-9]{1,6};.*)")].str.extract("([0-9]+)")[0]
    if stated.nunique() == 1:
        text = text.str.replace("^SRID=[0-9]+;", "", regex=True, case=False)
    with np.errstate(invalid="ignore"):
        shapes[is_text] = shapely.from_wkt(text[is_text].to_numpy(object, na_value=None), on_invalid="ignore")
    blank = np.where(is_text, text.isna(), column.isna())
    faults.add(blank, f"{quoted(column.name)} is blank", _FILL_IN)
    cause = f"{quoted(column.name)} is not WKT in one coordinate system"
    faults.add(shapely.is_missing(shapes) & ~blank, cause, 'Write a point as "POINT (LON LAT)".', column)
    crs = None
    if stated.nunique() == 1:
        try:
            crs = pyproj.CRS.from_epsg(stated.iloc[0])
        except pyproj.exceptions.CRSError:
            faults.add(~blank, f"the SRID {stated.iloc[0]} is not known", "Correct or remove it.")
    return _from_shapes(shapes, crs, faults)


def _from_shapes(shapes: NDArray[Any], crs: pyproj.CRS | None, faults: Faults) -> Locations:
    empty = shapely.is_empty(shapes)
    faults.add(empty, "the geometry is empty", _FILL_IN)
    coordinates, owner = shapely.get_coordinates(shapes, return_index=True)
    broken = np.bincount(owner, ~np.isfinite(coordinates).all(axis=1), len(shapes)) > 0
    faults.add(broken, "a coordinate is blank or infinite", _FILL_IN)
    present = ~shapely.is_missing(shapes) & ~empty & ~broken
    is_area = present & (shapely.get_dimensions(shapes) == 2)
    is_point = present & (np.bincount(owner, minlength=len(shapes)) == 1)
    cause = "the geometry is a line or several points"
    faults.add(present & ~is_area & ~is_point, cause, "Give each row one point, or a polygon.")
    points = np.full((len(shapes), 2), np.nan)
    points[is_point] = coordinates[is_point[owner]]
    if not is_area.any():
        return Locations(x=points[:, 0], y=points[:, 1], crs=crs)
    polygons = shapes_where(is_area, shapely.force_2d(shapes))
    invalid = is_area & ~shapely.is_valid(polygons)
    polygons[invalid] = shapely.make_valid(polygons[invalid], method="structure")
    points[is_area] = shapely.get_coordinates(shapely.point_on_surface(polygons[is_area]))
    return Locations(x=points[:, 0], y=points[:, 1], polygons=polygons, crs=crs)
