"""The map as a plain SVG picture, for mail programs and phone previews that run no scripts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats
from geoplan.report.maps.annotations import Name, borders, placed_names
from geoplan.report.maps.colours import INK, text_on
from geoplan.report.maps.lines import DOT
from geoplan.report.maps.overlays import SIGNS, Look, Overlay, paths
from geoplan.report.maps.scene import Scene

_SIDE = 800
_MOST_SEGMENTS = 60_000
_WIDTHS = (0.7, 1.3, 2.1)
_RADIUS = 15


@dataclass(frozen=True)
class StaticMap:
    """``paths`` are in drawing order. ``depots`` are number, x, y, colour, text colour and "existing"."""

    width: int
    height: int
    paths: list[tuple[Look, str]]
    names: list[Name]
    depots: list[tuple[int, int, int, str, str, bool]]
    caption: str


def static_map(scene: Scene) -> StaticMap:
    (west, _), (_, north) = scene.view
    scale = _SIDE / np.ptp(scene.view, axis=0).max()

    def pixels(xy: Floats) -> np.ndarray:
        return np.asarray(np.round((xy - (west, north)) * (scale, -scale)), dtype=np.int64)

    def drawn(overlays: list[Overlay]) -> list[tuple[Look, str]]:
        shown = (each for each in overlays if each.shown)
        return [(each.look, "".join(_outline(pixels(xy)) for xy in paths(each.shapes))) for each in shown]

    width, height = np.ceil(scale * np.ptp(scene.view, axis=0)).astype(int).tolist()
    colours, widths = scene.street_colours(scene.colour_by), (*_WIDTHS, scene.lines.dot_width)
    segments = _segments(scene, pixels(scene.lines.xy))
    steps = segments[["x", "y", "dx", "dy"]].to_numpy()
    styles = sorted(segments.groupby(["rank", "shade"]).indices.items())
    streets = [(Look(colours[shade], widths[rank]), _path(steps[rows])) for (rank, shade), rows in styles]
    dots = "".join(f"M{x} {y}h0" for x, y in pixels(borders(scene, scene.view, 4 / scale)))
    others = pixels(scene.others[["x", "y"]].to_numpy(float))
    signs = [
        (Look(INK, 1.2, fill=SIGNS[kind].fill), _outline(at + np.multiply(SIGNS[kind].outline, (8, -8))))
        for kind, at in zip(scene.others["kind"], others, strict=True)
    ]
    rows, statuses = np.flatnonzero(np.isfinite(scene.depots[:, 0])), list(scene.record.sites["status"])
    marks = pixels(scene.depots[rows])
    taken = [np.array([at - _RADIUS, at + _RADIUS]) for at in (*marks, *others)]
    by = "depot, with dotted borders" if scene.colour_by == "depot" else scene.bands_name.lower()
    return StaticMap(
        width,
        height,
        [(Look(INK, 1.5), dots), *drawn(scene.water), *streets, *drawn(scene.layers), *signs],
        placed_names(scene, pixels, np.array([width, height]), taken, 13),
        [
            (row + 1, x, y, scene.colours[row], text_on(scene.colours[row]), statuses[row] == "existing")
            for row, (x, y) in zip(rows.tolist(), marks.tolist(), strict=True)
        ],
        f"{scene.subject}, coloured by {by}. {scene.credit}".strip(),
    )


def _outline(xy: np.ndarray) -> str:
    steps = np.diff(xy, axis=0)
    return f"M{xy[0, 0]} {xy[0, 1]}l0 0 " + " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist()))


def _segments(scene: Scene, xy: np.ndarray) -> pd.DataFrame:
    """The steps between pixels that show, each once. Of too many, the main roads and the longest."""
    lines = scene.lines
    shade = lines.depot if scene.colour_by == "depot" else lines.band
    street = np.repeat(np.arange(len(lines.rank)), np.diff(lines.start))
    inside = np.asarray(((xy >= 0) & (xy <= _SIDE)).all(axis=1))
    step = np.diff(xy, axis=0)
    shows = step.any(axis=1) | (lines.rank[street[1:]] == DOT)
    at = np.flatnonzero((np.diff(street) == 0) & shows & (inside[1:] | inside[:-1]))
    segments = pd.DataFrame(np.column_stack([xy[at], step[at]]), columns=["x", "y", "dx", "dy"])
    segments = segments.assign(rank=lines.rank[street[at]], shade=shade[street[at]])
    segments = segments.drop_duplicates(["x", "y", "dx", "dy"], keep="last")
    worth = segments["rank"] + np.hypot(segments["dx"], segments["dy"]) / _SIDE
    return segments.loc[worth.nlargest(_MOST_SEGMENTS).index].sort_index()


def _path(segments: np.ndarray) -> str:
    start, step = segments[:, :2], segments[:, 2:]
    jump = start - np.vstack([(0, 0), (start + step)[:-1]])
    path = ("m%d %d %d %d" * len(segments)) % tuple(np.hstack([jump, step]).ravel().tolist())
    # A second pair after a move is a line. A segment that goes on from the last one needs no move.
    return "M0 0" + path.replace("m0 0 ", "l").replace(" -", "-")
