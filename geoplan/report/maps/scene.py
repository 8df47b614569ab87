"""What a map of a plan shows, thinned to what a page can draw. Leaflet and Matplotlib both draw this."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats, Offsets
from geoplan.record import PlanRecord
from geoplan.report.content.numbers import at_most, exact
from geoplan.report.content.service import Service
from geoplan.report.content.terms import Terms
from geoplan.report.maps.colours import NO_DEPOT, band_colours, depot_colours
from geoplan.report.maps.projection import Projection, cell_keys, size_for

MOST_STREETS = 400_000
MOST_STREET_POINTS = 1_000_000
MOST_DEMAND_CIRCLES = 2_500
MOST_MARKS = 3_000
_MOST_TINTED = 100_000
_TINT_METRES = 400
_OFF_THE_MAP_METRES = 1_000

# Minor streets have rank 0. Slip roads rank below the roads they join, or every interchange is a blot.
_RANKS = {
    **dict.fromkeys(("motorway", "trunk", "primary"), 2),
    **dict.fromkeys(("secondary", "tertiary", "motorway_link", "trunk_link", "primary_link"), 1),
}


@dataclass(frozen=True)
class Lines:
    """Streets in drawing order; street s is ``xy[start[s]:start[s + 1]]``. -1 is no depot or band."""

    xy: Floats
    start: Offsets
    rank: Offsets
    depot: Offsets
    band: Offsets


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Coordinates are projected. ``view`` holds the south-west and north-east corners to show.

    ``demand`` has x, y and weight. ``candidates`` and ``unserved`` are the rows to mark, with x and y.
    ``bands`` are labels with their colours, and ``notes`` say what was thinned.
    """

    record: PlanRecord
    projection: Projection
    view: Floats
    lines: Lines
    depots: Floats
    colours: list[str]
    bands: list[tuple[str, str]]
    demand: Floats
    candidates: pd.DataFrame
    unserved: pd.DataFrame
    notes: list[str]

    @property
    def tint(self) -> float:
        """The width of the tint along each street. A metropolis needs none: its streets fill the land."""
        return _TINT_METRES / self.projection.metres if len(self.lines.rank) <= _MOST_TINTED else 0.0

    def has_grey_streets(self, colour_by: str) -> bool:
        """Whether enough streets are out of reach to be seen. Every extract has a few one-way stubs."""
        grey = (self.lines.depot if colour_by == "depot" else self.lines.band) < 0
        return bool(grey.sum() > 0.01 * grey.size)

    def street_colours(self, colour_by: str) -> list[str]:
        """Indexed by ``lines.depot`` or ``lines.band``, so the last is for -1."""
        return [*(self.colours if colour_by == "depot" else [colour for _, colour in self.bands]), NO_DEPOT]


def scene_of(record: PlanRecord, like: Scene | None = None) -> Scene:
    """With ``like``, the bands are those of that scene, and a depot keeps the colour that it has there."""
    projection = like.projection if like else Projection.around(record.sites)
    edges = Service.of(like.record if like else record).band_edges()
    notes: list[str] = []
    lines = _lines(record, projection, edges, notes)
    depots = projection.points(record.sites)
    served, weight = projection.points(record.assignments), record.assignments["weight"].to_numpy(dtype=float)
    unserved = record.unserved.sort_values("weight", ascending=False, kind="stable")
    lost = projection.points(record.unserved), record.unserved["weight"].to_numpy(dtype=float)
    everyone = np.concatenate([np.column_stack([served, weight]), np.column_stack(lost)])
    everyone = everyone[np.isfinite(everyone).all(axis=1) & (everyone[:, 2] > 0)]
    spare = record.candidates[~record.candidates["chosen"].astype(bool)]
    return Scene(
        record=record,
        projection=projection,
        view=_view(depots, everyone, lines, projection),
        lines=lines,
        depots=depots,
        colours=_colours(record, lines, like),
        bands=_bands(edges, Terms.of(record).travel_unit),
        demand=_demand(everyone, projection, notes),
        candidates=_marks(
            spare[["id", "name", "status"]], projection.points(spare), "other candidates", notes
        ),
        unserved=_marks(
            unserved[["id", "weight", "reason"]], projection.points(unserved), "unserved points", notes
        ),
        notes=notes,
    )


def depot_positions(streets: pd.DataFrame, record: PlanRecord) -> Offsets:
    """For each street, the row of its depot in the site table, or -1."""
    codes, ids = pd.factorize(streets["site"])
    rows = pd.Index(record.sites["id"].astype(object)).get_indexer(ids.astype(object))
    return np.asarray(np.append(rows, -1)[codes], dtype=np.int64)


