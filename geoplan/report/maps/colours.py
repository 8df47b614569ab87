"""Colours that colour-blind readers can tell apart, assigned so that neighbouring catchments differ."""

from collections import defaultdict
from collections.abc import Container, Mapping

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Offsets
from geoplan.report.maps.projection import cell_keys

# From the schemes of Okabe and Ito and of Paul Tol, without those too pale for a thin line.
DEPOT_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#882255", "#e69f00", "#56b4e9", "#332288", "#cc79a7")
# The hardest to tell apart in thin lines, so kept from meeting where there is a choice.
_ALIKE = {
    frozenset((DEPOT_COLOURS[one], DEPOT_COLOURS[other]))
    for one, other in ((1, 4), (0, 5), (0, 6), (2, 5), (2, 7), (3, 6))
}
# Ever darker, so the order survives any colour vision and a grey printer.
BAND_COLOURS = ("#f0b43c", "#ee7c30", "#d2454d", "#992a72", "#58197b", "#170f3d")
NO_DEPOT = "#c3c7cc"
GAINS, LOSES, UNCHANGED = "#0072b2", "#b8480a", "#9aa1aa"
RIVALS = "#6f757d"
# Deeper than any tint, lest a blue catchment pass for a lake.
WATER, SHORE = "#b3d7e8", "#7fb0c9"
INK = "#1b2430"
PAPER = "#f8f7f4"
ALERT = "#b3131b"

# Catchments that share a cell of the first size touch; the larger sizes find those that merely look close.
_CELL_SIZES = (2.0, 150.0, 600.0, 2400.0)


def band_colours(bands: int) -> list[str]:
    return [BAND_COLOURS[round(at)] for at in np.linspace(0, max(bands, len(BAND_COLOURS) - 1) - 1, bands)]


def tint(colour: str) -> str:
    """A faint tint of the colour on the map's paper, for the land along a depot's streets."""
    mixed = 0.89 * _channels(PAPER) + 0.11 * _channels(colour)
    return "#" + bytes(mixed.round().astype(np.uint8)).hex()


def _channels(colour: str) -> Floats:
    return np.array(list(bytes.fromhex(colour[1:])), dtype=float)


def text_on(colour: str) -> str:
    """Black or white, whichever is easier to read on the colour."""
    red, green, blue = (_channels(colour) / 255) ** 2.2
    return "#000000" if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.28 else "#ffffff"


def depot_colours(
    xy: Floats, depot: Offsets, count: int, preferred: Mapping[int, str], reserved: Container[str]
) -> list[str]:
    """A colour for each depot, from points ``xy`` of the catchments and the ``depot`` of each.

    ``preferred`` are colours that depots have on another map. They are kept unless neighbours would clash.
    Other depots avoid the colours that are ``reserved`` there, where they can.
    """
    closeness = _closeness(xy, depot, count)
    colours: dict[int, str] = {}
    uses = dict.fromkeys(DEPOT_COLOURS, 0)
    few = count <= len(DEPOT_COLOURS)
    order = _smallest_last(closeness, count)
    for site in sorted(order, key=lambda site: few and site not in preferred):
        clash = dict.fromkeys(DEPOT_COLOURS, 0)
        for other, level in closeness[site].items():
            if other in colours:
                clash[colours[other]] = max(clash[colours[other]], level)
        touching = [colour for colour, level in clash.items() if level == len(_CELL_SIZES)]
        faults = {
            each: (
                uses[each] if few else clash[each],
                each != preferred.get(site),
                each in reserved,
                sum(frozenset((each, other)) in _ALIKE for other in touching),
                uses[each],
            )
            for each in DEPOT_COLOURS
        }
        colours[site] = min(faults, key=faults.__getitem__)
        uses[colours[site]] += 1
    return [colours[site] for site in range(count)]


def _closeness(xy: Floats, depot: Offsets, count: int) -> dict[int, dict[int, int]]:
    """Each depot's neighbours, and how close they come: from 1 to ``len(_CELL_SIZES)`` (touching)."""
    closeness: dict[int, dict[int, int]] = defaultdict(dict)
    for level, size in enumerate(reversed(_CELL_SIZES), start=1):
        present = pd.DataFrame({"cell": cell_keys(xy, size), "depot": depot}).drop_duplicates()
        shared = present[present["cell"].duplicated(keep=False)]
        pairs = shared.merge(shared, on="cell")[["depot_x", "depot_y"]].drop_duplicates()
        for one, other in pairs.to_numpy().tolist():
            if one != other:
                closeness[one][other] = level
    return closeness


def _smallest_last(closeness: dict[int, dict[int, int]], count: int) -> list[int]:
    """The order of Matula and Beck, in which greedy colouring needs at most six colours for a planar map."""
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
