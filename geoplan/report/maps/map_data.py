"""A scene as the JSON that assets/map.js draws."""

import base64
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats
from geoplan.report.content.cost_tables import site_table
from geoplan.report.content.numbers import NONE, amount
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import label, labels, one_line
from geoplan.report.maps.colours import ALERT, INK, NO_DEPOT, text_on, tint
from geoplan.report.maps.scene import Lines, Scene


def thinning_note(scene: Scene) -> str:
    if not scene.notes:
        return ""
    return f"Thinned for display only: {'; '.join(scene.notes)}. All figures use the full data."


def map_data(scene: Scene, view: Floats | None = None) -> dict[str, Any]:
    terms = Terms.of(scene.record)
    weight = terms.weight_unit or "demand"
    return {
        "view": (scene.view if view is None else view).round().tolist(),
        "streets": _streets(scene.lines) | {"tint": scene.tint},
        "depots": _depots(scene),
        "bands": [{"name": name, "colour": colour, "tint": tint(colour)} for name, colour in scene.bands],
        "demand": [[round(x), round(y), w, f"{amount(w)} {weight}"] for x, y, w in scene.demand.tolist()],
        "candidates": [
            [
                round(row.x),
                round(row.y),
                label(row.name, row.id),
                "excluded" if row.status == "excluded" else "",
            ]
            for row in scene.candidates.itertuples()
        ],
        "unserved": [
            [
                round(row.x),
                round(row.y),
                one_line(row.id),
                f"{amount(row.weight)} {weight}: {one_line(row.reason)}",
            ]
            for row in scene.unserved.itertuples()
        ],
        "travelName": terms.travel_name.capitalize(),
        "grey": {by: scene.has_grey_streets(by) for by in ("depot", "travel")},
        "note": thinning_note(scene),
        "colours": {"none": NO_DEPOT, "ink": INK, "alert": ALERT},
    }


def _depots(scene: Scene) -> list[dict[str, Any]]:
    """A click shows the depot's row of the cost table, so the two cannot disagree."""
    sites = scene.record.sites
    figures = [column for column in site_table(scene.record).columns[1:] if not column.text]
    return [
        {
            "at": scene.depots[row].round(1).tolist(),
            "name": name,
            "id": one_line(identifier),
            "existing": bool(status == "existing"),
            "load": float(load),
            "colour": scene.colours[row],
            "tint": tint(scene.colours[row]),
            "ink": text_on(scene.colours[row]),
            "facts": [
                [each.heading, each.cells[row], each.unit] for each in figures if each.cells[row] != NONE
            ],
        }
        for row, (name, identifier, status, load) in enumerate(
            zip(labels(sites), sites["id"], sites["status"], sites["load"], strict=True)
        )
    ]


def _streets(lines: Lines) -> dict[str, Any]:
    """Points as 16-bit steps from a corner (under 2 m in a metropolis), and runs of streets of one style."""
    corners = np.array([lines.xy.min(axis=0), lines.xy.max(axis=0)]) if len(lines.xy) else np.zeros((2, 2))
    step = max(float(np.ptp(corners, axis=0).max()), 1.0) / np.iinfo(np.uint16).max
    styles = np.column_stack([lines.rank, lines.depot, lines.band])
    first = np.flatnonzero(np.diff(styles, axis=0, prepend=-2).any(axis=1))
    return {
        "corner": corners[0].tolist(),
        "step": step,
        "points": _packed(np.round((lines.xy - corners[0]) / step), "<u2"),
        "starts": _packed(lines.start, "<u4"),
        "runs": np.column_stack([styles[first], first, np.append(first, len(styles))[1:]]).tolist(),
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode("ascii")
