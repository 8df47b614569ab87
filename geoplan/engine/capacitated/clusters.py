"""Sites grouped by whom they serve, so that rounding and branching can treat near neighbours as one."""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan.engine.costs.columns import Columns

_SAMPLED_CLIENTS = 200
_MOST_CLUSTERED = 4000


class Districts(NamedTuple):
    """A hierarchy: district d is ``order[first[d]:last[d]]``, and lies ``apart[d]`` from its sibling."""

    order: Indices
    first: Offsets
    last: Offsets
    apart: Floats

    @staticmethod
    def of(pairs: Columns, horizon: Floats) -> "Districts":
        from scipy.cluster.hierarchy import linkage
        from scipy.spatial.distance import pdist

        width = pairs.width
        if not 2 < width <= _MOST_CLUSTERED:
            first, last = np.append(np.arange(width), 0), np.append(np.arange(width) + 1, width)
            return Districts(indices(range(width)), first, last, np.ones(width + 1))
        merges = linkage(pdist(_profiles(pairs, horizon)), "average")
        size = np.concatenate([np.ones(width), merges[:, 3]]).astype(np.int64)
        first, apart = np.zeros(len(size), np.int64), np.full(len(size), 4 * merges[-1, 2] + 1e-9)
        for parent in range(len(size) - 1, width - 1, -1):
            left, right = merges[parent - width, :2].astype(int)
            first[left], first[right] = first[parent], first[parent] + size[left]
            apart[left] = apart[right] = merges[parent - width, 2] + 1e-9
        return Districts(indices(np.argsort(first[:width])), first, first + size, apart)

    def members(self, district: int) -> Mask:
        mask = np.zeros(len(self.order), np.bool_)
        mask[self.order[self.first[district] : self.last[district]]] = True
        return mask

    def totals(self, usage: Floats) -> Floats:
        running = np.concatenate([[0.0], np.cumsum(usage[self.order])])
        totals: Floats = running[self.last] - running[self.first]
        return totals

    def drawn(self, usage: Floats, rng: np.random.Generator) -> Mask:
        """Sites drawn with these chances, each district getting its expected number, rounded up or down."""
        running = np.floor(np.concatenate([[0.0], np.cumsum(usage[self.order])]) + rng.uniform(0.01, 0.99))
        mask = np.zeros(len(usage), np.bool_)
        mask[self.order[np.diff(running) > 0]] = True
        return mask


def _profiles(pairs: Columns, horizon: Floats) -> Floats:
    """For each site, its trips to a sample of the clients."""
    sample = np.arange(0, len(horizon), -(-len(horizon) // _SAMPLED_CLIENTS))
    caps = np.zeros(len(horizon))
    caps[sample] = horizon[sample]
    found = pairs.below(caps, indices(range(pairs.width)))
    far = 1.2 * float(found.cost.max(initial=0.0)) or 1.0
    profiles: Floats = np.tile(np.minimum(horizon[sample], far), (pairs.width, 1))
    profiles[
        np.repeat(np.arange(pairs.width), np.diff(found.start)), np.searchsorted(sample, found.client)
    ] = found.cost
    return profiles / far
