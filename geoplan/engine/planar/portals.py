"""Section 3: distance levels, and the portals that are spaced by them along each spoke."""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan.engine.costs.columns import offsets
from geoplan.engine.planar.voronoi import Diagram

# A portal is exactly on the edge of a level as seen from its own centre; rounding must not decide the side.
ON_THE_EDGE = 1e-9


class Scale(NamedTuple):
    """Distances are measured in ``unit``, and rounded to powers of 1 + ``epsilon``."""

    unit: float
    epsilon: float

    def level(self, distance: Floats) -> Offsets:
        """The least whole ℓ ≥ 0 for which a finite distance is below (1 + ε)^ℓ units."""
        units = distance / self.unit * (1 + ON_THE_EDGE)
        powers = np.log(np.maximum(units, 1.0)) / np.log1p(self.epsilon)
        return np.where(units < 1, 0, np.floor(powers).astype(np.int64) + 1)


class Portals(NamedTuple):
    """The portals of the spoke that ends at vertex v are ``start[v]:start[v + 1]``, the centre first.

    A portal lies ``reach`` from the centre, on the edge from ``inner`` to ``outer``, ``to_inner`` and
    ``to_outer`` from them. That spares subdividing the edge.
    """

    start: Offsets
    reach: Floats
    inner: Indices
    outer: Indices
    to_inner: Floats
    to_outer: Floats


def place_portals(diagram: Diagram, scale: Scale) -> Portals:
    """Portals at 0, 1, 1 + ε, (1 + ε)², … units from the centre, on the finite part of every spoke."""
    distance, parent = diagram.partition.distance, diagram.partition.parent
    corners = np.unique(diagram.corners)
    tips = corners.copy()
    while len(cut_off := np.flatnonzero(np.isinf(distance[tips]))):
        tips[cut_off] = parent[tips[cut_off]]
    counts = np.zeros(len(distance), np.int64)
    counts[corners] = scale.level(distance[tips]) + 1
    start = offsets(counts)

    outer = np.repeat(tips, counts[corners])
    index = np.arange(start[-1]) - np.repeat(start[corners], counts[corners])
    reach = np.minimum(
        np.where(index > 0, scale.unit * (1 + scale.epsilon) ** (index - 1.0), 0.0), distance[outer]
    )
    walking = np.arange(len(outer))
    while len(walking):
        above = parent[outer[walking]]
        further = (above >= 0) & (distance[above] >= reach[walking])
        walking = walking[further]
        outer[walking] = above[further]
    inner = indices(np.where(parent[outer] >= 0, parent[outer], outer))
    return Portals(start, reach, inner, outer, reach - distance[inner], distance[outer] - reach)
