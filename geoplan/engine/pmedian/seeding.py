"""Starting points: a first plan as by k-means++ (Arthur and Vassilvitskii 2007), sites and multipliers."""

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.control import Control
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.restricted import Restricted, in_total
from geoplan.engine.problem import NO_QUOTA, Problem, Quota

_DISTRICTS_PER_SITE = 2


class Seeder:
    """Draws sites near the clients that a plan serves worst.

    Attributes
    ----------
    least
        At most what each client would cost with every site open.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.closest, travel = problem.costs.nearly_nearest(indices(np.flatnonzero(~problem.excluded)))
        self.least = self._paid(travel)

    def _paid(self, travel: Floats) -> Floats:
        return in_total(np.minimum(travel, self.problem.penalty), self.problem.weights)

    def _paid_with(self, chosen: Mask, *, hurried: bool) -> Floats:
        costs = self.problem.costs
        return self._paid(
            (costs.nearly_nearest if hurried else costs.nearest)(indices(np.flatnonzero(chosen)))[1]
        )

    def trivial_bound(self) -> float:
        """Every client at its closest site, and the cheapest sites to open."""
        problem = self.problem
        optional = np.sort(problem.opening[~problem.required & ~problem.excluded])
        more = max(0, (problem.k or 1) - int(problem.required.sum()))
        total = self.least.sum() + problem.opening[problem.required].sum() + optional[:more].sum()
        return float(total)

    def district_bound(self, incumbent: Incumbent) -> float:
        """A weak bound that needs no pricing: all but k districts are served from beyond their borders."""
        k, trivial = self.problem.k, self.trivial_bound()
        districts = k and self.problem.costs.districts(self.spread(incumbent, _DISTRICTS_PER_SITE * k))
        if not k or not districts or not np.isfinite(trivial):
            return trivial
        more = np.nan_to_num(np.maximum(self._paid(districts[1]) - self.least, 0.0), posinf=0.0)
        return trivial + float(np.sort(np.bincount(districts[0], more))[:-k].sum())

    def draw(self, chosen: Mask, odds: Floats, count: int, quota: Quota = NO_QUOTA) -> Mask:
        """Add ``count`` sites: those closest to clients drawn by their ``odds``, then any."""
        site_odds = np.bincount(self.closest + 1, odds, minlength=len(chosen) + 1)[1:]
        free = np.flatnonzero(~chosen & ~self.problem.excluded)
        arrival = np.log(self.rng.exponential(size=len(free))) - np.log(np.maximum(site_odds[free], 1e-300))
        more = chosen.copy()
        if quota.applies:
            ranked = quota.admitted(np.append(np.flatnonzero(chosen), free[np.argsort(arrival)]))
            more[ranked[: chosen.sum() + count]] = True
        else:
            more[free if count >= len(free) else free[np.argpartition(arrival, count)[:count]]] = True
        return more

    def first_plan(self, start: Indices | None, control: Control | None = None) -> Indices:
        """Grow ``start`` as k-means++ would, but in batches, to k sites or until growing stops paying."""
        problem, quota = self.problem, self.problem.quota
        chosen = problem.required.copy()
        if start is not None:
            others = start[~(problem.required | problem.excluded)[start]]
            chosen[quota.admitted(indices([*np.flatnonzero(chosen), *others]))] = True
        if not chosen.any():
            chosen = self.draw(chosen, problem.weights, 1, quota)
        most = problem.k or len(quota.admitted(np.flatnonzero(~problem.excluded)))
        earlier, earlier_cost = chosen, np.inf
        while (count := int(chosen.sum())) < most:
            paid = self._paid_with(chosen, hurried=bool(problem.k and control and control.expired))
            cost = float(paid.sum() + problem.opening[chosen].sum())
            if problem.k is None and np.isfinite(earlier_cost) and cost >= earlier_cost:
                return indices(np.flatnonzero(earlier))
            earlier, earlier_cost = chosen, cost
            stranded = np.isinf(paid) & np.isfinite(self.least)
            if stranded.any():  # few at a time, or two might land on the same island
                chosen = self.draw(
                    chosen, problem.weights * stranded, min(most - count, 1 + count // 16), quota
                )
            else:
                regret = np.subtract(paid, self.least, out=np.zeros(len(paid)), where=np.isfinite(paid))
                chosen = self.draw(chosen, regret, min(most - count, count), quota)
        return indices(np.flatnonzero(chosen))

    def spread(self, incumbent: Incumbent, count: int) -> Indices:
        """The plan's sites and ``count`` more, drawn by the clients' sensitivity as for a coreset."""
        weights, nearest = self.problem.weights, incumbent.nearest.site + 1
        paid = np.minimum(incumbent.nearest.first, incumbent.ceiling)
        load = np.maximum(np.bincount(nearest, weights)[nearest], 1e-300)
        odds = paid / max(float(paid.sum()), 1e-300) + weights / (load * len(incumbent.sites))
        chosen = np.zeros(len(self.problem.opening), bool)
        chosen[incumbent.sites] = True
        drawn = self.problem.quota.with_old(self.draw(chosen, odds, count))
        return indices(np.flatnonzero(drawn & ~self.problem.excluded))


def first_multipliers(incumbent: Incumbent, restricted: Restricted) -> Floats:
    """Multipliers between each client's two nearest sites, at which open sites have equal reduced costs."""
    problem, ceiling, nearest = incumbent.problem, incumbent.ceiling, incumbent.nearest.site
    first = np.minimum(incumbent.nearest.first, ceiling)
    room = np.minimum(incumbent.nearest.second, ceiling) - first
    loss = np.bincount(nearest + 1, room, minlength=len(problem.opening) + 1)[1:]
    net_saving = 0.0
    if problem.k is not None:
        # One more site is worth more than any closed site would save and less than any open one does. In
        # the plane travel falls as 1 / √k, which places it between the two.
        movable = incumbent.sites[~problem.required[incumbent.sites]]
        least_loss = (loss - problem.opening)[movable].min(initial=np.inf)
        best_gain = (restricted.columns.savings(first) - restricted.opening).max()
        guess = first.sum() / (2 * problem.k) - problem.opening[incumbent.sites].mean()
        net_saving = max(best_gain, min(least_loss, guess))
    wanted = np.maximum(net_saving + problem.opening, 0.0)
    share = np.divide(wanted, loss, out=np.ones(len(loss)), where=loss > wanted)
    multipliers: Floats = first + share[nearest] * room
    return multipliers
