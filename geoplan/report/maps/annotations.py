"""Borders and place names at a fixed scale. catchments.js and basemap.js do the same in a page."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from rich.cells import cell_len
from scipy.spatial import KDTree

from geoplan._util.arrays import Floats
from geoplan.report.maps.lines import NONE
from geoplan.report.maps.scene import Scene

_MOST_NAMES, _MOST_TRIED = 25, 400
_SIZES = {"city": 1.25, "town": 1.12, "street": 0.88, "stream": 0.88}
_COLOURS = {"lake": "#2f6485", "stream": "#2f6485"}
_GREY = "#454e59"
# Of a letter, as a share of the font's size. It errs on the wide side.
_LETTER_WIDTH = 0.62
# In lines of text. A depot often stands on the middle of its town, whose name then goes above or below.
_SHIFTS = (0, -1, 1, -2, 2, -3, 3)


class Name(NamedTuple):
    """Its middle, and the degrees by which it turns from the x axis towards the y axis."""

    text: str
    x: float
    y: float
    turn: float
    size: float
    colour: str


def borders(scene: Scene, view: Floats, spacing: float) -> Floats:
    """Dots where two catchments meet, so that colour is not all that tells them apart."""
    lines = scene.lines
    owner = np.repeat(np.where(lines.telling, lines.depot, NONE), np.diff(lines.start))
    x, y = (np.arange(low, high, spacing) for low, high in view.T)
    grid = np.stack(np.meshgrid(x, y), axis=-1)
    tree = KDTree(lines.xy[owner != NONE], balanced_tree=False, compact_nodes=False)
    nearest = tree.query(grid, distance_upper_bound=max(scene.tint / 2, 2 * spacing))[1]
    cells, dots = np.append(owner[owner != NONE], NONE)[nearest], []
    for here, there in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        meet = (cells[here] != cells[there]) & (cells[here] != NONE) & (cells[there] != NONE)
        dots.append((grid[here][meet] + grid[there][meet]) / 2)
    return np.concatenate(dots)


def placed_names(
    scene: Scene, to_frame: Callable[[Floats], Floats], frame: Floats, taken: list[Floats], font: float
) -> list[Name]:
    """The most important names that fit in the frame, clear of each other and of the ``taken`` corners."""
    names, found = scene.names, dict[str, Name]()
    start, end = (to_frame(names[ends].to_numpy(float)) for ends in (["x", "y"], ["to_x", "to_y"]))
    middle, kinds, texts = (start + end) / 2, names["kind"].tolist(), names["name"].tolist()
    shapes = [shapely.box(0, 0, *frame).boundary, *(shapely.box(*corners.ravel()) for corners in taken)]
    for row in np.flatnonzero(((middle > 0) & (middle < frame)).all(axis=1))[:_MOST_TRIED]:
        kind, text, span = kinds[row], texts[row], end[row] - start[row]
        size = font * _SIZES.get(kind, 1.0)
        width, length = _LETTER_WIDTH * size * cell_len(text), np.hypot(*span)
        along_a_line = kind in ("street", "stream", "lake")
        if text in found or len(found) >= _MOST_NAMES or (along_a_line and length < 0.5 * width):
            continue
        turn = (np.arctan2(span[1], span[0]) + np.pi / 2) % np.pi - np.pi / 2
        half = width / 2 * np.array([np.cos(turn), np.sin(turn)])
        for lines in _SHIFTS[: 1 if along_a_line else 7 if size > font else 3]:
            at = middle[row] + (0, lines * size)
            line = shapely.linestrings([at - half, at + half])
            if 0 < at[1] < frame[1] and not shapely.dwithin(line, shapes, 0.8 * size).any():
                shapes.append(line.buffer(1.3 * size, 1))
                x, y = at.round(1).tolist()
                found[text] = Name(text, x, y, round(np.degrees(turn)), size, _COLOURS.get(kind, _GREY))
                break
    return list(found.values())
