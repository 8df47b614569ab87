"""Separate parts of the roads that hold too little demand to be worth a depot."""

import numpy as np

from geoplan._util.arrays import Indices, Mask
from geoplan.planning.cost_model import once_for_each_study
from geoplan.planning.travel.base import Travel


@once_for_each_study
def parts(travel: Travel) -> tuple[Indices, Indices]:
    """Each client's and each site's connected component, in the bipartite graph of who can serve whom."""
    client_group, site_group, reaches = travel.costs().reach_groups()
    if reaches.all():
        return np.zeros_like(client_group), np.zeros_like(site_group)
    from scipy.sparse import block_array, csr_array
    from scipy.sparse.csgraph import connected_components

    links = csr_array(reaches)
    part = connected_components(block_array([[None, links], [links.T, None]]), directed=False)[1]
    return part[client_group], part[len(reaches) + site_group]


def on_small_islands(travel: Travel, least: float, usable: Mask, settled: Mask) -> Mask:
    """The sites on parts with less than this share of the weight, and no ``settled`` site.

    The heaviest part with a ``usable`` site is never among them, however small it is.
    """
    of_client, of_site = parts(travel)
    weight = np.bincount(of_client, travel.weights, of_site.max() + 1)
    small = (weight > 0) & (weight < least * (travel.weights.sum() + travel.unplaced_weight))
    small[of_site[settled]] = False
    if usable.any():
        small[of_site[usable][weight[of_site[usable]].argmax()]] = False
    return np.asarray(small[of_site] & usable)
