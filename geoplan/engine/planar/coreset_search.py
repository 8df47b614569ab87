"""Theorem 10 on a plane graph, where the coresets make its neighbourhoods small enough to search through."""

import numpy as np

from geoplan.engine.control import Control
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.local_search import descend, swap_size
from geoplan.engine.planar.reduction import reduce_instance
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.routing.plane import Plane


def coreset_search(plane: Plane, instance: Instance, k: int, epsilon: float, control: Control) -> Selection:
    """At most ``k`` sites that no swap within the facility coreset improves for the client coreset."""

    def attempt(rng: np.random.Generator) -> Selection:
        reduction = reduce_instance(plane, instance, k, epsilon, rng, control)
        problem = reduction.instance.with_matrix(control).problem(k)
        start = Seeder(problem, rng).first_plan(None)
        optimum = descend(problem, start, swap_size(problem, epsilon, control.memory), control)
        return Selection(reduction.kept[optimum.sites], {**reduction.details, "swap_size": optimum.swap_size})

    return best_of_repeats(instance.problem(k), attempt, control)
