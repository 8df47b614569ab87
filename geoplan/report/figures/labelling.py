"""Where a figure's names go, so that they hide few streets. assets/labels.js does the same in a page."""

from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from geoplan._util.arrays import Floats

_CELL = 4.0
_LEADS = (0, 16, 34, 52, 75, 100)
_TURNS = (0, 180, 30, -30, 150, -150, 90, -90, 60, -60, 120, -120)


class Spot(NamedTuple):
    """The middle of a label, and the far end of its leader line if it has one."""

    middle: Floats
    tip: Floats | None


class Labeller:
    """Lengths are in points, from the corner of a ``frame`` of this width and height."""

    def __init__(self, frame: Floats, streets: Floats, markers: Floats, radius: float) -> None:
        self._frame, self._gap = frame, radius + 3
        bins = [np.arange(0, side + _CELL, _CELL) for side in frame]
        self._inked = np.histogram2d(streets[:, 0], streets[:, 1], bins)[0] > 0
        self._taken = list(shapely.box(*(markers - radius).T, *(markers + radius).T))

    def keep_clear(self, corners: Floats) -> None:
        self._taken.append(shapely.box(*corners.ravel()))

    def taken(self) -> list[Floats]:
        """The corners of each marker, label and leader line."""
        return list(shapely.bounds(self._taken).reshape(-1, 2, 2))

    def place(self, marker: Floats, size: Floats) -> Spot | None:
        """The best free spot for a label of this size, which is then taken."""
        options, taken = [], shapely.STRtree(self._taken)
        for lead, (order, turn) in product(_LEADS, enumerate(_TURNS)):
            way = np.array([np.cos(np.radians(turn)), np.sin(np.radians(turn))])
            side = (np.sign(way[0]), 0 if lead else way[1]) if abs(way[0]) > 0.1 else (0, way[1])
            tip = marker + way * (self._gap + lead)
            middle = tip + size / 2 * side
            low, high = middle - size / 2, middle + size / 2
            shapes = [shapely.box(*low, *high)]
            shapes += [shapely.LineString([marker + way * self._gap, tip])] if lead else []
            if (low > 0).all() and (high < self._frame).all() and not taken.query(shapes, "intersects").size:
                fault = self._share_hidden(low, high) ** 0.5 + (lead and 0.1 + lead / 300) + order / 150
                options.append((fault, Spot(middle, tip if lead else None), shapes))
        if not options:
            return None
        _, spot, shapes = min(options, key=lambda option: option[0])
        self._taken += shapes
        return spot

    def _share_hidden(self, low: Floats, high: Floats) -> float:
        (left, bottom), (right, top) = (low // _CELL).astype(int), (high // _CELL).astype(int) + 1
        return float(self._inked[left:right, bottom:top].mean())
