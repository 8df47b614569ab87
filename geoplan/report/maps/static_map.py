"""The map as a plain SVG picture, for mail programs and phone previews that run no scripts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats
from geoplan.report.maps.colours import text_on
from geoplan.report.maps.scene import Scene

_SIDE = 800
_MOST_SEGMENTS = 60_000
_WIDTHS = (0.7, 1.3, 2.1)


@dataclass(frozen=True)
class StaticMap:
    """``paths`` are colour, width and SVG path; ``depots`` are x, y, colour, text colour and "existing"."""

    width: int
    height: int
    paths: list[tuple[str, float, str]]
    depots: list[tuple[int, int, str, str, bool]]


def static_map(scene: Scene) -> StaticMap:
    (west, _), (_, north) = scene.view
    scale = _SIDE / np.ptp(scene.view, axis=0).max()

    def pixels(xy: Floats) -> np.ndarray:
        return np.asarray(np.round((xy - (west, north)) * (scale, -scale)), dtype=np.int64)

    width, height = np.ceil(scale * np.ptp(scene.view, axis=0)).astype(int).tolist()
    colours = scene.street_colours("depot")
    segments = _segments(scene, pixels(scene.lines.xy))
    steps = segments[["x", "y", "dx", "dy"]].to_numpy()
    styles = sorted(segments.groupby(["rank", "depot"]).indices.items())
    marks = zip(pixels(scene.depots).tolist(), scene.colours, scene.record.sites["status"], strict=True)
    return StaticMap(
        width,
        height,
        [(colours[depot], _WIDTHS[rank], _path(steps[rows])) for (rank, depot), rows in styles],
        [(x, y, colour, text_on(colour), status == "existing") for (x, y), colour, status in marks],
    )


def _segments(scene: Scene, xy: np.ndarray) -> pd.DataFrame:
    """The steps between pixels that show, each once. Of too many, the main roads and the longest."""
    lines = scene.lines
    street = np.repeat(np.arange(len(lines.rank)), np.diff(lines.start))
    inside = np.asarray(((xy >= 0) & (xy <= _SIDE)).all(axis=1))
    step = np.diff(xy, axis=0)
    at = np.flatnonzero((np.diff(street) == 0) & step.any(axis=1) & (inside[1:] | inside[:-1]))
    segments = pd.DataFrame(np.column_stack([xy[at], step[at]]), columns=["x", "y", "dx", "dy"])
    segments = segments.assign(rank=lines.rank[street[at]], depot=lines.depot[street[at]])
    segments = segments.drop_duplicates(["x", "y", "dx", "dy"], keep="last")
    worth = segments["rank"] + np.hypot(segments["dx"], segments["dy"]) / _SIDE
    return segments.loc[worth.nlargest(_MOST_SEGMENTS).index].sort_index()


def _path(segments: np.ndarray) -> str:
    start, step = segments[:, :2], segments[:, 2:]
    jump = start - np.vstack([(0, 0), (start + step)[:-1]])
    path = ("m%d %d %d %d" * len(segments)) % tuple(np.hstack([jump, step]).ravel().tolist())
    # A second pair after a move is a line. A segment that goes on from the last one needs no move.
    return "M0 0" + path.replace("m0 0 ", "l").replace(" -", "-")
