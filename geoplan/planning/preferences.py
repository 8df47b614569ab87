"""Summing clients that rank some sites alike, so that any choice among those sites is quick to cost.

Clients with the same ranking take the same site whichever are open, so their sum loses nothing. Where that
leaves too many groups, the lightest are merged with those that share their first preferences.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from geoplan._util.arrays import Floats, Indices, Offsets


def groups_of(money: Floats, weights: Floats, exact_for: Sequence[Offsets], most_offers: int) -> Offsets:
    """Each client's group. ``money[client, site]`` is ``inf`` where the site does not serve the client.

    The choices in ``exact_for`` come first, then the two cheapest sites and the set of sites that can serve,
    so that limits on travel stay exact. An offer is a group with a site that serves it.
    """
    usable, order = np.isfinite(money), np.argsort(money, axis=1, kind="stable").astype(np.int16)
    offers = usable.sum(axis=1)
    order[np.arange(money.shape[1]) >= offers[:, None]] = -1
    serving = pd.util.hash_pandas_object(pd.DataFrame(np.packbits(usable, axis=1)), index=False).to_numpy()
    taken = [money[:, sites].argmin(axis=1).astype(np.int16) for sites in exact_for]
    first = np.column_stack([*taken, order[:, :2], serving.view(np.int16).reshape(-1, 4)])
    keys = np.ascontiguousarray(np.column_stack([first, order[:, 2:]]))
    rows = np.argsort(keys.view(f"V{2 * keys.shape[1]}").ravel())
    keys, weights = keys[rows], weights[rows]
    # In this order a group is a run. A cut parts a row from the one before, with which it shares some keys.
    differs = keys[1:] != keys[:-1]
    shared = np.append(-1, np.where(differs.any(axis=1), differs.argmax(axis=1), keys.shape[1]))
    urgency = np.zeros(len(rows))
    for depth in range(keys.shape[1]):
        run, cuts = np.cumsum(shared < depth), shared == depth
        urgency[cuts] = np.bincount(run, weights)[run[cuts]]
    cuts = np.lexsort((shared, -urgency, np.minimum(shared, first.shape[1])))
    cuts = cuts[(np.cumsum(offers[rows[cuts]]) <= most_offers) & (shared[cuts] < keys.shape[1])]
    group = np.empty(len(rows), np.int64)
    group[rows] = np.cumsum(np.bincount(cuts, minlength=len(rows))) - 1
    return group


def offers_of(
    money: Floats, weights: Floats, group: Offsets, figures: Mapping[str, NDArray[Any]]
) -> pd.DataFrame:
    """For each ``group``, each ``site`` that serves most of it, cheapest first, with the mean ``figures``."""
    members, usable = csr_array((weights, (group, np.arange(len(group))))), np.isfinite(money)
    served = members @ usable.astype(np.float64)
    row, site = np.nonzero(served > members.sum(axis=1)[:, None] / 2)

    def mean(values: NDArray[Any]) -> Floats:
        return np.asarray((members @ np.where(usable, values, 0.0))[row, site] / served[row, site])

    columns = {"group": row.astype(np.int32), "site": site.astype(np.int16)}
    offers = pd.DataFrame(columns | {name: mean(each).astype(np.float32) for name, each in figures.items()})
    return offers.iloc[np.lexsort((mean(money), row))].reset_index(drop=True)


def thinned(weights: Floats, stratum: Indices, most: int) -> Floats:
    """New weights, about so many of them above 0: a systematic sample in proportion to weight.

    Each stratum keeps its total, and clients that are heavy enough to be certain keep their own weight.
    """
    if np.count_nonzero(weights) <= most:
        return weights
    light = np.where(weights * most < weights.sum(), weights, 0.0)
    step = light.sum() / (most - np.count_nonzero(weights - light))
    drawn = np.diff(np.round(np.cumsum(light) / step), prepend=0.0)
    totals = np.bincount(stratum, light)
    missed = np.bincount(stratum, drawn)[stratum] == 0
    drawn[missed] = light[missed]
    scale = np.divide(totals, np.bincount(stratum, drawn), out=np.zeros(len(totals)), where=totals > 0)
    return np.asarray(weights - light + drawn * scale[stratum])
