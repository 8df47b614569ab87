"""Polylines as ragged arrays of points, and splitting them into streets at their shared nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask, Offsets
from geoplan.errors import InputError
from geoplan.ingest.roads.area import step_km
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import Attributes
from geoplan.ingest.roads.streets import Streets, offsets, ranges

Labels = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Polylines:
    """Line i has the points ``start[i]:start[i + 1]``. Lines meet where they share a ``node``.

    ``lonlat`` is NaN for a node that a clipped extract lacks.
    """

    node: Offsets
    lonlat: Floats
    start: Offsets

    def line_of_point(self) -> Offsets:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def take(self, rows: NDArray[Any]) -> "Polylines":
        """The lines at these positions."""
        points, start = ranges(self.start[rows], self.start[rows + 1])
        return Polylines(node=self.node[points], lonlat=self.lonlat[points], start=start)

    def lines_with(self, points: Mask) -> Mask:
        """Which lines have at least one of these points."""
        before = offsets(points)
        return before[self.start[1:]] > before[self.start[:-1]]

    def with_gaps(self) -> Mask:
        """Which lines have a node that the data lacks."""
        return self.lines_with(np.isnan(self.lonlat[:, 0]))

    def touching(self, area: shapely.Geometry) -> Mask:
        """Which lines have a point in the area."""
        shapely.prepare(area)
        return self.lines_with(shapely.intersects_xy(area, self.lonlat))


def among(ids: NDArray[Any], wanted: Any) -> Mask:
    """As ``np.isin``, which sorts both lists of ids and takes ten times as long."""
    found: Mask = pd.Index(ids, copy=False).isin(wanted)
    return found


def lengths_km(lonlat: Floats, start: Offsets) -> Floats:
    """The length of each line of two points or more."""
    steps = np.append(step_km(lonlat), 0)
    steps[start[1:] - 1] = 0
    return np.add.reduceat(steps, start[:-1])


def minutes_at(km: Floats, kmh: Floats) -> Floats:
    """Travel times; infinite where the speed is 0."""
    minutes: Floats = np.divide(60 * km, kmh, out=np.full(len(km), np.inf), where=kmh > 0)
    return minutes


def no_roads(source: str, profile: Profile, *, cut: bool) -> InputError:
    """The error for a source that leaves nothing to travel on."""
    where = " in the area given" if cut else ""
    remedy = "Check that the area overlaps it, longitude first" if cut else "Check that it holds the streets"
    return InputError(
        f"{source} has no roads{where} that the {profile.profile} profile can use. {remedy}, "
        "or choose another profile."
    )


def split_into_streets(lines: Polylines, attributes: Attributes, labels: Labels) -> Streets | None:
    """Split the usable lines at every shared node and at every gap; None if nothing is left."""
    pieces, line = split_lines(lines, attributes.usable(), [])
    labels = {name: values[line] for name, values in labels.items()}
    return streets_at_speed(pieces, attributes.take(line), labels) if len(line) else None


def split_lines(lines: Polylines, usable: Mask, stops: Sequence[int]) -> tuple[Polylines, Offsets]:
    """The usable lines cut at shared nodes, gaps and the nodes in ``stops``, and each piece's line."""
    line = lines.line_of_point()
    repeats = np.zeros(len(line), dtype=bool)
    repeats[1:] = (line[1:] == line[:-1]) & (lines.node[1:] == lines.node[:-1])
    kept = (usable & (np.diff(lines.start) > 1))[line] & ~repeats
    line, node, lonlat = line[kept], lines.node[kept], lines.lonlat[kept]
    _join_at_antimeridian(node, lonlat)

    located = ~np.isnan(lonlat[:, 0])
    linked = (line[1:] == line[:-1]) & located[1:] & located[:-1]
    leaves, arrives = np.append(linked, False)[: len(node)], np.append(False, linked)[: len(node)]
    _, which, uses = np.unique(node, return_inverse=True, return_counts=True)
    is_junction = (leaves != arrives) | (uses[which] > 1) | among(node, stops)
    first, last = np.flatnonzero(is_junction & leaves), np.flatnonzero(is_junction & arrives)

    points, start = ranges(first, last + 1)
    return Polylines(node=node[points], lonlat=lonlat[points], start=start), line[first]


def streets_at_speed(pieces: Polylines, attributes: Attributes, labels: Labels) -> Streets:
    """One street for each piece, with the time that its length takes at its speeds."""
    km = lengths_km(pieces.lonlat, pieces.start)
    minutes = minutes_at(km, attributes.forward_kmh), minutes_at(km, attributes.backward_kmh)
    return as_streets(pieces, attributes, labels, km, minutes)


def _join_at_antimeridian(node: Offsets, lonlat: Floats) -> None:
    """Map data cuts a road at longitude 180 and resumes it at -180, with another node."""
    cut = np.flatnonzero(np.abs(lonlat[:, 0]) > 180 - 2e-7)
    _, first, place = np.unique(lonlat[cut, 1].round(6), return_index=True, return_inverse=True)
    node[cut] = node[cut[first[place]]]


def as_streets(
    lines: Polylines, attributes: Attributes, labels: Labels, km: Floats, minutes: tuple[Floats, Floats]
) -> Streets:
    """One street for each line, with its end nodes as junctions. ``minutes`` is forward, then backward."""
    ends = np.append(lines.start[:-1], lines.start[1:] - 1)
    junction_id, example, junction = np.unique(lines.node[ends], return_index=True, return_inverse=True)
    return Streets(
        junction_id=junction_id,
        junction_lonlat=lines.lonlat[ends[example]],
        tail=junction[: len(km)].astype(np.int32),
        head=junction[len(km) :].astype(np.int32),
        km=km,
        forward_minutes=minutes[0],
        backward_minutes=minutes[1],
        road_class=attributes.road_class,
        snappable=attributes.snappable(),
        shape_lonlat=lines.lonlat,
        shape_start=lines.start,
        labels={**labels, "bridge": attributes.bridge, "tunnel": attributes.tunnel},
    )
