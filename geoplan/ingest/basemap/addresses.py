"""Where a site is, in words, for those that have no name of their own."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan._util.arrays import Floats
from geoplan._util.text import OSM_ID
from geoplan.ingest.basemap import Basemap
from geoplan.ingest.basemap.names import PLACES

_NEAR_STREET_M = 1_000


def site_names(basemap: Basemap, sites: gpd.GeoDataFrame, kind: pd.Series | str) -> pd.Series:
    """Each site's name, but such as "Warehouse by Mill Lane, Schaan" in place of "way/123456"."""
    nameless = sites["name"].str.fullmatch(OSM_ID, na=False) & sites.geometry.notna()
    if not nameless.any():
        return sites["name"]
    lonlat = shapely.get_coordinates(sites.geometry[nameless])
    kinds = pd.Series(kind, sites.index)[nameless].str.capitalize()
    found = map(_described, kinds, _nearest_streets(basemap, lonlat), _nearest_places(basemap, lonlat))
    names = sites["name"].copy()
    names[nameless] = list(found)
    return names


def located_junctions(basemap: Basemap, names: pd.Series, junctions: Any) -> pd.Series:
    """Their names with the place added. One that has only a number is called after the nearest street."""
    streets = basemap.ground.streets
    lonlat = streets.junction_lonlat[junctions]
    places = _nearest_places(basemap, lonlat)
    numbered = names == "Junction " + pd.Series(streets.junction_id[junctions]).map(str)
    located = names.mask(places != "", names + ", " + places)
    near = _nearest_streets(basemap, lonlat[numbered])
    located[numbered] = [
        _described("Junction", street, place) if street or place else name
        for name, street, place in zip(names[numbered], near, places[numbered], strict=True)
    ]
    return located


def _described(kind: str, street: str, place: str) -> str:
    if street:
        return f"{kind} by {street}" + f", {place}" * bool(place)
    return f"{kind} near {place}" if place else f"Unnamed {kind.lower()}"


def _nearest_streets(basemap: Basemap, lonlat: Floats) -> pd.Series:
    """The name of the nearest street that has one, or "" if none is near."""
    ground = basemap.ground
    streets = ground.streets
    names = pd.Series(streets.labels.get("name"), range(len(streets.km)), object).fillna("").map(str)
    street = np.repeat(names.index, np.diff(streets.shape_start))
    points = np.flatnonzero((names.ne("").to_numpy() & ~streets.ferry)[street])
    if not (len(points) and len(lonlat)):
        return pd.Series([""] * len(lonlat), dtype="str")
    tree = KDTree(ground.metres(streets.shape_lonlat[points]), balanced_tree=False, compact_nodes=False)
    nearest = tree.query(ground.metres(lonlat), distance_upper_bound=_NEAR_STREET_M)[1]
    return pd.Series(np.append(names.to_numpy()[street[points]], "")[nearest], dtype="str")


def _nearest_places(basemap: Basemap, lonlat: Floats) -> pd.Series:
    """The name of the nearest town or district that reaches each point, or ""."""
    ground, names = basemap.ground, np.full(len(lonlat), "", object)
    least = np.full(len(lonlat), np.inf)
    for kind, reach in PLACES.items():
        if places := [each for each in basemap.places if each.kind == kind]:
            tree = KDTree(ground.metres(shapely.get_coordinates([each.shape for each in places])))
            metres, nearest = tree.query(ground.metres(lonlat), distance_upper_bound=reach)
            nearer = metres < least
            names[nearer], least[nearer] = [places[at].name for at in nearest[nearer]], metres[nearer]
    return pd.Series(names, dtype="str")
