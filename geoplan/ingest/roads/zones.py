"""Closures and slow areas: polygons or lines that change the speed of the roads in them or along them."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan._util.files import input_files, user_path
from geoplan._util.text import counted
from geoplan.errors import InputError
from geoplan.ingest.roads.area import read_shapes
from geoplan.ingest.roads.streets import Streets, offsets, ranges
from geoplan.ingest.roads.turns import on_pieces, renumbered

# A road is along a line where it is this near and this parallel, for this long. A side street is not.
_BESIDE_M, _PARALLEL_DEGREES, _LEAST_RUN_M = 10.0, 20.0, 30.0
_SHORTEST_M = 0.1
# A zone's sides are straight in longitude and latitude, and stay so in metres if they are this short.
_SIDE_DEGREES = 0.01
_MOST_FACTOR = 10
# A Shapefile keeps ten letters of a heading.
_HEADINGS = ("speed_factor", "speed_fact", "speedfactor")
_REMEDY = "Give a file or a GeoDataFrame of polygons or lines."


@dataclass(frozen=True, eq=False)
class Zones:
    """Shapes in longitude and latitude, with the speed factor of each. 0 closes the roads."""

    name: str
    shapes: NDArray[Any]
    factor: Floats
    files: tuple[Path, ...] = ()

    @staticmethod
    def read(source: Any) -> "Zones":
        is_file = isinstance(source, str | os.PathLike)
        name = user_path(source).name if is_file else "the zones given"
        frame = read_shapes(user_path(source), _REMEDY) if is_file else source
        if isinstance(frame, shapely.Geometry | gpd.GeoSeries):
            frame = gpd.GeoDataFrame(geometry=gpd.GeoSeries(frame))
        if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name not in frame:
            raise InputError(f"zones cannot be read from this {type(source).__name__}. {_REMEDY}")
        shapes = (frame.to_crs(4326) if frame.crs else frame).geometry.to_numpy()
        if (wrong := (shapely.get_dimensions(shapes) < 1) | shapely.is_empty(shapes)).any():
            raise InputError(f"In {name}, zone {wrong.argmax() + 1} is a point or has no shape. {_REMEDY}")
        if not (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all():
            raise InputError(f"The coordinates of {name} are not longitude and latitude. Set the right CRS.")
        return Zones(name, shapely.force_2d(shapes), _factors(frame, name), input_files(source))

    def as_json(self) -> list[Any]:
        return [self.name, shapely.to_wkb(self.shapes, hex=True).tolist(), self.factor.tolist()]

    @staticmethod
    def from_json(saved: list[Any]) -> "Zones":
        name, shapes, factor = saved
        return Zones(name, shapely.from_wkb(np.array(shapes, dtype=object)), np.array(factor, float))


def _factors(frame: Any, name: str) -> Floats:
    headings = {str(heading).strip().lower().replace(" ", "_"): heading for heading in frame.columns}
    heading = next((headings[known] for known in _HEADINGS if known in headings), None)
    if heading is None:
        if similar := [headings[text] for text in headings if "speed" in text or "factor" in text]:
            raise InputError(
                f"{name} has a column {similar[0]!r} but no speed_factor, so its roads would be closed. Add "
                "speed_factor: 0.5 halves the speed, and 0 closes."
            )
        return np.zeros(len(frame))
    column = frame[heading]
    blank = column.isna() | (column.astype(str).str.strip() == "")
    factor: Floats = np.where(
        blank, 0.0, pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    )
    if (wrong := ~((factor >= 0) & (factor <= _MOST_FACTOR))).any():
        raise InputError(
            f"In {name}, the speed_factor of zone {wrong.argmax() + 1} is {column[wrong].tolist()[0]!r}. "
            f"It must be a number from 0 to {_MOST_FACTOR}: 0.5 halves the speed, and 0 closes."
        )
    return factor


def in_zones(streets: Streets, zones: Zones, notes: list[str]) -> Streets:
    """The streets cut at the zones' edges, and slowed or removed inside. The least factor counts."""
    ruler = _Ruler(streets)
    runs = ruler.runs(zones)
    if missed := np.setdiff1d(np.arange(len(zones.shapes)), runs["zone"]).tolist():
        notes.append(
            f"In {zones.name}, {counted(len(missed), 'zone')} (the first is number {missed[0] + 1}) changed "
            f"no road. A polygon must contain some road, and a line must follow one within {_BESIDE_M:g} m."
        )
    if runs.empty:
        return streets
    marks = np.unique(np.concatenate([ruler.starts, runs["start"], runs["end"]]))
    covered, start = ranges(np.searchsorted(marks, runs["start"]), np.searchsorted(marks, runs["end"]))
    factor = np.full(len(marks), np.inf)
    np.minimum.at(factor, covered, zones.factor[runs["zone"]].repeat(np.diff(start)))
    street = np.searchsorted(ruler.starts, marks, "right") - 1
    # A ferry keeps to its timetable.
    factor[np.isinf(factor) | (streets.ferry[street] & (factor > 0))] = 1
    begins = marks == ruler.starts[street]
    is_cut = ~begins & (factor != np.roll(factor, 1)) & (marks < ruler.ends[street])
    pieces, factor = ruler.divided(marks[is_cut]), factor[begins | is_cut]
    if not factor[~pieces.ferry].any():
        raise InputError(
            f"The zones in {zones.name} close every road. To slow them, add a speed_factor column."
        )
    return _taken(pieces.at_speed(np.where(factor > 0, factor, 1)), factor > 0)


