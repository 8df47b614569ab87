"""Scenes as the JSON that assets/map.js draws."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats
from geoplan.report.content.cost_tables import site_table
from geoplan.report.content.numbers import NONE, amount
from geoplan.report.content.plain_words import reason
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import label, labels, one_line
from geoplan.report.maps.colours import ALERT, DEPOT_COLOURS, INK, LOSES, NO_DEPOT, RIVALS, text_on
from geoplan.report.maps.lines import Lines
from geoplan.report.maps.overlays import SIGNS, Overlay, paths
from geoplan.report.maps.scene import Scene


def thinning_note(scene: Scene) -> str:
    if not scene.notes:
        return ""
    return f"Thinned for display only: {'; '.join(scene.notes)}. All figures use the full data."


def map_data(scene: Scene, plans: Mapping[Any, Scene] | None = None) -> dict[str, Any]:
    """``plans`` are the scenes among which the reader may pick, all on the lines of this one."""
    terms, plans = Terms.of(scene.record), plans or {"": scene}
    weight = terms.weight_unit or "demand"
    return {
        "view": scene.view.round().tolist(),
        "streets": _streets(scene.lines) | {"tint": scene.tint},
        "plans": {str(key): _plan(each) for key, each in plans.items()},
        "shown": next(str(key) for key, each in plans.items() if each.record is scene.record),
        "bands": [{"name": name, "colour": colour, "hatch": colour == LOSES} for name, colour in scene.bands],
        "demand": [[round(x), round(y), w, f"{amount(w)} {weight}"] for x, y, w in scene.demand.tolist()],
        "candidates": [
            [round(row.x), round(row.y), label(row.name, row.id), "excluded" * (row.status == "excluded")]
            for row in scene.candidates.itertuples()
        ],
        "water": [each.look._asdict() | {"paths": _steps(each.shapes)} for each in scene.water],
        "names": scene.names.round().to_numpy().tolist(),
        "colourBy": scene.colour_by,
        "subject": scene.subject,
        "travelName": scene.bands_name,
        "signs": {"new": "New depot", "existing": "Existing depot"}
        | {kind: sign.text for kind, sign in SIGNS.items()},
        "credit": one_line(scene.credit),
        "note": thinning_note(scene),
        "colours": {"none": NO_DEPOT, "rival": RIVALS, "ink": INK, "alert": ALERT},
        "palette": {colour: text_on(colour) for colour in DEPOT_COLOURS},
    }


def _plan(scene: Scene) -> dict[str, Any]:
    terms = Terms.of(scene.record)
    return {
        "depots": _depots(scene),
        "others": [
            {"kind": row.kind, "name": row.name, "remark": row.remark, "at": [round(row.x), round(row.y)]}
            for row in scene.others.itertuples()
        ],
        "depot": runs(scene.lines.depot),
        "band": runs(scene.lines.band),
        "unserved": [
            [
                round(row.x),
                round(row.y),
                label(None, row.id),
                f"{amount(row.weight)} {terms.weight_unit or 'demand'}: {reason(row.reason, terms)}",
            ]
            for row in scene.unserved.itertuples()
        ],
        "layers": [_layer(each) for each in scene.layers],
        "grey": {by: scene.has_grey_streets(by) for by in ("depot", "travel")},
    }


def _depots(scene: Scene) -> list[dict[str, Any]]:
    """A click shows the depot's row of the cost table, so the two cannot disagree."""
    sites = scene.record.sites
    figures = [column for column in site_table(scene.record).columns[1:] if not column.text]
    return [
        {
            "at": place(scene.depots[row]),
            "number": row + 1,
            "name": name,
            # An id that the user did not choose means nothing to a reader.
            "id": one_line(identifier) if _is_users_own(identifier, scene) else "",
            "kind": status,
            "load": float(load),
            "colour": scene.colours[row],
            "facts": [
                [each.heading, each.cells[row], each.unit] for each in figures if each.cells[row] != NONE
            ],
        }
        for row, (name, identifier, status, load) in enumerate(
            zip(labels(sites), sites["id"], sites["status"], sites["load"], strict=True)
        )
    ]


def _is_users_own(identifier: Any, scene: Scene) -> bool:
    generated = scene.record.settings.get("candidates") in ("auto", "all", "industrial")
    return not generated and label(None, identifier) == one_line(identifier)


def place(xy: Floats) -> list[float] | None:
    return xy.round(1).tolist() if np.isfinite(xy).all() else None


def _layer(layer: Overlay) -> dict[str, Any]:
    shapes = [
        {"paths": _steps(layer.shapes[row : row + 1]), "depot": depot, "tip": tip}
        for row, (depot, tip) in enumerate(zip(layer.depots, layer.tips, strict=True))
    ]
    return layer.look._asdict() | {
        "name": layer.name,
        "entry": layer.entry,
        "shown": layer.shown,
        "shapes": shapes,
    }


def _steps(shapes: np.ndarray) -> list[list[int]]:
    """Each line or ring as its first point and the steps to the others."""
    return [np.diff(xy.round().astype(int), axis=0, prepend=0).ravel().tolist() for xy in paths(shapes)]


def _streets(lines: Lines) -> dict[str, Any]:
    """Points as 16-bit steps from a corner: under 2 m in a metropolis."""
    corners = np.array([lines.xy.min(axis=0), lines.xy.max(axis=0)]) if len(lines.xy) else np.zeros((2, 2))
    step = max(float(np.ptp(corners, axis=0).max()), 1.0) / np.iinfo(np.uint16).max
    return {
        "corner": corners[0].tolist(),
        "step": step,
        "points": packed(np.round((lines.xy - corners[0]) / step)),
        "counts": packed(np.diff(lines.start)),
        "rank": runs(lines.rank),
        "dot": lines.dot_width if lines.dots else 0,
    }


def packed(values: np.ndarray) -> tuple[int, int, str]:
    """Whole numbers as their least, the bytes that each takes above that, and those bytes."""
    least = int(values.min(initial=0))
    size = np.min_scalar_type(int(values.max(initial=0)) - least).itemsize
    return least, size, base64.b64encode((values - least).astype(f"<u{size}").tobytes()).decode("ascii")


def runs(values: np.ndarray) -> list[tuple[int, int, str]]:
    """Run-length encoding: the values, and how often each is repeated."""
    first = np.flatnonzero(np.diff(values, prepend=np.inf))
    return [packed(values[first]), packed(np.diff(first, append=len(values)))]
