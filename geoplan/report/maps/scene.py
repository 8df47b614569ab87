"""What a map of a plan shows, thinned to what a page can draw. Leaflet and Matplotlib both draw this."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats
from geoplan.errors import InputError
from geoplan.record import PlanRecord
from geoplan.report.content.numbers import at_most, exact
from geoplan.report.content.service import Service
from geoplan.report.content.terms import Terms
from geoplan.report.maps import overlays
from geoplan.report.maps.colours import NO_DEPOT, RIVALS, band_colours, depot_colours
from geoplan.report.maps.lines import NONE, Lines, lines_of
from geoplan.report.maps.overlays import Overlay
from geoplan.report.maps.projection import Projection, cell_keys, lonlat_of, size_for

MOST_DEMAND_CIRCLES = 2_500
MOST_MARKS = 3_000
OSM_CREDIT = "© OpenStreetMap contributors"
_MOST_OTHER_SITES = 500
_TINT_METRES = 400
_OFF_THE_MAP_METRES = 1_000


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Coordinates are projected. ``view`` holds the south-west and north-east corners to show.

    ``depots`` are NaN where a site has no place. ``demand`` has x, y and weight. ``candidates``, ``unserved``
    and ``others`` are the rows to mark, with x and y. ``bands`` are labels with their colours, which change
    at the ``edges``. ``notes`` say what was thinned.
    A map opens in the colours of each "depot" or, for "travel", of the bands.
    """

    record: PlanRecord
    projection: Projection
    view: Floats
    lines: Lines
    depots: Floats
    colours: list[str]
    edges: list[float]
    bands: list[tuple[str, str]]
    demand: Floats
    candidates: pd.DataFrame
    unserved: pd.DataFrame
    others: pd.DataFrame
    layers: list[Overlay]
    water: list[Overlay]
    names: pd.DataFrame
    notes: list[str]
    bands_name: str
    colour_by: str

    @property
    def tint(self) -> float:
        """The width of the tint along each street, or round each dot."""
        spacing = 1.2 * np.ptp(self.view, axis=0).max() / np.sqrt(self.lines.dots or np.inf)
        return max(_TINT_METRES / self.projection.metres, float(spacing))

    @property
    def credit(self) -> str:
        """Format 1 recorded none, but took classes of road only from OpenStreetMap's tag."""
        credit = self.record.settings.get("credit")
        return str(
            OSM_CREDIT * bool(self.record.streets["road_class"].ne("road").any())
            if credit is None
            else credit
        )

    @property
    def subject(self) -> str:
        """What has the depots' colours."""
        return "Demand" if self.lines.dots else "Streets"

    def has_grey_streets(self, colour_by: str) -> bool:
        """Whether enough streets are out of reach to be seen. Every extract has a few one-way stubs."""
        grey = (self.lines.depot if colour_by == "depot" else self.lines.band)[self.lines.telling] == NONE
        return bool(grey.sum() > 0.01 * grey.size)

    def street_colours(self, colour_by: str) -> list[str]:
        """Indexed by ``lines.depot`` or ``lines.band``, so the last two are for -2 and -1."""
        own = self.colours if colour_by == "depot" else [colour for _, colour in self.bands]
        return [*own, RIVALS, NO_DEPOT]

    def of_plan(self, record: PlanRecord) -> "Scene":
        """Another plan of the same study, on the same lines. A depot keeps its colour."""
        lines = self.lines.of_plan(record, self.projection, self.edges)
        return replace(self, **_plan_parts(record, self.projection, lines, self, []))


def can_map(record: PlanRecord) -> bool:
    """A plan from a travel table may have no coordinates."""
    return bool(len(_places(record)))


def _places(record: PlanRecord) -> Floats:
    places = np.concatenate([lonlat_of(record.sites), lonlat_of(record.assignments)])
    return np.asarray(places[np.isfinite(places).all(axis=1)])


