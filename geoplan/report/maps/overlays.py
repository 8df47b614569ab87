"""What a map shows besides streets and open depots: water, names, other sites, and a plan's own layers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats
from geoplan.record import PlanRecord
from geoplan.report.content.numbers import amount, exact
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import label, labels, one_line
from geoplan.report.maps.colours import INK, SHORE, WATER
from geoplan.report.maps.lines import positions
from geoplan.report.maps.projection import Projection

_MOST_POINTS = 30_000
_SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]


class Sign(NamedTuple):
    """The legend's words for a kind of mark, and its outline and fill. map.css draws the same."""

    text: str
    outline: list[tuple[int, int]]
    fill: str


SIGNS = {
    # The square is traced twice, or the cross would cut a hole in its fill.
    "closed": Sign("Depot that closes", [*_SQUARE, *_SQUARE, (1, 1), (1, -1), (-1, 1), (-1, -1)], "#ffffff"),
    "option": Sign("Site that is not open", [(0, -1), (1, 0), (0, 1), (-1, 0), (0, -1)], "#ffffff"),
    "supply": Sign("Place of supply", [(0, -1), (1, 0), (0, 1), (-1, 0), (0, -1)], INK),
    "rival": Sign("Competitor", [(-1, -1), (1, -1), (0, 1), (-1, -1)], INK),
}


class Look(NamedTuple):
    """Lengths are in pixels. A shape with no ``colour`` of its own takes its depot's."""

    colour: str | None
    width: float
    dash: tuple[int, ...] = ()
    fill: str | None = None
    opacity: float = 1.0


class Overlay(NamedTuple):
    """Projected ``shapes``, each with a tooltip. ``entry`` is for the legend; the water has none."""

    look: Look
    shapes: np.ndarray
    name: str = ""
    entry: str = ""
    shown: bool = True
    depots: tuple[int, ...] = ()
    tips: tuple[tuple[str, str], ...] = ()


def paths(shapes: np.ndarray) -> list[Floats]:
    """The points of each line and ring. Holes wind against their polygon, so any rule of filling works."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    rings = shapely.get_rings(shapely.normalize(parts))
    lines = np.append(rings, parts[shapely.get_dimensions(parts) == 1])
    return [shapely.get_coordinates(line) for line in lines if not line.is_empty]


def water(record: PlanRecord, projection: Projection) -> list[Overlay]:
    if (basemap := record.basemap) is None:
        return []
    looks = {"water": Look(WATER, 0, fill=WATER), "river": Look(WATER, 2.2), "shore": Look(SHORE, 0.8)}
    wet = basemap[basemap["kind"].isin(looks)]
    shapes = _projected(wet, projection)
    return [Overlay(look, shapes[wet["kind"] == kind]) for kind, look in looks.items()]


def names(record: PlanRecord, projection: Projection) -> pd.DataFrame:
    """``kind``, ``name``, and the ends of the stretch along which it is written; the most important first."""
    columns = ["x", "y", "to_x", "to_y"]
    if (basemap := record.basemap) is None:
        return pd.DataFrame(columns=["kind", "name", *columns])
    named = basemap[basemap["name"].notna()]
    counts = shapely.get_num_coordinates(named.geometry.to_numpy())
    xy, last = projection.project(shapely.get_coordinates(named.geometry.to_numpy())), counts.cumsum() - 1
    ends = pd.DataFrame(np.hstack([xy[last + 1 - counts], xy[last]]), named.index, columns)
    return pd.concat([named["kind"], named["name"].map(one_line), ends], axis=1)


def other_sites(record: PlanRecord, projection: Projection) -> pd.DataFrame:
    frames = {"closed": record.closed, "rival": record.competitors}
    if (legs := record.supply_legs) is not None:
        hubs = legs.drop_duplicates("supply").rename(columns={"supply": "id"})
        frames["supply"] = hubs.set_geometry(shapely.get_point(hubs.geometry.to_numpy(), 0), crs=legs.crs)
    return marked(frames, projection)


def marked(frames: Mapping[str, pd.DataFrame | None], projection: Projection) -> pd.DataFrame:
    """``kind`` (of ``SIGNS``), ``name``, ``x``, ``y`` and a blank ``remark``, for each row with a place."""
    rows = [
        (kind, name, x, y, "")
        for kind, frame in frames.items()
        if frame is not None
        for name, (x, y) in zip(labels(frame), projection.points(frame), strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["kind", "name", "x", "y", "remark"])
    return frame.astype({"x": float, "y": float}).dropna()


def plan_layers(record: PlanRecord, projection: Projection) -> list[Overlay]:
    terms, depot_names, found = Terms.of(record), labels(record.sites), []

    def add(frame: pd.DataFrame, look: Look, name: str, entry: str, tips: list[str], *, shown: bool) -> None:
        shapes = _projected(frame, projection)
        placed = np.flatnonzero(shapely.get_num_coordinates(shapes) > 1)
        depots = tuple(positions(frame["site"], record.sites)[placed].tolist())
        texts = tuple((depot_names[depot], tips[row]) for depot, row in zip(depots, placed, strict=True))
        if depots:
            found.append(Overlay(look, shapes[placed], name, entry, shown, depots, texts))

    if (areas := record.search_areas) is not None and len(areas):
        more = f"for at most {exact(round(100 * areas['tolerance'].iloc[0], 6))}% more cost"
        tips = [f"May move within this area {more}, if the others stay"] * len(areas)
        entry = f"Where a depot may move {more}"
        add(areas, Look(INK, 1.4, fill=INK, opacity=0.13), "Search areas", entry, tips, shown=True)
    if (rounds := record.rounds) is not None:
        tips = [
            f"{row.stops:,} stops, {row.minutes:,.0f} min, {amount(row.km)} km" for row in rounds.itertuples()
        ]
        # They would bury the catchments, so the reader switches them on.
        add(rounds, Look(None, 2.4), "Rounds of one day", "A van's round", tips, shown=False)
    if (legs := record.supply_legs) is not None:
        tips = [
            f"{amount(row.weight)} {terms.weight_unit or 'demand'} from {label(row.name, row.supply)}, "
            f"{terms.travel(row.travel)}"
            for row in legs.itertuples()
        ]
        entry = "Supply leg, drawn straight"
        add(legs, Look(INK, 1.5, dash=(7, 5)), "Supply legs", entry, tips, shown=len(legs) <= 40)
    return found


def _projected(frame: pd.DataFrame, projection: Projection) -> np.ndarray:
    shapes, tolerance = shapely.transform(frame["geometry"].to_numpy(), projection.project), 1.0
    shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
    while shapely.count_coordinates(shapes) > _MOST_POINTS and tolerance < 1_000:
        tolerance *= 2
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
    return np.asarray(shapes)
