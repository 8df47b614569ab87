"""Junctions as candidate sites, for studies that bring no list of lots."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.snapping.ground import Ground

MOST_CANDIDATES = 1000
_MAIN_ROADS = ("trunk", "primary", "secondary", "tertiary")
# A district with fewer junctions than this on main roads would leave too little choice.
_FEWEST_ON_MAIN_ROADS = 30
# Beside a city, a smaller district is a road that the extract cut off. A candidate there would have to open.
_FEWEST_IN_DISTRICT = 10
_MOST_COMPARED = 20_000


def well_spread(ground: Ground) -> NDArray[Any]:
    """Up to 1,000 junctions on main roads, each as far as can be from those taken before it."""
    is_main = pd.Series(ground.streets.road_class, dtype=object).isin(_MAIN_ROADS).to_numpy()
    on_main = ground.junctions_of(ground.usable & is_main)
    lacking = np.bincount(ground.district + 1, on_main)[ground.district + 1] < _FEWEST_ON_MAIN_ROADS
    sizes = np.bincount(ground.district + 1)
    worthwhile = sizes[ground.district + 1] >= min(_FEWEST_IN_DISTRICT, sizes[1:].max() / 100)
    pool = np.flatnonzero(worthwhile & (on_main | (lacking & ground.junctions_of(ground.usable))))
    if len(pool) <= MOST_CANDIDATES:
        return pool
    pool = pool[_thinned(ground.junction_xy[pool], ground.district[pool])]
    return np.sort(pool[_farthest_first(ground.junction_xy[pool], ground.district[pool])])


def junction_names(streets: Streets, junctions: NDArray[Any]) -> pd.Series:
    """Such as "High Street / Mill Lane", the larger road first; "Junction 17" where no street has a name."""
    names = np.full((2, len(streets.junction_id)), "", object)
    if "name" in streets.labels:
        label = pd.Series(streets.labels["name"], dtype=object)
        named = np.flatnonzero(label.notna() & label.ne(""))
        rank = pd.Index(_MAIN_ROADS[::-1]).get_indexer(streets.road_class[named])
        named = named[np.argsort(-rank, kind="stable")]
        ends = np.column_stack([streets.tail[named], streets.head[named]]).ravel()
        meeting = pd.DataFrame({"at": ends, "name": label.to_numpy()[named].astype(str).repeat(2)})
        meeting = meeting.drop_duplicates()
        turn = meeting.groupby("at").cumcount().to_numpy()
        names[turn[turn < 2], meeting["at"][turn < 2]] = meeting["name"][turn < 2]
    first, second = (pd.Series(each[junctions], dtype="str") for each in names)
    numbered = "Junction " + pd.Series(streets.junction_id[junctions]).map(str)
    return first.mask(second != "", first + " / " + second).mask(first == "", numbered)


def _thinned(xy: Floats, district: NDArray[Any]) -> NDArray[Any]:
    """One point for each district and square of a grid, which is as fine as leaves few enough."""
    kept, side = np.arange(len(xy)), 25.0
    while len(kept) > _MOST_COMPARED + len(np.unique(district)):
        cells = pd.DataFrame(np.column_stack([(xy[kept] - xy.min(axis=0)) // side, district[kept]]))
        kept, side = kept[~cells.duplicated().to_numpy()], side * 1.5
    return kept


def _farthest_first(xy: Floats, district: NDArray[Any]) -> NDArray[Any]:
    """Each district gets a first point, the largest first, however close to another district it lies."""
    _, firsts, sizes = np.unique(district, return_index=True, return_counts=True)
    seeds = firsts[np.argsort(-sizes, kind="stable")][: MOST_CANDIDATES // 2]
    x, y = np.ascontiguousarray(xy.T)
    taken, gap = np.empty(min(MOST_CANDIDATES, len(x)), np.int64), np.full(len(x), np.inf)
    for turn in range(len(taken)):
        taken[turn] = point = seeds[turn] if turn < len(seeds) else gap.argmax()
        np.minimum(gap, (x - x[point]) ** 2 + (y - y[point]) ** 2, out=gap)
        gap[point] = -1
    return taken