class _Ruler:
    """Linear referencing: a measure is the metres to a place with all the streets laid end to end."""

    def __init__(self, streets: Streets) -> None:
        self._streets, self._projection = streets, streets.local_projection()
        self._xy = np.column_stack(self._projection.transform(*streets.shape_lonlat.T))
        steps = np.append(0, np.hypot(*np.diff(self._xy, axis=0).T))
        # A gap keeps the end of one street apart from the start of the next.
        steps[streets.shape_start[:-1]] = 1
        self._measure = np.cumsum(steps)
        self.starts = self._measure[streets.shape_start[:-1]]
        self.ends = self._measure[streets.shape_start[1:] - 1]

    def runs(self, zones: Zones) -> pd.DataFrame:
        """The ``start`` and ``end`` of each stretch of a street that is in a ``zone`` or along it."""
        shapes = shapely.segmentize(zones.shapes, _SIDE_DEGREES)
        shapes = shapely.transform(shapes, self._projection.transform, interleaved=False)
        near = np.flatnonzero(np.isfinite(shapely.length(shapes)))
        parts, zone = shapely.make_valid(shapes[near]), near
        while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
            parts, whole = shapely.get_parts(parts, return_index=True)
            zone = zone[whole]
        is_area = shapely.get_dimensions(parts) == 2
        xy, line = shapely.get_coordinates(parts[~is_area], return_index=True)
        side = np.flatnonzero(line[1:] == line[:-1])
        strips = shapely.buffer(_segments(xy, side), _BESIDE_M, cap_style="flat")
        areas = self._inside(parts[is_area], zone[is_area], None)
        lines = self._inside(strips, zone[~is_area][line[side]], xy[side + 1] - xy[side])
        areas, lines = self._merged(areas, _SHORTEST_M), self._merged(lines, _BESIDE_M)
        shorter = np.minimum(
            (self.ends - self.starts)[lines["street"]], shapely.length(shapes)[lines["zone"]]
        )
        return pd.concat(
            [areas, lines[lines["end"] - lines["start"] >= np.minimum(_LEAST_RUN_M, shorter / 2)]]
        )

    def _inside(self, areas: NDArray[Any], zone: NDArray[Any], heading: Floats | None) -> pd.DataFrame:
        """The parts of the streets' segments in each area, and parallel to its heading if it has one."""
        start, xy = self._streets.shape_start, self._xy
        lines = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, xy, (start,))
        touched = np.unique(shapely.STRtree(lines).query(areas, "intersects")[1])
        first = ranges(start[touched], start[touched + 1] - 1)[0]
        segments = _segments(xy, first)
        area, found = shapely.STRtree(segments).query(areas, "intersects")
        if heading is not None:
            own = xy[first[found] + 1] - xy[first[found]]
            least = np.cos(np.radians(_PARALLEL_DEGREES)) * np.hypot(*own.T) * np.hypot(*heading[area].T)
            parallel = np.abs((own * heading[area]).sum(axis=1)) >= least
            area, found = area[parallel], found[parallel]
        shapely.prepare(areas)
        inside = segments[found]
        partly = ~shapely.contains_properly(areas[area], inside)
        inside[partly] = shapely.intersection(inside[partly], areas[area[partly]])
        parts, pair = shapely.get_parts(inside, return_index=True)
        points, part = shapely.get_coordinates(parts, return_index=True)
        origin = first[found[pair[part]]]
        table = pd.DataFrame(
            {
                "zone": zone[area[pair[part]]],
                "street": np.searchsorted(start, origin, "right") - 1,
                **dict.fromkeys(["start", "end"], self._measure[origin] + np.hypot(*(points - xy[origin]).T)),
            }
        )
        return _spans(table, part)

    def _merged(self, runs: pd.DataFrame, gap: float) -> pd.DataFrame:
        """Runs joined across gaps up to this long, also to the ends of their street."""
        runs = runs.sort_values(["zone", "start"])
        reached = (
            runs.groupby(["zone", "street"])["end"].cummax().groupby([runs["zone"], runs["street"]]).shift()
        )
        runs = _spans(runs, (~(runs["start"] - reached <= gap)).cumsum())
        starts, ends = self.starts[runs["street"]], self.ends[runs["street"]]
        runs = runs.assign(
            start=np.where(runs["start"] - starts < _SHORTEST_M, starts, runs["start"]),
            end=np.where(ends - runs["end"] < _SHORTEST_M, ends, runs["end"]),
        )
        return runs[runs["end"] - runs["start"] >= np.minimum(_SHORTEST_M, ends - starts)]

    def divided(self, cuts: Floats) -> Streets:
        """With a junction at each of these ascending measures."""
        streets, count = self._streets, len(cuts)
        cut_street = np.searchsorted(self.starts, cuts, "right") - 1
        pieces = 1 + np.bincount(cut_street, minlength=len(self.starts))
        street, ending = np.repeat(np.arange(len(pieces)), pieces), cut_street + np.arange(count)
        tail, head = streets.tail[street], streets.head[street]
        head[ending] = tail[ending + 1] = len(streets.junction_id) + np.arange(count)
        start, end = np.zeros(len(street)), np.ones(len(street))
        end[ending] = start[ending + 1] = (cuts - self.starts[cut_street]) / (self.ends - self.starts)[
            cut_street
        ]

        x, y = (np.interp(cuts, self._measure, coordinate) for coordinate in self._xy.T)
        lonlat = np.column_stack(self._projection.transform(x, y, direction="INVERSE"))
        before = np.searchsorted(self._measure, cuts)
        old_starts = streets.shape_start + 2 * np.searchsorted(before, streets.shape_start)
        return replace(
            _rows(streets, street, end - start),
            junction_id=np.append(streets.junction_id, streets.new_ids(count)),
            junction_lonlat=np.vstack([streets.junction_lonlat, lonlat]),
            tail=tail,
            head=head,
            shape_lonlat=np.insert(streets.shape_lonlat, before.repeat(2), lonlat.repeat(2, axis=0), axis=0),
            shape_start=np.sort(np.append(old_starts, before + 2 * np.arange(count) + 1)),
            bans=on_pieces(streets.bans, offsets(pieces)),
        )


