"""Colours that colour-blind readers can tell apart, dealt so that neighbouring catchments differ."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from geoplan.arrays import Floats, Offsets
from geoplan.report.grid import cell_keys

# From the schemes of Okabe and Ito and of Paul Tol, without those too pale for a thin line.
DEPOT_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#882255", "#e69f00", "#56b4e9", "#332288", "#cc79a7")
# Ever darker, so the order survives any colour vision and a grey printer.
BAND_COLOURS = ("#f0b43c", "#ee7c30", "#d2454d", "#992a72", "#58197b", "#170f3d")
NO_DEPOT = "#c3c7cc"
INK = "#1b2430"
PAPER = "#f8f7f4"
ALERT = "#b3131b"

# Catchments that share a cell of the first size touch; the larger sizes find those that merely look close.
_CELL_SIZES = (2.0, 150.0, 600.0, 2400.0)


def band_colours(bands: int) -> list[str]:
    return [BAND_COLOURS[round(at)] for at in np.linspace(0, len(BAND_COLOURS) - 1, bands)]


def text_on(colour: str) -> str:
    """Black or white, whichever is easier to read on the colour."""
    red, green, blue = ((int(colour[at : at + 2], 16) / 255) ** 2.2 for at in (1, 3, 5))
    return "#000000" if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.28 else "#ffffff"


def depot_colours(xy: Floats, depot: Offsets, count: int, wishes: Mapping[int, str]) -> list[str]:
    """A colour for each depot, from points ``xy`` of the catchments and the ``depot`` of each.

    ``wishes`` are colours that depots have on another map. They are kept unless neighbours would clash.
    """
    closeness = _closeness(xy, depot, count)
    colours: dict[int, str] = {}
    uses = dict.fromkeys(DEPOT_COLOURS, 0)
    order = range(count) if count <= len(DEPOT_COLOURS) else _hardest_first(closeness, count)
    for site in sorted(order, key=lambda site: site not in wishes and count <= len(DEPOT_COLOURS)):
        clash = dict.fromkeys(DEPOT_COLOURS, 0)
        for other, level in closeness[site].items():
            if other in colours:
                clash[colours[other]] = max(clash[colours[other]], level)
        colours[site] = min(
            DEPOT_COLOURS, key=lambda each: (clash[each], each != wishes.get(site), uses[each])
        )
        uses[colours[site]] += 1
    return [colours[site] for site in range(count)]


def _closeness(xy: Floats, depot: Offsets, count: int) -> dict[int, dict[int, int]]:
    """For each depot, its neighbours and how close they come, from 1 to ``len(_CELL_SIZES)`` (touching)."""
    closeness: dict[int, dict[int, int]] = defaultdict(dict)
    if count <= len(DEPOT_COLOURS):
        # Each can have a colour of its own.
        return {site: {other: 1 for other in range(count) if other != site} for site in range(count)}
    for level, size in enumerate(reversed(_CELL_SIZES), start=1):
        present = pd.DataFrame({"cell": cell_keys(xy, size), "depot": depot}).drop_duplicates()
        shared = present[present["cell"].duplicated(keep=False)]
        pairs = shared.merge(shared, on="cell")[["depot_x", "depot_y"]].drop_duplicates()
        for one, other in pairs.to_numpy().tolist():
            if one != other:
                closeness[one][other] = level
    return closeness


def _hardest_first(closeness: dict[int, dict[int, int]], count: int) -> list[int]:
    """The smallest-last order, in which greedy colouring needs at most six colours for a planar map."""
    touching = [
        [other for other, level in closeness[site].items() if level == len(_CELL_SIZES)]
        for site in range(count)
    ]
    degree = np.array([len(others) for others in touching], dtype=float)
    order = []
    for _ in range(count):
        order.append(int(degree.argmin()))
        degree[touching[order[-1]]] -= 1
        degree[order[-1]] = np.inf
    return order[::-1]
