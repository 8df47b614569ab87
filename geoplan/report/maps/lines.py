"""The streets of a map, thinned to what a page can draw, with the depot and the travel band of each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan._util.arrays import Floats, Offsets
from geoplan.record import PlanRecord
from geoplan.report.content.terms import Terms
from geoplan.report.maps.projection import Projection, cell_keys, size_for

MOST_STREETS = 400_000
MOST_STREET_POINTS = 1_000_000
MOST_DOTS = 20_000
# In place of a depot's position.
NONE, RIVAL = -1, -2
# Where no street has a catchment, demand points stand in for the streets, as lines of no length.
DOT = 3

# Minor streets have rank 0. Slip roads rank below the roads they join, or every interchange is a blot.
_RANKS = {
    **dict.fromkeys(("motorway", "trunk", "primary"), 2),
    **dict.fromkeys(("secondary", "tertiary", "motorway_link", "trunk_link", "primary_link"), 1),
}


@dataclass(frozen=True)
class Lines:
    """In drawing order. Line s is ``xy[start[s]:start[s + 1]]``, from ``row`` s of the plan's streets."""

    xy: Floats
    start: Offsets
    rank: Offsets
    row: Offsets
    depot: Offsets
    band: Offsets

    @property
    def middles(self) -> Floats:
        return np.asarray((self.xy[self.start[:-1]] + self.xy[self.start[1:] - 1]) / 2)

    @property
    def dots(self) -> int:
        return int((self.rank == DOT).sum())

    @property
    def dot_width(self) -> float:
        """In pixels."""
        return float(np.clip(170 / np.sqrt(self.dots + 1), 2.5, 9))

    @property
    def telling(self) -> np.ndarray:
        """The lines that show the catchments: streets beside dots are only a background."""
        return np.asarray((self.rank == DOT) | (self.dots == 0))

    def rows_in(self, record: PlanRecord, projection: Projection) -> Offsets:
        """Each line's row in the plan's streets or, with dots, the nearest row of all its demand."""
        if not self.dots:
            return self.row
        xy = _demand_places(record, projection)
        placed = np.flatnonzero(np.isfinite(xy[:, 0]))
        return np.asarray(placed[KDTree(xy[placed]).query(self.middles)[1]])

    def service(self, record: PlanRecord, projection: Projection) -> tuple[Offsets, Floats]:
        """Each line's depot and trip, in a plan on the same streets."""
        if self.dots:
            served, left = record.assignments, len(record.unserved)
            nobody = np.full(left, NONE if record.competitors is None else RIVAL)
            depot = np.append(positions(served["site"], record.sites), nobody)
            travel = np.append(served[Terms.of(record).travel_column].to_numpy(float), np.full(left, np.nan))
        else:
            streets = record.streets
            rival = streets["rival"].to_numpy(bool) if "rival" in streets else False
            depot = np.where(rival, RIVAL, positions(streets["site"], record.sites))
            travel = streets["travel"].to_numpy(dtype=float, na_value=np.nan)
        rows, telling = self.rows_in(record, projection), self.telling
        return np.where(telling, depot[rows], NONE), np.where(telling, travel[rows], np.nan)

    def of_plan(self, record: PlanRecord, projection: Projection, edges: list[float]) -> "Lines":
        depot, travel = self.service(record, projection)
        band = np.where(np.isfinite(travel), np.searchsorted(edges, travel), NONE)
        return replace(self, depot=depot, band=band)

    def take(self, order: Offsets) -> "Lines":
        counts = np.diff(self.start)[order]
        start = np.concatenate([[0], np.cumsum(counts)])
        points = np.arange(start[-1]) + np.repeat(self.start[order] - start[:-1], counts)
        columns = (column[order] for column in (self.rank, self.row, self.depot, self.band))
        return Lines(self.xy[points], start, *columns)


def positions(ids: pd.Series, sites: pd.DataFrame) -> Offsets:
    """For each id, its row in ``sites``, or -1."""
    codes, distinct = pd.factorize(ids)
    rows = pd.Index(sites["id"].astype(object)).get_indexer(distinct.astype(object))
    return np.asarray(np.append(rows, NONE)[codes], dtype=np.int64)


def lines_of(record: PlanRecord, projection: Projection, edges: list[float], notes: list[str]) -> Lines:
    streets = record.streets
    shapes = streets.geometry.to_numpy()
    rank = streets["road_class"].astype(object).map(_RANKS).fillna(0).to_numpy(dtype=np.int64)
    row = np.flatnonzero(shapely.get_num_coordinates(shapes) > 1)
    if len(row) > MOST_STREETS:
        notes.append(f"the {len(row) - MOST_STREETS:,} shortest minor streets are left out")
        row = row[np.lexsort((shapely.length(shapes[row]), rank[row]))[-MOST_STREETS:]]
    shapes = _simplified(shapes[row], notes)
    dots = np.zeros((0, 2)) if record.has_catchments else _dots(_demand_places(record, projection), notes)
    xy = np.concatenate([projection.project(shapely.get_coordinates(shapes)), dots.repeat(2, axis=0)])
    start = np.concatenate([[0], np.cumsum(np.r_[shapely.get_num_coordinates(shapes), [2] * len(dots)])])
    rank, row = (np.append(each, np.full(len(dots), DOT)) for each in (rank[row], row))
    lines = Lines(xy, start.astype(np.int64), rank, row, row, row).of_plan(record, projection, edges)
    # Neighbours come together, so that the depots of another plan also form long runs.
    cell = cell_keys(lines.middles, 1_000.0)
    return lines.take(np.lexsort((cell, lines.band, lines.depot, lines.rank)))


def _simplified(shapes: np.ndarray, notes: list[str]) -> np.ndarray:
    if shapely.count_coordinates(shapes) > MOST_STREET_POINTS:
        notes.append("bends in the streets are straightened")
    degrees = 2e-5
    while shapely.count_coordinates(shapes) > MOST_STREET_POINTS and degrees < 1:
        shapes, degrees = shapely.simplify(shapes, degrees, preserve_topology=False), degrees * 4
    return shapes


def _demand_places(record: PlanRecord, projection: Projection) -> Floats:
    return np.concatenate([projection.points(record.assignments), projection.points(record.unserved)])


def _dots(xy: Floats, notes: list[str]) -> Floats:
    xy = xy[np.isfinite(xy[:, 0])]
    if len(xy) <= MOST_DOTS:
        return xy
    kept = xy[~pd.Index(cell_keys(xy, size_for(xy, MOST_DOTS))).duplicated()]
    notes.append(f"{len(kept):,} of the {len(xy):,} demand points have a dot")
    return np.asarray(kept)
