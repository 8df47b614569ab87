"""Plans and sweeps as Matplotlib figures, for slides."""

import io
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from geoplan.errors import InputError
from geoplan.record import PlanRecord, SweepRecord
from geoplan.report.content.numbers import exact, round_step
from geoplan.report.content.sweep_summary import sweep_answer
from geoplan.report.content.text import labels
from geoplan.report.content.wording import answer
from geoplan.report.figures.labelling import Labeller
from geoplan.report.html.charts import sweep_chart
from geoplan.report.maps.annotations import borders, placed_names
from geoplan.report.maps.colours import ALERT, INK, NO_DEPOT, PAPER, RIVALS, text_on, tint
from geoplan.report.maps.lines import DOT, NONE
from geoplan.report.maps.overlays import SIGNS, Overlay, paths
from geoplan.report.maps.scene import Scene, scene_of

_GREY = "#56606c"
_STREET_WIDTHS = np.array([0.4, 0.8, 1.35, 0])
_WIDEST_TINT, _MOST_TINTED = 30, 100_000
_POINTS_PER_PIXEL = 0.7
_ROUND: dict[str, Any] = {"capstyle": "round", "joinstyle": "round"}
_MOST_NAMED, _MOST_NUMBERED = 25, 200
_NAME_WIDTH = 26
_RADIUS = 8.5


