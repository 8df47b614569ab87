"""T-junctions as a GIS draws them: a side street ends on a road, which has no vertex there."""

import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats, Offsets

# About a centimetre.
_TOUCH_DEGREES, _TOUCH_METRES = 1e-7, 0.01
# In a large layer that has vertices at all its junctions, a few dead ends touch a passing road by chance.
_CHANCE_SHARE = 0.001


def with_tee_points(xy: Floats, start: Offsets, level: Offsets) -> tuple[Floats, Offsets, int]:
    """The lines with a vertex added wherever the loose end of another, at the same level, touches them.

    ``xy`` is in the layer's own coordinates, where its segments are straight. Also gives the number added.
    """
    if not np.isfinite(xy).all():
        return xy, start, 0
    touch = _TOUCH_DEGREES if np.abs(xy).max() <= 180 else _TOUCH_METRES
    line = np.repeat(np.arange(len(level)), np.diff(start))
    ends = np.append(start[:-1], start[1:] - 1)
    loose = ends[~pd.DataFrame(np.rint(xy / touch)).duplicated(keep=False).to_numpy()[ends]]
    lines = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, xy, (start,))
    found, road = shapely.STRtree(lines).query(shapely.points(xy[loose]), "dwithin", touch)
    end = loose[found]
    meets = (line[end] != road) & (level[line[end]] == level[road])
    end, road = end[meets], road[meets]
    if len(end) <= _CHANCE_SHARE * len(loose):
        return xy, start, 0
    along = np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
    at = along[start[road]] + shapely.line_locate_point(lines[road], shapely.points(xy[end]))
    before = np.searchsorted(along, at).clip(start[road] + 1, start[road + 1] - 1)
    order = np.lexsort((at, before))
    longer = np.insert(xy, before[order], xy[end[order]], axis=0)
    return longer, start + np.searchsorted(before[order], start), len(np.unique(line[end]))
