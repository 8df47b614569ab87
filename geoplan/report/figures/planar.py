"""The planar method in pictures, one for each stage. Places are in metres."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from geoplan._util.arrays import Floats, Indices
from geoplan.report.content.numbers import round_step
from geoplan.report.figures.figure import NotebookFigure
from geoplan.report.maps.colours import ALERT, DEPOT_COLOURS, INK, NO_DEPOT, PAPER

_BLUE, _ORANGE = DEPOT_COLOURS[:2]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlanarStages:
    """One run of the constructions. Whole numbers are vertices of the plane graph unless said otherwise.

    Attributes
    ----------
    cell, diamond, region
        For each vertex, the number of its Voronoi cell, of its diamond and of its region (-1 for none).
    branching, corners
        For each diamond, the three corners of its two branching nodes, and the far ends of its four spokes.
    spokes, portals
        For each corner, the vertices of its spoke from the client on, and the places of its portals.
    stand_in
        For each of ``sites``, the kept facility that replaces it.
    boundary
        The facilities that lie in more than one region.
    """

    place: Floats
    edges: Indices
    crossings: Indices
    clients: Indices
    coreset: Indices
    coreset_weights: Floats
    cell: Indices
    diamond: Indices
    branching: Indices
    corners: Indices
    spokes: dict[int, Indices]
    portals: dict[int, Floats]
    sites: Indices
    stand_in: Indices
    region: Indices
    boundary: Indices

    def plot_crossings(self) -> Figure:
        """The plane graph, and the vertices added where roads cross without meeting."""
        figure, [ax] = _canvas(f"{len(self.crossings):,} crossings make the roads a plane graph")
        self._streets(ax)
        self._dots(ax, self.crossings, 30, ALERT, "Crossing", facecolors="none")
        return _finished(figure, [(ax, self.place[self.clients])])

    def plot_client_coreset(self) -> Figure:
        """The sampled clients, with areas in proportion to their new weights."""
        figure, [ax] = _canvas(f"{len(self.coreset):,} clients stand in for {len(self.clients):,}")
        self._streets(ax)
        sizes = 30 * self.coreset_weights / self.coreset_weights.mean()
        self._dots(ax, self.coreset, sizes, _BLUE, "Sampled client, by weight", alpha=0.7, linewidths=0)
        return _finished(figure, [(ax, self.place[self.clients])])

    def plot_cells(self) -> Figure:
        """The Voronoi partition: each street in the colour of its nearest sampled client."""
        figure, [ax] = _canvas(f"{self.cell.max() + 1:,} Voronoi cells, one for each sampled client")
        self._streets(ax, self.cell)
        self._dots(ax, self.coreset, 8, INK, "Sampled client")
        return _finished(figure, [(ax, self.place[self.clients])])

    def plot_diamonds(self, diamond: int | None = None) -> Figure:
        """A district's diamonds, and one of them with its portals and profiles; by default a clear one."""
        diamond = self._clear_diamond() if diamond is None else diamond
        figure, [wide, close] = _canvas(f"Spokes cut the roads into {len(self.corners):,} diamonds", 2)
        ends = self.corners[diamond].tolist()
        shown = np.concatenate([np.flatnonzero(self.diamond == diamond), *(self.spokes[end] for end in ends)])
        low, high = _square(self.place[shown])
        self._streets(wide, self.diamond, 0.9)
        self._spokes(wide, list(self.spokes), 1.1)
        self._dots(wide, self.coreset, 36, ALERT, "Sampled client", edgecolors="white")
        wide.add_patch(
            Rectangle(tuple(low), *(high - low), fill=False, edgecolor=INK, linestyle="--", zorder=5)
        )
        wide.set_title("Each street in the colour of its diamond", size=10, loc="left")
        self._one_diamond(close, diamond)
        around = np.array([low - (high - low), high + (high - low)])
        return _finished(figure, [(wide, around), (close, self.place[shown])])

    def plot_facility_coreset(self) -> Figure:
        """The candidates that are kept, and those for which another stands in."""
        kept = np.unique(self.stand_in)
        figure, [ax] = _canvas(f"{len(kept):,} of {len(self.sites):,} candidates are kept")
        self._streets(ax)
        self._dots(ax, np.setdiff1d(self.sites, kept), 3, "#8d949c", "Replaced", linewidths=0)
        self._dots(ax, kept, 6, _ORANGE, "Kept", linewidths=0)
        return _finished(figure, [(ax, self.place[self.clients])])

    def plot_regions(self) -> Figure:
        """The r-division, and the sites that are opened to keep its regions apart."""
        title = f"{len(self.boundary):,} boundary sites keep {self.region.max() + 1:,} regions apart"
        figure, [ax] = _canvas(title)
        self._streets(ax, self.region)
        self._dots(ax, self.boundary, 16, INK, "Boundary site", edgecolors="white", linewidths=0.5)
        return _finished(figure, [(ax, self.place[self.clients])])

    def _one_diamond(self, ax: Axes, diamond: int) -> None:
        ends = self.corners[diamond].tolist()
        within = self.diamond[self.sites] == diamond
        sites, stand_in = self.sites[within], self.stand_in[within]
        kept, profile = np.unique(stand_in, return_inverse=True)
        colours = np.array(DEPOT_COLOURS)[
            _colouring(self._touching(sites, profile.astype(np.int32)), len(kept))
        ]
        self._streets(ax, width=1.0)
        triangles = list(self.place[self.branching[diamond]])
        ax.add_collection(
            PolyCollection(triangles, color=INK, alpha=0.15, linewidths=0, label="Branching node")
        )
        self._spokes(ax, ends, 1.8)
        self._dots(ax, sites, 14, colours[profile], "Candidate, coloured by profile", linewidths=0)
        self._dots(ax, kept, 64, colours, "Kept for its profile", edgecolors=INK)
        portals = np.concatenate([self.portals[end][1:] for end in ends])
        ax.scatter(
            portals[:, 0],
            portals[:, 1],
            s=34,
            c="white",
            marker="s",
            edgecolors=INK,
            zorder=4,
            label="Portal",
        )
        clients = np.array([self.spokes[end][0] for end in ends])
        self._dots(ax, clients, 260, ALERT, "Its two clients", marker="*", edgecolors="white", zorder=5)
        ax.set_title(f"One diamond keeps {len(kept):,} of its {len(sites):,} candidates", size=10, loc="left")

    def _clear_diamond(self) -> int:
        """One between two clients, with many portals and replaced candidates, that fills its perimeter."""
        replaced = np.bincount(self.diamond[self.sites], self.stand_in != self.sites, len(self.corners))

        def clarity(diamond: int) -> float:
            ends = self.corners[diamond].tolist()
            spokes = [self.spokes[end] for end in ends]
            if spokes[0][0] == spokes[2][0] or not replaced[diamond]:
                return 0.0
            parts = (np.concatenate(spokes), self.diamond == diamond)
            narrow, wide = sorted(np.ptp(self.place[part], axis=0).max() + 1 for part in parts)
            # A branching node in a large face is drawn with straight sides, across roads it never meets.
            tidy = max(0.01, 1 - 2 * np.ptp(self.place[self.branching[diamond]], axis=1).max() / wide)
            portals = sum(min(len(self.portals[end]) - 1, 2) for end in ends)
            return float(replaced[diamond] * portals * (tidy * narrow / wide) ** 2)

        return max(range(len(self.corners)), key=clarity)

    def _touching(self, vertices: Indices, labels: Indices) -> Indices:
        label = np.full(len(self.place), -1, np.int32)
        label[vertices] = labels
        return label[self.edges]

    def _streets(self, ax: Axes, labels: Indices | None = None, width: float = 0.5) -> None:
        colours: Any = NO_DEPOT
        if labels is not None:
            palette = np.array([*DEPOT_COLOURS, NO_DEPOT])
            colouring = np.append(_colouring(labels[self.edges], int(labels.max()) + 1), -1)
            colours = palette[colouring[labels[self.edges[:, 0]]]]
        ax.add_collection(LineCollection(list(self.place[self.edges]), colors=colours, linewidths=width))

    def _spokes(self, ax: Axes, ends: list[int], width: float) -> None:
        lines = [self.place[self.spokes[end]] for end in ends]
        ax.add_collection(LineCollection(lines, colors=INK, linewidths=width, label="Spoke"))

    def _dots(self, ax: Axes, vertices: Indices, size: Any, colour: Any, label: str, **style: Any) -> None:
        style = {"facecolors": colour, "edgecolors": colour, "zorder": 3} | style
        ax.scatter(self.place[vertices, 0], self.place[vertices, 1], size, label=label, **style)


