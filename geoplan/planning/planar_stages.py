"""One run of the planar constructions on a study, kept whole so that it can be drawn."""

from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.control import Control
from geoplan.engine.planar.bicriteria import region_size
from geoplan.engine.planar.division import contracted_graph, divide
from geoplan.engine.planar.portals import Portals
from geoplan.engine.planar.reduction import reduce_instance
from geoplan.errors import InputError
from geoplan.planning.schemes import PlanarStudy
from geoplan.report.figures.planar import PlanarStages


def planar_stages(study: Any, *, k: int, epsilon: float, seed: int = 0) -> PlanarStages:
    """The stages of ``study.solve(k, method="bicriteria")`` up to its regions."""
    planar, streets = PlanarStudy.of(study._travel), study._travel.roads._streets
    plane, instance, control = planar.plane, planar.on_roads, Control()
    reduction = reduce_instance(plane, instance, k, epsilon, np.random.default_rng(seed), control)
    if (coreset := reduction.coreset) is None:
        raise InputError(f"This study has too little demand for k = {k} to need a coreset. Lower k.")
    diagram, small = coreset.diagram, reduction.instance
    contracted, facility_cell = contracted_graph(plane.graph, small.sites)
    division = divide(contracted, region_size(len(small.sites), epsilon * k), epsilon * k, control)

    place = np.column_stack(streets.local_projection().transform(*planar.drawn.lonlat(streets).T))
    partition, corners = diagram.partition, np.unique(diagram.corners).tolist()
    paths = {corner: partition.path(corner) for corner in corners}
    portals, start = _places(coreset.portals, place), coreset.portals.start
    return PlanarStages(
        place=place,
        edges=plane.origin.reshape(-1, 2),
        crossings=len(streets.junction_id) + np.arange(planar.drawn.crossings, dtype=np.int32),
        clients=instance.clients,
        coreset=small.clients,
        coreset_weights=small.weights,
        cell=partition.cell,
        diamond=diagram.diamond,
        branching=diagram.branching[diagram.ends],
        corners=diagram.corners,
        spokes={corner: _on_roads(path, partition.distance) for corner, path in paths.items()},
        portals={corner: portals[start[corner] : start[corner + 1]] for corner in corners},
        sites=instance.sites,
        stand_in=instance.sites[coreset.stand_in],
        region=np.append(division.owner, np.int32(-1))[facility_cell],
        boundary=small.sites[division.boundary],
    )


def _on_roads(spoke: Indices, distance: Floats) -> Indices:
    return spoke[np.isfinite(distance[spoke])]


def _places(portals: Portals, place: Floats) -> Floats:
    length = portals.to_inner + portals.to_outer
    share = np.divide(portals.to_inner, length, out=np.zeros(len(length)), where=length > 0)[:, None]
    places: Floats = (1 - share) * place[portals.inner] + share * place[portals.outer]
    return places
