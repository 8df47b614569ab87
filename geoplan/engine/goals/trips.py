"""Who travels where under a choice of sites."""

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.costs.base import Costs


def trips(costs: Costs, sites: Indices, assignment: Indices | None, limit: float) -> tuple[Indices, Floats]:
    """Each client's site and trip, or -1 and ``inf``. Without an assignment, the nearest within ``limit``."""
    if assignment is None:
        site, travel = costs.nearest(sites)
        served = (site >= 0) & (travel <= limit)
        return np.where(served, site, np.int32(-1)), np.where(served, travel, np.inf)
    travel = np.full(len(assignment), np.inf)
    for run, piece in costs.in_pieces(sites, np.where(assignment >= 0, np.inf, 0.0)):
        used = assignment[piece.client] == np.repeat(sites[run], np.diff(piece.start))
        travel[piece.client[used]] = piece.cost[used]
    return assignment, travel


def worst_trip(travel: Floats, weights: Floats) -> float:
    """Among the clients that are served and have any demand."""
    return float(travel.max(where=np.isfinite(travel) & (weights > 0), initial=0.0))