def _colouring(pairs: Indices, count: int) -> Indices:
    """A colour for each of ``count`` labels, such that the two of a pair differ while colours last."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for one, other in np.unique(pairs[(pairs >= 0).all(axis=1)], axis=0).tolist():
        neighbours[max(one, other)].add(min(one, other))
    colour = np.full(count, -1, np.int32)
    for label in range(count):
        taken = set(colour[list(neighbours[label])].tolist())
        in_turn = [(label + step) % len(DEPOT_COLOURS) for step in range(len(DEPOT_COLOURS))]
        colour[label] = min(in_turn, key=taken.__contains__)
    return colour


def _canvas(title: str, panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = NotebookFigure(figsize=(0.4 + 5.8 * panels, 6.9), dpi=110, layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", size=13, weight="bold", color=INK)
    return figure, [figure.add_subplot(1, panels, panel + 1) for panel in range(panels)]


def _square(points: Floats) -> tuple[Floats, Floats]:
    middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, 0.54 * max(np.ptp(points, axis=0).max(), 50)
    return middle - half, middle + half


def _finished(figure: Figure, views: list[tuple[Axes, Floats]]) -> Figure:
    for ax, points in views:
        (west, south), (east, north) = _square(points)
        ax.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], facecolor=PAPER, aspect="equal")
        ax.spines[:].set_color("#d5d8dc")
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), ncols=3, frameon=False, fontsize=9)
        metres = round_step((east - west) / 6)
        left, level = west + 0.04 * (east - west), south + 0.04 * (north - south)
        ax.plot([left, left + metres], [level, level], color=INK, zorder=6)
        words = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        ax.text(left, level + 0.02 * (north - south), words, size=8, zorder=6, backgroundcolor=PAPER)
    return figure
