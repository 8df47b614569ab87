"""From shorelines to the water beside them, although an extract may cut them anywhere.

A point is wet if it lies to the right of the nearest shore, and no street is nearer. That rule needs no
closed ring, and cannot flood a town whose own shore is missing. A Voronoi diagram applies it roughly, and the
shores then cut the result to their exact line.
"""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoplan._util.arrays import Floats
from geoplan.ingest.basemap.features import one_in_each_cell, segments

_SHORE_SAMPLES = 800
_LAND_CELLS_ACROSS = 40
# Quays and piers carry streets a little beyond the shore.
_PIER_M = 150
# With more than this share of the junctions under water, the shores are wrong.
_MOST_FLOODED = 0.02


def water_beside(shores: Any, dry: Floats, frame: shapely.Geometry) -> shapely.Geometry:
    """The part of the frame on the right of the shores. It is empty if that floods the ``dry`` points."""
    shores = shapely.get_parts(shapely.clip_by_rect(shores, *frame.buffer(10).bounds))
    if not (length := shapely.length(shores).sum()):
        return shapely.Polygon()
    rough = _rough_water(shores, length / _SHORE_SAMPLES, dry, frame)
    edges = shapely.union_all([*shores, rough.boundary, frame.boundary])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
    shapely.prepare([rough, *faces])
    right, left = (
        np.bincount(shapely.STRtree(shapely.points(side)).query(faces, "contains")[0], minlength=len(faces))
        for side in _either_side(shapely.segmentize(shores, length / _SHORE_SAMPLES), 0.01)
    )
    wet = np.where(right == left, shapely.contains(rough, shapely.point_on_surface(faces)), right > left)
    water = shapely.union_all(faces[wet]).intersection(frame)
    shapely.prepare(water)
    flooded = shapely.contains_xy(water, dry).mean() > _MOST_FLOODED
    return shapely.Polygon() if flooded else water


def with_land_on_the_left(shores: Any, dry: Floats) -> Any:
    """A lake's outline may run either way, but most of the streets along it are on the landward side."""
    start, end, line = segments(shapely.segmentize(shores, shapely.length(shores).sum() / _SHORE_SAMPLES))
    distance, nearest = KDTree((start + end) / 2).query(dry)
    (dx, dy), (x, y) = (end - start)[nearest].T, (dry - start[nearest]).T
    on_the_left = np.bincount(line[nearest], np.sign(dx * y - dy * x) / (distance + 10), len(shores))
    # Of a shore with no street beside it, nothing is known.
    return np.where(on_the_left > 0, shores, shapely.reverse(shores))[on_the_left != 0]


def _either_side(shores: Any, metres: float) -> tuple[Floats, Floats]:
    """A point to the right of the middle of each segment, and one to the left."""
    start, end, _ = segments(shores)
    step = end - start
    across = step[:, ::-1] * (metres, -metres) / np.hypot(*step.T)[:, None]
    return (start + end) / 2 + across, (start + end) / 2 - across


def _rough_water(shores: Any, spacing: float, dry: Floats, frame: shapely.Geometry) -> shapely.Geometry:
    sampled = shapely.segmentize(shapely.simplify(shores, spacing / 10), spacing)
    right, left = _either_side(sampled, spacing / 5)
    inland = KDTree(right).query(dry)[0] > _PIER_M + spacing / 2
    land = one_in_each_cell(dry[inland], np.ptp(dry, axis=0).max() / _LAND_CELLS_ACROSS + 1)
    # Pairs of points along a straight shore lie on common circles, which the diagram does not bear well.
    seeds = np.concatenate([right, left, land])
    seeds += np.random.default_rng(0).uniform(-1, 1, seeds.shape) * spacing / 100
    cells = shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=frame, ordered=True)
    return shapely.union_all(shapely.get_parts(cells)[: len(right)]).intersection(frame)
