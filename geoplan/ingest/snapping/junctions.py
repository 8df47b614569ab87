"""Choose and name junctions as candidate sites, for studies that have no table of candidates."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.snapping.projected import ProjectedStreets

MOST_CANDIDATES = 1000
_MAIN_ROADS = ("trunk", "primary", "secondary", "tertiary")
# A component with fewer junctions than this on main roads would leave too little choice.
_FEWEST_ON_MAIN_ROADS = 30
# Beside a city, a smaller component is a road cut off by the extract. A candidate there would have to open.
_FEWEST_IN_COMPONENT = 10
_MOST_COMPARED = 20_000


def sample_junctions(projected: ProjectedStreets) -> NDArray[Any]:
    """Up to 1,000 junctions on main roads, spread out by farthest-point sampling."""
    is_main = pd.Series(projected.streets.road_class, dtype=object).isin(_MAIN_ROADS).to_numpy()
    on_main = projected.junctions_of(projected.usable & is_main)
    lacking = np.bincount(projected.component + 1, on_main)[projected.component + 1] < _FEWEST_ON_MAIN_ROADS
    sizes = np.bincount(projected.component + 1)
    worthwhile = sizes[projected.component + 1] >= min(_FEWEST_IN_COMPONENT, sizes[1:].max() / 100)
    pool = np.flatnonzero(worthwhile & (on_main | (lacking & projected.junctions_of(projected.usable))))
    if len(pool) <= MOST_CANDIDATES:
        return pool
    pool = pool[_thinned(projected.junction_xy[pool], projected.component[pool])]
    return np.sort(pool[_farthest_first(projected.junction_xy[pool], projected.component[pool])])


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


def _thinned(xy: Floats, component: NDArray[Any]) -> NDArray[Any]:
    """Grid thinning: one point for each component and cell, with cells enlarged until few enough remain."""
    kept, side = np.arange(len(xy)), 25.0
    while len(kept) > _MOST_COMPARED + len(np.unique(component)):
        cells = pd.DataFrame(np.column_stack([(xy[kept] - xy.min(axis=0)) // side, component[kept]]))
        kept, side = kept[~cells.duplicated().to_numpy()], side * 1.5
    return kept


def _farthest_first(xy: Floats, component: NDArray[Any]) -> NDArray[Any]:
    """Farthest-first traversal (Gonzalez), seeded with a point of each component, the largest first."""
    _, firsts, sizes = np.unique(component, return_index=True, return_counts=True)
    seeds = firsts[np.argsort(-sizes, kind="stable")][: MOST_CANDIDATES // 2]
    x, y = np.ascontiguousarray(xy.T)
    taken, gap = np.empty(min(MOST_CANDIDATES, len(x)), np.int64), np.full(len(x), np.inf)
    for turn in range(len(taken)):
        taken[turn] = point = seeds[turn] if turn < len(seeds) else gap.argmax()
        np.minimum(gap, (x - x[point]) ** 2 + (y - y[point]) ** 2, out=gap)
        gap[point] = -1
    return taken
