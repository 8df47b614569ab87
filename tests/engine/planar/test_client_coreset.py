import numpy as np
import pytest

from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.pmedian.client_coreset import client_coreset, coreset_size
from geoplan.engine.pmedian.search import improve
from geoplan.engine.pmedian.seeding import Seeder
from tests.engine.planar.planes import cost_table, delaunay, instance_on


def worst_error(plane, k, epsilon, seed):
    """Over random k-sets, a near-optimal one, and its neighbours."""
    instance, rng = instance_on(plane, seed, sites=60), np.random.default_rng(seed)
    problem, table = instance.problem(k), cost_table(plane, instance)
    rough = Seeder(problem, rng).first_plan(None)
    size = coreset_size(k, epsilon, len(instance.clients))
    clients, weights = client_coreset(instance.weights, *instance.costs.nearest(rough), size, rng)
    assert len(clients) <= size

    good = improve(problem, rough, Control())
    sets = [rng.permutation(table.shape[1])[:k] for _ in range(100)]
    sets += [good, *(np.append(rng.permutation(good)[1:], site) for site in range(table.shape[1]))]
    paid = table[:, np.array(sets)].min(axis=2)
    return np.abs((weights / instance.weights[clients]) @ paid[clients] / paid.sum(axis=0) - 1).max()


@pytest.mark.parametrize("epsilon", [0.1, 0.25, 0.5])
def test_error_follows_epsilon_where_most_clients_are_left_out(epsilon):
    assert coreset_size(2, epsilon, 1200) < 750
    assert worst_error(delaunay(0, 1200, 0.9), 2, epsilon, 0) <= epsilon


def test_a_light_far_client_that_uniform_sampling_would_miss_is_kept():
    distance = np.append(np.ones(9_999), 1e5)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        clients, weights = client_coreset(np.ones(10_000), np.zeros(10_000, np.int32), distance, 100, rng)
        assert weights @ distance[clients] == pytest.approx(distance.sum(), rel=0.1)


def test_every_cluster_keeps_its_weight_and_weightless_clients_are_left_out():
    rng = np.random.default_rng(0)
    cluster = indices(rng.choice([-1, 3, 7, 8], 5000, p=[0.002, 0.9, 0.096, 0.002]))
    weight = rng.random(5000) * (rng.random(5000) < 0.8)
    distance = np.where(cluster < 0, np.inf, rng.random(5000) * (cluster != 8))
    clients, weights = client_coreset(weight, cluster, distance, 1, rng)
    assert len(clients) <= 16
    assert weight[clients].all()
    np.testing.assert_allclose(np.bincount(cluster[clients] + 1, weights), np.bincount(cluster + 1, weight))
