import math
from itertools import count

import numpy as np
import pytest

from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.planar.facility_coreset import facility_coreset
from geoplan.engine.planar.portals import Scale
from geoplan.engine.planar.reduction import reduce_instance
from tests.engine.planar.planes import all_distances, delaunay, instance_on, some_vertices


def build(plane, clients, epsilon, units_across=40):
    distance = all_distances(plane)
    # An irrational unit, so that no distance on a grid falls on the very edge of a level.
    scale = Scale(distance[np.isfinite(distance)].max() / units_across / math.pi, epsilon)
    centres, everyone = some_vertices(plane, clients, 1), indices(range(plane.vertex_count))
    return facility_coreset(plane, centres, everyone, scale, Control()), centres, distance, scale


def slow_level(length, scale):
    """A length on the edge of a level, as a portal is from its centre, counts as beyond it."""
    return next(level for level in count() if length * (1 + 1e-9) < scale.unit * (1 + scale.epsilon) ** level)


def slow_portals(partition, corner, distance, scale):
    """Each portal's distance from the centre and from every vertex, by walking along the spoke."""
    spoke = [v for v in partition.path(corner) if np.isfinite(partition.distance[v])]
    reach = partition.distance[spoke]
    portals = [(0.0, distance[spoke[0]])]
    for index in range(slow_level(reach[-1], scale)):
        at = scale.unit * (1 + scale.epsilon) ** index
        after = np.searchsorted(reach, at)
        ways = distance[spoke[after - 1]] + at - reach[after - 1], distance[spoke[after]] + reach[after] - at
        portals.append((at, np.minimum(*ways)))
    return portals


def slow_profile(vertex, portals, scale):
    if np.isinf(portals[0][1][vertex]):
        return None
    near = [index for index, (at, away) in enumerate(portals) if at > scale.epsilon * away[vertex]]
    pivot = near[0] if near else len(portals) - 1
    window = [index for index in range(len(portals)) if index == 0 or abs(index - pivot) <= scale.epsilon**-3]
    return pivot, *(slow_level(portals[index][1][vertex], scale) for index in window)


def test_levels():
    levels = Scale(2.0, 0.5).level(np.array([0, 1.99, 2, 2.99, 3.01, 4.4, 4.6]))
    assert levels.tolist() == [0, 0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(("epsilon", "units_across"), [(0.45, 3), (0.83, 40)])
def test_one_facility_is_kept_for_each_profile_in_each_diamond(plane, epsilon, units_across):
    coreset, _, distance, scale = build(plane, 5, epsilon, units_across)
    diagram = coreset.diagram
    portals = {v: slow_portals(diagram.partition, v, distance, scale) for v in np.unique(diagram.corners)}
    for corner, expected in portals.items():
        reach = coreset.portals.reach[coreset.portals.start[corner] : coreset.portals.start[corner + 1]]
        np.testing.assert_allclose(reach, [at for at, _ in expected])

    keys = [
        (diamond, plane.component[v], *(slow_profile(v, portals[c], scale) for c in diagram.corners[diamond]))
        for v, diamond in enumerate(diagram.diamond)
    ]
    assert [keys[stand_in] for stand_in in coreset.stand_in] == keys
    assert len(coreset.kept) == len(set(keys))


@pytest.mark.parametrize("clients", [1, 2, 8])
@pytest.mark.parametrize("epsilon", [0.1, 0.24])
def test_inequality_4_for_each_client_and_facility(plane, clients, epsilon):
    """The constants are those of Claims 2 and 3."""
    coreset, centres, distance, scale = build(plane, clients, epsilon, units_across=4)
    allowed = (1 + epsilon * (3 + epsilon)) * distance[centres] + (3 + epsilon) * scale.unit
    assert (distance[np.ix_(centres, coreset.stand_in)] <= allowed).all()


def test_most_facilities_go_when_there_are_many():
    plane = delaunay(0, 6000, 0.8)
    reduction = reduce_instance(plane, instance_on(plane), 2, 0.5, np.random.default_rng(0), Control())
    assert len(reduction.kept) < 1200


def test_out_of_time_every_facility_stands_for_itself():
    plane, everyone = delaunay(0, 50), indices(range(50))
    coreset = facility_coreset(plane, indices([1, 2, 3]), everyone, Scale(1.0, 0.5), Control(deadline=0.0))
    assert np.array_equal(coreset.stand_in, everyone)
