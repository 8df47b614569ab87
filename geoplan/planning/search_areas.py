"""Where each new depot could stand instead, the others staying, for little more total cost."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from geoplan._util.arrays import Floats, Mask, indices
from geoplan._util.checks import ROUNDING, number
from geoplan._util.progress import stage
from geoplan.engine.answer import Answer
from geoplan.engine.request import Request
from geoplan.errors import InputError
from geoplan.planning.question import Question
from geoplan.planning.relocation import Relocation
from geoplan.planning.travel.roads import RoadTravel

# Region growing starts from the depot and from junctions drawn all over the network, so that it also finds
# a separate area. It passes through junctions that are a little too dear, such as those in a cul-de-sac.
_SEEDS, _NEIGHBOURS, _SLACK = 200, 16, 1.25
# Land this near to a junction in the area belongs to it, unless another junction is nearer.
_REACH_M = 300.0


def search_areas(question: Question, request: Request, answer: Answer, new: Mask, allowance: float) -> Any:
    """A row for each ``new`` site of the answer. ``allowance`` is the money that moving it may add."""
    travel = question.travel
    if not isinstance(travel, RoadTravel):
        raise InputError(
            "search_areas costs places along the roads, but this study's trips come from a travel table, "
            "which knows only its own sites. Set up the study without travel."
        )
    streets, sites = travel.roads._streets, answer.sites[new]
    projection, lots = streets.local_projection(), travel.candidates.iloc[sites]
    junctions = indices(np.flatnonzero(travel.places.reader.snapper.projected.component >= 0))
    tree = KDTree(np.column_stack(projection.transform(*streets.junction_lonlat[junctions].T)))
    spots = np.column_stack(projection.transform(lots.geometry.x.to_numpy(), lots.geometry.y.to_numpy()))
    areas = []
    with stage("Finding search areas") as update:
        relocation = Relocation(question, travel, request, answer)
        for count, (site, spot) in enumerate(zip(sites, spots, strict=True), 1):
            update(f"depot {count} of {len(sites)}")
            added = _grown(tree, spot, lambda at, site=site: relocation.added(site, junctions[at]), allowance)
            areas.append(_cells(tree.data, added <= allowance, spot))
    in_degrees = shapely.transform(
        np.array(areas, object),
        lambda xy: np.column_stack(projection.transform(xy[:, 0], xy[:, 1], direction="INVERSE")),
    )
    if (allowed := travel.arguments.get("allowed")) is not None:
        in_degrees = shapely.intersection(
            shapely.make_valid(in_degrees), travel.places.reader.afresh().area(allowed)
        )
    columns = {"site": lots["id"].array, "name": lots["name"].array}
    return gpd.GeoDataFrame(columns, geometry=shapely.make_valid(in_degrees), crs="EPSG:4326")


def checked_tolerance(question: Question, tolerance: Any) -> float:
    if question.goal.unit != "cost":
        raise InputError(
            f"search_areas allows a share more cost, but goal={question.goal.name!r} does not minimise cost. "
            "Use study.evaluate(plan.sites).search_areas(), or goal='cost'."
        )
    if (share := number("tolerance", tolerance)) >= 1:
        raise InputError(
            f"tolerance is a share of the total cost below 1, not {tolerance!r}. Write 1% as 0.01."
        )
    return share + ROUNDING


def _grown(tree: KDTree, spot: Floats, added_at: Any, allowance: float) -> Floats:
    """The added cost at each junction that the growing reached, and ``inf`` at the others."""
    count, nearest = tree.n, list(range(1, 1 + min(_NEIGHBOURS, tree.n)))
    added, seen = np.full(count, np.inf), np.zeros(count, bool)
    seeds = np.random.default_rng(0).choice(count, min(count, _SEEDS), replace=False)
    frontier = np.union1d(seeds, tree.query(spot, nearest)[1])
    while frontier.size:
        added[frontier], seen[frontier] = added_at(frontier), True
        around = np.unique(tree.query(tree.data[frontier[added[frontier] <= _SLACK * allowance]], nearest)[1])
        frontier = around[~seen[around]]
    return added


def _cells(places: Floats, inside: Mask, spot: Floats) -> Any:
    """The union of the Voronoi cells of the junctions that are ``inside``, and of the depot's own place."""
    places, inside = np.vstack([spot, places]), np.r_[True, inside]
    low, high = places[inside].min(axis=0) - 2 * _REACH_M, places[inside].max(axis=0) + 2 * _REACH_M
    near = np.flatnonzero(((places >= low) & (places <= high)).all(axis=1))
    near = near[np.unique(places[near].round(1), axis=0, return_index=True)[1]]
    points = shapely.points(places[near])
    cells = np.array([shapely.box(*low, *high)])
    if len(near) > 1:
        cells = shapely.get_parts(
            shapely.voronoi_polygons(shapely.multipoints(points), extend_to=cells[0], ordered=True)
        )
    chosen = inside[near]
    return shapely.union_all(
        shapely.intersection(cells[chosen], shapely.buffer(points[chosen], _REACH_M, quad_segs=4)),
        grid_size=0.01,
    )