class NotebookFigure(Figure):
    """A figure that a notebook shows once, with no need for pyplot and its global state."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def plan_figure(record: PlanRecord, *, ax: Axes | None = None, colour_by: str = "depot") -> Figure:
    """Draw the map, with streets coloured by "depot" or by "travel", on ``ax`` or on a new figure."""
    if colour_by not in ("depot", "travel"):
        raise InputError(f"colour_by={colour_by!r} is not known. Use 'depot' or 'travel'.")
    scene = scene_of(record)
    if ax is None:
        width, height = np.ptp(scene.view, axis=0)
        figure = NotebookFigure(figsize=(float(np.clip(7.5 * width / height, 9, 12)), 8), dpi=130)
        ax = figure.add_axes((0.02, 0.02, 0.96, 0.9))
        lines = _title(ax, answer(record)).count("\n") + 1
        ax.set_position((0.02, 0.02, 0.96, 0.945 - 0.028 * lines))
    else:
        _title(ax, answer(record))
    _frame(ax, scene)
    _streets(ax, scene, colour_by)
    _overlays(ax, scene.water, 1.5)
    _overlays(ax, scene.layers, 2.5)
    size = 14 if len(scene.unserved) <= 300 else 2.5
    x, y = scene.unserved["x"], scene.unserved["y"]
    ax.scatter(x, y, size, "white", edgecolors=ALERT, linewidths=max(0.3, size / 14), zorder=3)
    _depots(ax, scene)
    furniture = [_legend(ax, scene, colour_by), *_scale_and_credit(ax, scene)]
    _names(ax, scene, furniture)
    return _figure_of(ax)


def sweep_figure(record: SweepRecord, *, ax: Axes | None = None) -> Figure:
    """Draw cost against the number of depots, on ``ax`` or on a new figure."""
    chart = sweep_chart(record)
    if ax is None:
        ax = NotebookFigure(figsize=(9, 5), dpi=130, layout="constrained").add_subplot()
    for curve in chart.curves:
        ax.plot(curve.x, curve.y, "o-", color=curve.colour, label=curve.name, markersize=4, clip_on=False)
    if chart.rule:
        ax.axvline(
            chart.rule[0], color=_GREY, linestyle="--", linewidth=0.8, label=chart.rule[1].capitalize()
        )
    ax.set_xticks(list(chart.x_ticks), list(chart.x_ticks.values()))
    ax.set_yticks(list(chart.y_ticks), list(chart.y_ticks.values()))
    ax.set(xlim=chart.x_range, ylim=(0, max(chart.y_ticks)), xlabel=chart.x_title)
    ax.set_ylabel(**_as_typed(chart.y_title, "ylabel"))
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(length=0, pad=6, colors=_GREY)
    ax.grid(axis="y", color="#e3e5e8")
    if len(chart.curves) > 1:
        ax.legend(frameon=False)
    _title(ax, sweep_answer(record))
    return _figure_of(ax)


def _figure_of(ax: Axes) -> Figure:
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure


def _as_typed(text: str, argument: str) -> dict[str, Any]:
    """The arguments that show text as it is: no formulae, and fonts that have its characters."""
    text = text.replace("\u2068", "").replace("\u2069", "")
    return {argument: text, "parse_math": False, "usetex": False, "family": _families(text)}


def _families(text: str) -> list[str]:
    def lacking(path: str, signs: Iterable[str]) -> set[str]:
        font = font_manager.get_font(path)
        return {sign for sign in signs if not font.get_char_index(ord(sign))}

    usual = font_manager.FontProperties()
    families = list(usual.get_family())
    missing = lacking(font_manager.findfont(usual), filter(str.isprintable, text))
    # Last Resort has only a placeholder for every character, so any real font comes before it.
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name.startswith("Last Resort"))
    for entry in fonts:
        plain = entry.style == "normal" and entry.weight == 400
        if missing and plain and (left := lacking(entry.fname, missing)) != missing:
            families, missing = [*families, entry.name], left
    return families


def _points(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes in points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def _title(ax: Axes, sentence: str) -> str:
    size = 13 if _points(ax)[0] > 400 else 10
    lines = textwrap.fill(sentence, max(20, int(_points(ax)[0] / (0.62 * size))))
    ax.set_title(
        **_as_typed(lines, "label"),
        loc="left",
        size=size,
        weight="bold",
        color=INK,
        pad=10,
    )
    return lines


def _frame(ax: Axes, scene: Scene) -> None:
    """Widen the view to the shape of the axes, so that the map fills them at one scale."""
    shape = np.array(_points(ax))
    half = shape * (np.ptp(scene.view, axis=0) / shape).max() / 2
    (west, south), (east, north) = scene.view.mean(axis=0) - half, scene.view.mean(axis=0) + half
    ax.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], facecolor=PAPER, aspect="equal")
    ax.spines[:].set_color("#d5d8dc")


def _streets(ax: Axes, scene: Scene, colour_by: str) -> None:
    """One path, broken by NaN, for each run of streets of a style: far quicker than one for each street."""
    lines = scene.lines
    shade = lines.depot if colour_by == "depot" else lines.band
    first = np.flatnonzero(np.diff(np.column_stack([lines.rank, shade]), axis=0, prepend=-2).any(axis=1))
    first = np.union1d(first, np.arange(0, len(shade), 2_000))
    broken = np.insert(lines.xy, lines.start[1:], np.nan, axis=0)
    runs = np.split(broken, (lines.start[first] + first)[1:])
    colours = np.array(scene.street_colours(colour_by))[shade[first]].tolist()
    metres_per_point = np.ptp(ax.get_xlim()) * scene.projection.metres / _points(ax)[0]
    widths = _STREET_WIDTHS[lines.rank[first]] * np.clip((35 / metres_per_point) ** 0.4, 0.55, 2.6)
    # A metropolis needs no tint: its streets fill the land.
    if len(shade) <= _MOST_TINTED and not lines.dots:
        served = np.flatnonzero(shade[first] != NONE)
        width = min(_WIDEST_TINT, scene.tint * scene.projection.metres / metres_per_point)
        tints = [tint(colours[at]) for at in served]
        land = LineCollection([runs[at] for at in served], colors=tints, linewidths=width, **_ROUND)
        ax.add_collection(land, autolim=False).set_zorder(1)
    streets = LineCollection(runs, colors=colours, linewidths=widths, gid="streets", **_ROUND)
    ax.add_collection(streets, autolim=False)
    if lines.dots:
        dot, size = lines.rank == DOT, (lines.dot_width * _POINTS_PER_PIXEL) ** 2
        fills = np.array(scene.street_colours(colour_by))[shade[dot]].tolist()
        x, y = lines.middles[dot].T
        ax.scatter(x, y, size, fills, linewidths=0, zorder=2.2, gid="demand")
    view = np.column_stack([ax.get_xlim(), ax.get_ylim()])
    x, y = borders(scene, view, 2.6 * metres_per_point / scene.projection.metres).T
    ax.scatter(x, y, 1.1, INK, linewidths=0, zorder=1.2, gid="borders")


def _overlays(ax: Axes, overlays: list[Overlay], layer: float) -> None:
    for each in overlays:
        if each.shown and (parts := paths(each.shapes)):
            look, path = each.look, Path.make_compound_path(*map(Path, parts))
            style: Any = (0, [gap / look.width for gap in look.dash]) if look.dash else "-"
            patch = PathPatch(path, lw=look.width * _POINTS_PER_PIXEL, ls=style, zorder=layer, gid=each.name)
            patch.set(edgecolor=look.colour, facecolor=(look.fill, look.opacity) if look.fill else "none")
            ax.add_artist(patch)


def _depots(ax: Axes, scene: Scene) -> None:
    sites = scene.record.sites
    radius = _RADIUS if len(sites) <= _MOST_NAMED else 5.0 if len(sites) <= _MOST_NUMBERED else 1.8
    for kind, rows in scene.others.groupby("kind"):
        sign = SIGNS[str(kind)]
        ax.plot(
            rows["x"], rows["y"], ls="none", marker=sign.outline, mfc=sign.fill, mec=INK, ms=10, zorder=3.9
        )
    for row in np.flatnonzero(np.isfinite(scene.depots[:, 0])):
        status = sites["status"].iloc[row]
        (x, y), colour, layer = scene.depots[row], scene.colours[row], 4 + row / len(sites)
        marker, size = ("s", 1.8 * radius) if status == "existing" else ("o", 2 * radius)
        ax.plot(x, y, marker, color=colour, markersize=size, mec=INK, mew=radius / 10, zorder=layer)
        if len(sites) <= _MOST_NUMBERED:
            number = {"size": radius, "weight": "bold", "color": text_on(colour), "zorder": layer}
            ax.text(x, y, str(row + 1), number, ha="center", va="center_baseline")


def _names(ax: Axes, scene: Scene, furniture: list[Artist]) -> None:
    """Name the depots, the busiest first, then other sites and places, for as long as there is room."""
    scale, sites, others = 72 / ax.figure.dpi, scene.record.sites, scene.others

    def in_points(xy: np.ndarray) -> np.ndarray:
        return np.asarray((ax.transData.transform(xy) - ax.bbox.p0) * scale)

    places = np.concatenate([scene.depots, others[["x", "y"]].to_numpy(float)])
    markers, placed = in_points(places), np.isfinite(places[:, 0])
    labeller = Labeller(np.array(_points(ax)), in_points(scene.lines.xy), markers[placed], _RADIUS)
    for artist in furniture:
        labeller.keep_clear((artist.get_window_extent().get_points() - ax.bbox.p0) * scale)
    plate = {"boxstyle": "round,pad=0.2", "facecolor": PAPER, "edgecolor": "none", "alpha": 0.85}
    names = [*labels(sites), *others["name"]]
    order = np.argsort(-sites["load"].to_numpy(), kind="stable")
    order = np.append(order, len(sites) + np.flatnonzero(others["kind"] != "rival"))
    for row in order[placed[order] & (len(sites) <= _MOST_NAMED)][: 2 * _MOST_NAMED]:
        anchor: dict[str, Any] = {"xy": tuple(places[row]), "textcoords": "offset points"}
        name = textwrap.fill(names[row], _NAME_WIDTH, max_lines=3, placeholder="…")
        note = ax.annotate(**_as_typed(name, "text"), **anchor, xytext=(0, 0), size=8.5, bbox=plate, zorder=6)
        note.set(color=INK, ha="center", va="center")
        spot = labeller.place(markers[row], np.array(note.get_window_extent().size) * scale + 5)
        if spot is None:
            note.remove()
            continue
        offset = spot.middle - markers[row]
        note.set(position=offset, multialignment="right" if offset[0] < -1 else "left")
        if spot.tip is not None:
            leader = {"arrowstyle": "-", "color": INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": _RADIUS}
            ax.annotate("", **anchor, xytext=tuple(spot.tip - markers[row]), arrowprops=leader, zorder=3.2)
    for each in placed_names(scene, in_points, np.array(_points(ax)), labeller.taken(), 8):
        place: dict[str, Any] = {
            "xy": (each.x, each.y),
            "xycoords": "axes points",
            "ha": "center",
            "va": "center",
        }
        note = ax.annotate(
            **_as_typed(each.text, "text"), **place, size=each.size, color=each.colour, zorder=3.1
        )
        note.set(rotation=each.turn, path_effects=[withStroke(linewidth=2.2, foreground=PAPER)])


def _legend(ax: Axes, scene: Scene, colour_by: str) -> Artist:
    def sign(text: str, marker: Any, **looks: Any) -> Line2D:
        return Line2D([], [], label=text, marker=marker, linestyle="none" if marker else "-", **looks)

    statuses = set(scene.record.sites["status"])
    kinds = (("new", "o"), ("existing", "s"))
    signs = [
        sign(f"{kind.capitalize()} depot", marker, color=_GREY) for kind, marker in kinds if kind in statuses
    ]
    if colour_by == "travel":
        signs += [sign(text, "", color=colour, linewidth=3) for text, colour in scene.bands]
    else:
        signs.append(sign(f"{scene.subject}, coloured by depot", "", color=scene.colours[0]))
        if scene.record.competitors is not None:
            signs.append(sign("Nearer to a competitor", "", color=RIVALS))
    if len(scene.depots) > 1 or scene.record.competitors is not None:
        signs.append(sign("Edge of a catchment", "", color=INK, linewidth=1, dashes=(1, 1.6)))
    for kind in scene.others["kind"].unique():
        signs.append(sign(SIGNS[kind].text, SIGNS[kind].outline, mfc=SIGNS[kind].fill, mec=INK))
    for each in scene.layers:
        if each.shown:
            signs.append(sign(each.entry, "", color=INK, linewidth=1, dashes=each.look.dash or (1, 0)))
    if scene.has_grey_streets(colour_by):
        signs.append(sign("Out of reach", "", color=NO_DEPOT))
    if len(scene.unserved):
        signs.append(sign("Unserved demand", "o", color=ALERT, markerfacecolor="white", markersize=4))
    legend = ax.legend(handles=signs, loc="upper left", fontsize=8, edgecolor="#d5d8dc", framealpha=0.94)
    legend.set_zorder(3.5)
    return legend


def _scale_and_credit(ax: Axes, scene: Scene) -> list[Artist]:
    across = float(np.ptp(ax.get_xlim())) * scene.projection.metres
    metres = round_step(across / 12)
    length = f"{exact(metres / 1000)} km" if metres >= 1000 else f"{exact(metres)} m"
    small: dict[str, Any] = {"transform": ax.transAxes, "color": _GREY, "zorder": 7}
    ax.plot([0.025, 0.025 + metres / across], [0.025, 0.025], linewidth=2, solid_capstyle="butt", **small)
    scale = ax.text(0.025, 0.033, length, size=8.5, va="bottom", **small)
    plate = {"facecolor": PAPER, "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
    credit = _as_typed(scene.credit, "s") | small
    return [scale, ax.text(0.99, 0.01, size=7.5, ha="right", va="bottom", bbox=plate, **credit)]