def _lines(record: PlanRecord, projection: Projection, edges: list[float], notes: list[str]) -> Lines:
    streets = record.streets
    shapes = streets.geometry.to_numpy()
    rank = streets["road_class"].astype(object).map(_RANKS).fillna(0).to_numpy(dtype=np.int64)
    depot = depot_positions(streets, record)
    travel = streets["travel"].to_numpy(dtype=float, na_value=np.nan)
    band = np.where(np.isfinite(travel), np.searchsorted(edges, travel), -1)
    kept = np.flatnonzero(shapely.get_num_coordinates(shapes) > 1)
    if len(kept) > MOST_STREETS:
        notes.append(f"the {len(kept) - MOST_STREETS:,} shortest minor streets are left out")
        kept = kept[np.lexsort((shapely.length(shapes[kept]), rank[kept]))[-MOST_STREETS:]]
    kept = kept[np.lexsort((band[kept], depot[kept], rank[kept]))]
    shapes = _simplified(shapes[kept], notes)
    start = np.concatenate([[0], np.cumsum(shapely.get_num_coordinates(shapes))])
    return Lines(
        projection.project(shapely.get_coordinates(shapes)), start, rank[kept], depot[kept], band[kept]
    )


def _simplified(shapes: np.ndarray, notes: list[str]) -> np.ndarray:
    if shapely.count_coordinates(shapes) > MOST_STREET_POINTS:
        notes.append("bends in the streets are straightened")
    degrees = 2e-5
    while shapely.count_coordinates(shapes) > MOST_STREET_POINTS and degrees < 1:
        shapes, degrees = shapely.simplify(shapes, degrees, preserve_topology=False), degrees * 4
    return shapes


def _colours(record: PlanRecord, lines: Lines, like: Scene | None) -> list[str]:
    known = dict(zip(like.record.sites["id"], like.colours, strict=True)) if like else {}
    preferred = {row: known[site] for row, site in enumerate(record.sites["id"]) if site in known}
    served = lines.depot >= 0
    ends = lines.xy[np.concatenate([lines.start[:-1][served], lines.start[1:][served] - 1])]
    return depot_colours(
        ends, np.tile(lines.depot[served], 2), len(record.sites), preferred, set(known.values())
    )


def _bands(edges: list[float], unit: str) -> list[tuple[str, str]]:
    marks = [exact(edge) for edge in edges]
    between = [f"{low}–{high}" for low, high in pairwise(marks)]
    names = [f"{name} {unit}" for name in (f"up to {marks[0]}", *between, f"over {marks[-1]}")]
    return list(zip(names, band_colours(len(names)), strict=True))


def _view(depots: Floats, points: Floats, lines: Lines, projection: Projection) -> Floats:
    """All depots and the demand, but for the few remote points that would shrink the city to a speck."""
    places, roads = depots, np.concatenate([depots, lines.xy])
    slack = _OFF_THE_MAP_METRES / projection.metres
    on_map = (points[:, :2] >= roads.min(axis=0) - slack) & (points[:, :2] <= roads.max(axis=0) + slack)
    demand, weight = points[on_map.all(axis=1), :2], points[on_map.all(axis=1), 2]
    if len(demand):
        bulk = np.column_stack(
            [np.quantile(axis, [0.008, 0.992], weights=weight, method="inverted_cdf") for axis in demand.T]
        )
        ends = np.array([demand.min(axis=0), demand.max(axis=0)])
        near = np.abs(ends - bulk) <= 0.15 * np.ptp(bulk, axis=0).max()
        places = np.concatenate([depots, np.where(near, ends, bulk)])
    margin = max(0.025 * np.ptp(places, axis=0).max(), 150 / projection.metres)
    return np.array([places.min(axis=0) - margin, places.max(axis=0) + margin])


def _demand(points: Floats, projection: Projection, notes: list[str]) -> Floats:
    """Heaviest first, so that small circles lie on top."""
    if len(points) > MOST_DEMAND_CIRCLES:
        size = size_for(points[:, :2], MOST_DEMAND_CIRCLES)
        side = at_most(size * projection.metres, digits=2)
        notes.append(f"{len(points):,} demand points are summed in {side} m squares")
        cell = pd.factorize(cell_keys(points[:, :2], size))[0]
        weight = np.bincount(cell, points[:, 2])
        x, y = (np.bincount(cell, axis * points[:, 2]) / weight for axis in points[:, :2].T)
        points = np.column_stack([x, y, weight])
    return np.asarray(points[np.argsort(-points[:, 2], kind="stable")])


def _marks(rows: pd.DataFrame, xy: Floats, noun: str, notes: list[str]) -> pd.DataFrame:
    """The rows that have a place; if they are too many, the first in each square of a grid."""
    marks = rows.assign(x=xy[:, 0], y=xy[:, 1]).dropna(subset=["x", "y"])
    if len(marks) > MOST_MARKS:
        places = marks[["x", "y"]].to_numpy()
        marks = marks[~pd.Index(cell_keys(places, size_for(places, MOST_MARKS))).duplicated()]
        notes.append(f"{len(marks):,} of the {len(rows):,} {noun} are marked")
    return marks
