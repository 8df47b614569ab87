"""Which open site serves each street, and how far away it is: what the map is drawn from."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.request import Request
from geoplan.planning.model import Model
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest


def ids_at(ids: pd.Series, positions: Indices) -> Any:
    """Missing where the position is -1, without whole numbers turning into floats."""
    nullable = ids.convert_dtypes().array if ids.dtype.kind in "iu" else ids.array
    return nullable.take(positions, allow_fill=True)


def catchments(model: Model, request: Request, answer: Answer) -> gpd.GeoDataFrame:
    streets, roads = model.roads._streets, model.road_costs
    junctions = np.arange(len(streets.junction_id), dtype=np.int32)
    to_junctions = RoadCosts(roads.graph, junctions, roads.site_nodes, model.direction)
    if request.capacity is None:
        site, travel = to_junctions.nearest(answer.sites)
    else:
        site = _site_of_nearest_demand(model, answer)[junctions]
        travel = to_junctions.trips(site, model.placement.graph.km)[0]
    ends = np.stack([streets.tail, streets.head])
    nearer = np.where(travel[streets.head] < travel[streets.tail], streets.head, streets.tail)
    middle: Floats = travel[ends].mean(axis=0)
    middle = np.where(np.isfinite(middle), middle, travel[nearer])
    reached = np.isfinite(middle)
    serving = np.where(reached & (travel[nearer] <= request.limit), site[nearer], -1)
    columns = {
        "road_class": streets.road_class,
        "site": ids_at(model.placement.candidates.frame["id"], serving),
        "travel": np.where(reached, middle, np.nan),
    }
    return gpd.GeoDataFrame(columns, geometry=streets.lines(), crs="EPSG:4326")


def _site_of_nearest_demand(model: Model, answer: Answer) -> Indices:
    """Capacities send demand past its nearest site, so each node follows the demand closest to it."""
    split = model.placement.graph
    both_ways = Graph.from_arcs(
        split.node_count,
        np.r_[split.tail, split.head],
        np.r_[split.head, split.tail],
        np.r_[split.km, split.km],
    )
    weighted = np.flatnonzero(model.weights > 0)
    source = shortest_forest(both_ways, model.placement.demand.node[weighted]).source
    sites: Indices = np.append(answer.assignment[weighted], -1).astype(np.int32)[source]
    return sites
