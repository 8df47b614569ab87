"""A layer's coordinates: checked against its CRS, and converted to longitude and latitude."""

from typing import Any

import numpy as np
import pyproj

from geoplan._util.arrays import Floats, Offsets
from geoplan.errors import InputError

_REMEDY = 'Name the right one with crs="EPSG:…" (--network-crs).'


def to_lonlat(xy: Floats, crs: Any, source: str, notes: list[str]) -> Floats:
    """A network's coordinates as longitude and latitude, refusing those that contradict their CRS."""
    if not np.isfinite(xy).all():
        raise InputError(f"{source} has coordinates that are blank or infinite. Mend or remove those roads.")
    if crs is None:
        if not _in_degrees(xy):
            raise InputError(f"{source} names no CRS, and is not in longitude and latitude. {_REMEDY}")
        notes.append(f"{source} names no CRS, so its coordinates were taken as longitude and latitude.")
        return xy
    try:
        crs = pyproj.CRS.from_user_input(crs)
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"The CRS of {source} is not a known one ({error}). {_REMEDY}") from error
    # No road network is under five metres across.
    if crs.is_projected and _in_degrees(xy) and np.ptp(xy, axis=0).max() < 5:
        raise InputError(f"{source} is labelled {crs.name}, but its coordinates look like degrees. {_REMEDY}")
    if crs.is_geographic and not _in_degrees(xy) and _in_degrees(xy[:, ::-1]):
        raise InputError(f"{source} has latitude and longitude swapped. Put longitude first, as x.")
    lonlat = np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))
    # Maps of the Pacific carry longitudes on past 180.
    if crs.is_geographic and lonlat[:, 0].max() <= 360:
        lonlat[lonlat[:, 0] > 180, 0] -= 360
    if not _in_degrees(lonlat):
        raise InputError(
            f"{source} is labelled {crs.name}, but has coordinates up to {np.abs(xy).max():,.0f}, "
            f"which that CRS cannot have. {_REMEDY}"
        )
    return lonlat


def _in_degrees(xy: Floats) -> bool:
    return bool((np.abs(xy) <= (180, 90)).all())


def location_keys(lonlat: Floats) -> Offsets:
    """An integer for each point, equal for points that coincide to about a centimetre."""
    steps = np.rint(lonlat * 1e7).astype(np.int64)
    # Longitudes -180 and 180 are one meridian.
    steps[steps[:, 0] == -180 * 10**7, 0] *= -1
    return steps[:, 0] * 2**31 + steps[:, 1]