def _segments(xy: Floats, first: NDArray[Any]) -> NDArray[Any]:
    segments: NDArray[Any] = shapely.linestrings(np.stack([xy[first], xy[first + 1]], axis=1))
    return segments


def _spans(runs: pd.DataFrame, group: Any) -> pd.DataFrame:
    spans = runs.groupby(np.asarray(group)).agg(
        {"zone": "first", "street": "first", "start": "min", "end": "max"}
    )
    return spans.reset_index(drop=True)


def _rows(streets: Streets, rows: NDArray[Any], share: Floats | float) -> Streets:
    """These streets' values, with a share of their lengths and times. The caller sets ends and shapes."""
    return replace(
        streets,
        km=streets.km[rows] * share,
        forward_minutes=streets.forward_minutes[rows] * share,
        backward_minutes=streets.backward_minutes[rows] * share,
        road_class=streets.road_class[rows],
        snappable=streets.snappable[rows],
        labels={name: values[rows] for name, values in streets.labels.items()},
    )


def _taken(streets: Streets, kept: Mask) -> Streets:
    rows = np.flatnonzero(kept)
    junctions, ends = np.unique(np.append(streets.tail[rows], streets.head[rows]), return_inverse=True)
    points, start = ranges(streets.shape_start[rows], streets.shape_start[rows + 1])
    place = np.cumsum(kept.repeat(2)) - 1
    number = {dart: int(place[dart]) for ban in streets.bans for dart in ban if kept[dart // 2]}
    return replace(
        _rows(streets, rows, 1.0),
        junction_id=streets.junction_id[junctions],
        junction_lonlat=streets.junction_lonlat[junctions],
        tail=ends[: len(rows)].astype(np.int32),
        head=ends[len(rows) :].astype(np.int32),
        shape_lonlat=streets.shape_lonlat[points],
        shape_start=start,
        bans=renumbered(streets.bans, number),
    )
