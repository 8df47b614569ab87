"""What the bound could not discard, as an integer program.

Branching on first-order bounds cannot tell apart plans that differ by a millionth, and has no cuts for
problems that are nearly set covers. HiGHS can do both, but only while the problem is small.
"""

from dataclasses import replace

import numpy as np

from geoplan.engine.highs import Program, Rows, solve_program
from geoplan.engine.pmedian.incumbent import Standing
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Shortlist

_WORK_PER_PAIR = 50_000
# HiGHS may take a minute, which only a demand for proof, or a gap this wide, is worth.
_WIDE_GAP = 0.01


def worth_trying(standing: Standing, shortlist: Shortlist, work_in_vain: float) -> bool:
    """Whether the search has already failed for about as long as HiGHS would need."""
    wanted = standing.control.gap == 0 or not standing.within(_WIDE_GAP)
    return wanted and work_in_vain > _WORK_PER_PAIR * shortlist.pairs


def solve_reduced(standing: Standing, shortlist: Shortlist, nodes: int) -> None:
    """Search at most ``nodes`` nodes. The shortlist must hold every site of every better plan."""
    from scipy import sparse

    start, client, cost = shortlist.columns
    sites, pairs, clients = len(shortlist.sites), shortlist.pairs, len(shortlist.caps)
    # What every plan pays is left out, so that the tolerances apply to what is still open to choice.
    least = shortlist.caps.copy()
    np.minimum.at(least, client, cost)
    fixed = float(least.sum())
    site_of_pair = sparse.eye_array(sites, format="csr")[np.repeat(np.arange(sites), np.diff(start))]
    pairs_of_client = sparse.eye_array(clients, format="csc")[:, client]
    # The variables: each site opens, each pair is used, each client pays its cap.
    links = sparse.block_array(
        [[-site_of_pair, sparse.eye_array(pairs), None], [None, pairs_of_client, sparse.eye_array(clients)]],
        format="csr",
    )
    opens = sparse.eye_array(sites, sites + pairs + clients, format="csr")
    count = (1, sites) if shortlist.k == ANY_NUMBER else (shortlist.k, shortlist.k)
    rows = [
        Rows(links[:pairs], -np.inf, 0.0),
        Rows(links[pairs:], 1.0, 1.0),
        Rows(sparse.csr_array(opens.sum(axis=0)[None]), *count),
        Rows(opens[np.flatnonzero(shortlist.required)], 1.0, 1.0),
    ]
    program = Program(np.concatenate([shortlist.opening, cost - least[client], shortlist.caps - least]), rows)
    # Any gap above 0 makes the limit on nodes hold.
    control = replace(standing.control, gap=max(standing.control.gap, 1e-12))
    cutoff = standing.cost - fixed
    result = solve_program(program, control, nodes=nodes, cutoff=cutoff)
    if result.values is not None:
        standing.offer(shortlist.sites[result.values[:sites] > 0.5], shortlist)
    standing.prove((fixed + result.bound) * (1 - 1e-13))
