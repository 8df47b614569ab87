"""Theorem 1 from end to end: a rough solution, the client coreset, then the facility coreset."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoplan.arrays import Indices
from geoplan.engine.control import Control
from geoplan.engine.costs import indices
from geoplan.engine.planar.client_coreset import client_coreset, coreset_size
from geoplan.engine.planar.facility_coreset import FacilityCoreset, facility_coreset
from geoplan.engine.planar.instance import Instance
from geoplan.engine.planar.plane import Plane
from geoplan.engine.planar.portals import Scale
from geoplan.engine.seeding import Seeder

# Levels and portals work to this share of the user's ε, chosen by measurement.
LEVEL_SHARE = 0.5
# Finer levels than this would only cost time: they already keep nearly every facility.
_FINEST_LEVELS = 0.005


@dataclass(frozen=True, eq=False)
class Reduction:
    """A smaller instance with nearly the same optimum, whose sites are ``kept`` of the original's.

    ``coreset`` is None where there was nothing to construct: under three vertices, or a plan that costs 0.
    """

    instance: Instance
    kept: Indices
    coreset: FacilityCoreset | None

    @property
    def details(self) -> dict[str, Any]:
        built = self.coreset
        return {
            "client_coreset": len(self.instance.clients),
            "branching_nodes": len(built.diagram.branching) if built else 0,
            "diamonds": len(built.diagram.corners) if built else 0,
            "portals": len(built.portals.reach) if built else 0,
            "facility_coreset": len(self.kept),
        }


def reduce_instance(
    plane: Plane, instance: Instance, k: int, epsilon: float, rng: np.random.Generator, control: Control
) -> Reduction:
    """Reduce for plans of up to ``k`` sites. The compulsory sites are always kept."""
    rough = Seeder(instance.problem(k), rng).first_plan(None)
    cluster, trip = instance.costs.nearest(rough)
    size = coreset_size(k, epsilon, len(instance.clients))
    clients, weights = client_coreset(instance.weights, cluster, trip, size, rng)
    sampled = replace(instance, clients=instance.clients[clients], weights=weights)

    if plane.vertex_count < 3:
        return Reduction(sampled, np.arange(len(instance.sites), dtype=np.int32), None)
    reached = cluster >= 0
    mean_trip = float(np.average(trip[reached], weights=instance.weights[reached])) if reached.any() else 0.0
    if mean_trip == 0:
        kept = indices(np.union1d(rough, instance.costs.nearest(indices(range(len(instance.sites))))[0]))
        return Reduction(sampled.with_sites(kept), kept, None)

    step = max(LEVEL_SHARE * epsilon, _FINEST_LEVELS)
    coreset = facility_coreset(plane, sampled.clients, instance.sites, Scale(step * mean_trip, step), control)
    kept = indices(np.union1d(coreset.kept, np.flatnonzero(instance.required)))
    return Reduction(sampled.with_sites(kept), kept, coreset)
