import numpy as np
import pytest

from geoplan.planning.preferences import groups_of, offers_of, thinned


def plane(clients, sites, limit=np.inf):
    rng = np.random.default_rng(0)
    money = np.hypot(*(rng.random((clients, 1, 2)) - rng.random((sites, 2))).T).T
    return np.where(money <= limit, money, np.inf), rng.lognormal(size=clients)


def errors(money, weights, most):
    """Of the cost and the served weight, for the first three sites and then for random choices."""
    rng, plan = np.random.default_rng(1), np.arange(3)
    group = groups_of(money, weights, [plan], most)
    offers = offers_of(money, weights, group, {"cost": money})
    found = []
    for sites in [plan, *(rng.choice(money.shape[1], size, replace=False) for size in [1, 2, 3, 5, 8] * 4)]:
        taken = offers[offers["site"].isin(sites)].drop_duplicates("group")
        weight, least = np.bincount(group, weights)[taken["group"]], money[:, sites].min(axis=1)
        served = least < np.inf
        found.append(
            (weight @ taken["cost"] / (weights[served] @ least[served]), weight.sum() / weights[served].sum())
        )
    return np.abs(np.array(found) - 1), len(offers)


@pytest.mark.parametrize("limit", [np.inf, 0.3])
def test_clients_that_rank_the_sites_alike_are_summed_without_loss(limit):
    found, offers = errors(*plane(5000, 9, limit), most=10**6)
    assert found.max() < 1e-6
    assert offers < 5000


@pytest.mark.parametrize(("limit", "most"), [(np.inf, 30_000), (0.25, 12_000)])
def test_fewer_groups_keep_the_plan_and_the_limits_exact(limit, most):
    money, weights = plane(20_000, 30, limit)
    found, offers = errors(money, weights, most)
    assert 0.9 * most < offers <= most
    assert found[0, 0] < 1e-6
    assert found[:, 0].max() < 0.002
    assert found[:, 1].max() < 1e-9


def test_a_sample_keeps_each_stratums_total_and_the_heavy_clients():
    weights = np.append(np.random.default_rng(0).random(10_000), [0, 900])
    stratum = np.repeat([0, 1, 3], [7000, 1, 3001])
    sample = thinned(weights, stratum, 100)
    assert np.count_nonzero(sample) <= 101
    assert np.bincount(stratum, sample) == pytest.approx(np.bincount(stratum, weights))
    assert list(sample[-2:]) == [0, 900]
    assert sample[:5000].sum() == pytest.approx(weights[:5000].sum(), rel=0.02)