def scene_of(record: PlanRecord, like: Scene | None = None) -> Scene:
    """With ``like``, the bands are that scene's, and a depot keeps the colour that it has there."""
    if not len(places := _places(record)):
        raise InputError(
            "This plan has no map, since neither its sites nor its demand have coordinates. Give the study "
            "tables of candidates and demand with longitude and latitude, or a lookup for the demand."
        )
    projection = like.projection if like else Projection(*places[0])
    edges = like.edges if like else Service.of(record).band_edges()
    notes: list[str] = []
    lines = lines_of(record, projection, edges, notes)
    everyone = np.concatenate(
        [
            np.column_stack([projection.points(rows), rows["weight"].to_numpy(dtype=float)])
            for rows in (record.assignments, record.unserved)
        ]
    )
    everyone = everyone[np.isfinite(everyone).all(axis=1) & (everyone[:, 2] > 0)]
    demand, spare = (
        _demand(everyone, projection, notes),
        record.candidates[~record.candidates["chosen"].astype(bool)],
    )
    candidates = _marks(spare[["id", "name", "status"]], projection.points(spare), "other candidates", notes)
    parts = _plan_parts(record, projection, lines, like, notes)
    closed = parts["others"].loc[parts["others"]["kind"] == "closed", ["x", "y"]].to_numpy(float)
    sites = np.concatenate([projection.project(places[:1]), parts["depots"], closed])
    view = _view(sites[np.isfinite(sites).all(axis=1)], everyone, lines, projection)
    return Scene(
        **parts,
        projection=projection,
        view=_with_supply(view, parts["others"]),
        edges=edges,
        bands=_bands(edges, Terms.of(record).travel_unit),
        bands_name=Terms.of(record).travel_name.capitalize(),
        demand=demand,
        candidates=candidates,
        water=overlays.water(record, projection),
        names=overlays.names(record, projection),
        notes=notes,
        # One catchment says nothing.
        colour_by="depot" if len(record.sites) > 1 or record.competitors is not None else "travel",
    )


def _plan_parts(
    record: PlanRecord, projection: Projection, lines: Lines, like: Scene | None, notes: list[str]
) -> dict[str, Any]:
    """The fields of a scene that differ between the plans of a study."""
    # Demand that competitors win is no fault to be marked.
    unserved = record.unserved if record.competitors is None else record.unserved.iloc[:0]
    unserved = unserved.sort_values("weight", ascending=False, kind="stable")
    others = overlays.other_sites(record, projection)
    places = others[["x", "y"]].to_numpy(float)
    return {
        "record": record,
        "lines": lines,
        "depots": projection.points(record.sites),
        "colours": _colours(record, lines, like),
        "unserved": _marks(
            unserved[["id", "weight", "reason"]], projection.points(unserved), "unserved points", notes
        ),
        "others": _marks(others, places, "other sites", notes, _MOST_OTHER_SITES),
        "layers": overlays.plan_layers(record, projection),
    }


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


def _with_supply(view: Floats, others: pd.DataFrame) -> Floats:
    """Widened to each place of supply that is near enough to leave the city large."""
    hubs, size = (
        others.loc[others["kind"] == "supply", ["x", "y"]].to_numpy(float),
        np.ptp(view, axis=0).max(),
    )
    near = hubs[((hubs > view[0] - 0.3 * size) & (hubs < view[1] + 0.3 * size)).all(axis=1)]
    corners = np.concatenate([view, near - 0.025 * size, near + 0.025 * size])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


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


def _marks(
    rows: pd.DataFrame, xy: Floats, noun: str, notes: list[str], most: int = MOST_MARKS
) -> pd.DataFrame:
    """The rows that have a place; if they are too many, the first in each square of a grid."""
    marks = rows.assign(x=xy[:, 0], y=xy[:, 1]).dropna(subset=["x", "y"])
    if len(marks) > most:
        places = marks[["x", "y"]].to_numpy()
        marks = marks[~pd.Index(cell_keys(places, size_for(places, most))).duplicated()]
        notes.append(f"{len(marks):,} of the {len(rows):,} {noun} are marked")
    return marks
