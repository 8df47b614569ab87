"""Reproject coordinates to WGS 84, and detect swapped axes, wrong signs and a wrong CRS."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyproj
import shapely

from geoplan._util.arrays import Floats, Mask
from geoplan.errors import InputError
from geoplan.ingest.tables.locations import Locations
from geoplan.ingest.tables.options import spelled
from geoplan.ingest.tables.table import Faults

LONLAT = pyproj.CRS.from_epsg(4326)
# Says of each longitude and latitude whether it lies within so many metres of the roads' bounding box.
Near = Callable[[Floats, Floats, float], Mask]
Convert = Callable[[Floats, Floats], tuple[Floats, Floats]]

_CLOSE_M = 1_000
# A row this far from the roads that would be among them if swapped is no distant customer.
_FAR_M = 50_000
# By the equator or the prime meridian, a city's mirror image is near enough to hold real customers.
_MIRROR_M = 1_000_000


def in_lonlat(found: Locations, stated: pyproj.CRS | None, near: Near, faults: Faults) -> Locations:
    """The same locations in longitude and latitude. ``stated`` serves a table that has no CRS of its own.

    The result's ``crs`` is the one in which the table was read.
    """
    known = np.isfinite(found.x) & np.isfinite(found.y)
    if not known.any():
        return found
    crs = _effective_crs(found, stated)
    convert = _converter(faults.table.name, crs)
    lon, lat = convert(found.x, found.y)
    far = known & ~near(lon, lat, _FAR_M)
    if (far == known).all():
        if found.crs is None and crs.is_projected and found.in_degree_range[known].all():
            # ``stated`` may be meant for another table. The caller knows whether there is one.
            return replace(in_lonlat(found, None, near, faults), crs_ignored=True)
        _refuse_wrong_units(faults.table.name, found, crs, known)
    origin = far & (found.x == 0) & (found.y == 0)
    faults.add(
        origin, "the point is at 0,0, the mark of a failed address search,", "Correct or delete the row."
    )
    some_right = any(near(lon[rows], lat[rows], _CLOSE_M).any() for rows in (slice(100), slice(None)))
    swapped = (far if some_right else known) & ~origin
    swapped[swapped] = near(*convert(found.y[swapped], found.x[swapped]), _CLOSE_M)
    axes = "latitude and longitude" if crs.is_geographic else "x and y"
    faults.add(swapped, f"{axes} are swapped", "The other way round they lie by the roads: exchange them.")
    if crs.is_geographic:
        suspect = far & ~swapped
        if some_right:
            suspect[suspect] = ~near(lon[suspect], lat[suspect], _MIRROR_M)
        remedy = "South and west are negative."
        faults.add(_mirrored(lon, lat, suspect, near), "a coordinate has the wrong sign", remedy)
    outside = known & ~((np.abs(lon) <= 180) & (np.abs(lat) <= 90)) & ~swapped
    remedy = "Look for a lost decimal mark: latitudes end at 90 and longitudes at 180."
    faults.add(outside, "the coordinates are not on the Earth", remedy)
    polygons = found.polygons
    if polygons is not None and not outside.any() and not crs.equals(LONLAT, ignore_axis_order=True):
        polygons = shapely.make_valid(shapely.transform(polygons, convert, interleaved=False))
    return Locations(x=lon, y=lat, polygons=polygons, crs=crs)


def _mirrored(lon: Floats, lat: Floats, suspect: Mask, near: Near) -> Mask:
    found = np.zeros_like(suspect)
    for east, north in ((-1, 1), (1, -1), (-1, -1)):
        found[suspect] |= near(east * lon[suspect], north * lat[suspect], _CLOSE_M)
    return found


def _effective_crs(found: Locations, stated: pyproj.CRS | None) -> pyproj.CRS:
    own = found.crs
    if own is None or not (own.is_geographic or own.is_projected):
        return stated or LONLAT
    # GeoJSON that names no CRS counts as degrees, whatever its numbers are.
    if stated is not None and own.is_geographic and not found.in_degree_range.any():
        return stated
    return own


def _converter(name: str, crs: pyproj.CRS) -> Convert:
    if crs.equals(LONLAT, ignore_axis_order=True):
        return lambda x, y: (x, y)
    try:
        transformer = pyproj.Transformer.from_crs(crs, LONLAT, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"The coordinate system of {name} ({crs.name}) cannot be turned into longitude and latitude. "
            "Save the table in another one."
        ) from None
    return lambda x, y: transformed(transformer, x, y)


def transformed(transformer: pyproj.Transformer, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    # pyproj would take an array of one for a number, which NumPy has deprecated.
    first, second = transformer.transform(*((x[0], y[0]) if len(x) == 1 else (x, y)))
    return np.atleast_1d(first), np.atleast_1d(second)


def _refuse_wrong_units(name: str, found: Locations, crs: pyproj.CRS, known: Mask) -> None:
    nonzero = known & ((found.x != 0) | (found.y != 0))
    if not nonzero.any():
        return
    if crs.is_geographic and not found.in_degree_range[nonzero].any():
        raise InputError(
            f"{_sample(name, found)} are too large for degrees of longitude and latitude. If they are "
            f"metres, name their coordinate system, as in {spelled('crs', 'EPSG:32719')}; otherwise look for "
            "lost decimal marks."
        )
    if crs.is_projected and found.in_degree_range[nonzero].all():
        remedy = "Set the layer's coordinate system to EPSG:4326, without transforming it."
        raise degrees_as_metres(name, found, crs, remedy)


def degrees_as_metres(name: str, found: Locations, crs: pyproj.CRS, remedy: str) -> InputError:
    return InputError(
        f"{_sample(name, found)} look like degrees of longitude and latitude, but are labelled as "
        f"{crs.name}, whose unit is the {crs.axis_info[0].unit_name}. {remedy}"
    )


def _sample(name: str, found: Locations) -> str:
    at = np.argmax(np.isfinite(found.x + found.y) & (found.x != 0))
    return f"The coordinates in {name}, such as {found.x[at]:.10g}, {found.y[at]:.10g},"
