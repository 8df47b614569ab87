import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from typer.testing import CliRunner

from geoplan import GeoplanError, InputError
from geoplan._util.workers import as_finished
from geoplan.cli import app
from geoplan.engine import sweep as engine

ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "threads_per_worker": 1,
    "silence_logs": 50,
}


def spread(executor, function, shared, items):
    results = dict(as_finished(executor, function, shared, list(items), threading.Event()))
    return [results[position] for position in range(len(items))]


class Parcel:
    """Shared data that notes each process in which a copy of it arrives."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        vars(self).update(state)
        with (self.folder / "arrivals").open("a") as log:
            log.write(f"{os.getpid()}\n")

    def arrivals(self):
        return (self.folder / "arrivals").read_text().split()


def squared(_, item):
    time.sleep(0.02)
    return item * item


def refusing(_, item):
    raise InputError(f"not {item}")


def dying(_, item):
    os._exit(1)


def dying_once(parcel, item):
    """Item 3 takes its worker with it, the first time."""
    if item == 3 and not (parcel.folder / "died").exists():
        (parcel.folder / "died").touch()
        os._exit(1)
    return squared(parcel, item)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_results_keep_their_order_here_and_in_threads():
    with ThreadPoolExecutor(3) as pool:
        for executor in (None, pool):
            assert spread(executor, squared, None, range(7)) == [0, 1, 4, 9, 16, 25, 36]
            assert spread(executor, squared, None, []) == []


def test_a_pool_of_processes_gets_the_shared_data_once_a_worker_and_its_death_is_explained(tmp_path):
    parcel = Parcel(tmp_path)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert spread(pool, squared, parcel, range(9)) == [item * item for item in range(9)]
        assert len(parcel.arrivals()) == 2
        with pytest.raises(GeoplanError, match="worker of the executor died"):
            spread(pool, dying, None, [1])


def test_stopping_gives_up_the_rest():
    stop, seen = threading.Event(), []
    for position, _ in as_finished(None, squared, None, range(5), stop):
        seen.append(position)
        stop.set()
    assert seen == [0]


def test_a_cluster_gets_the_shared_data_once_a_worker(client, tmp_path):
    parcel = Parcel(tmp_path)
    assert spread(client, squared, parcel, range(30)) == [item * item for item in range(30)]
    assert len(parcel.arrivals()) == len(set(parcel.arrivals()))


def test_an_error_on_a_worker_reaches_the_caller(client):
    with pytest.raises(InputError, match="not 4"):
        spread(client, refusing, ("a", {"b": 1}), [4])


def test_a_sweep_sends_the_roads_rather_than_the_matrix(grid_study, monkeypatch):
    def through_a_wire(executor, function, job, items, stop):
        sent = pickle.loads(pickle.dumps(job))
        assert sent.costs is None
        return as_finished(None, function, sent, items, stop)

    serial = grid_study.sweep(range(1, 9))
    monkeypatch.setattr(engine, "as_finished", through_a_wire)
    assert grid_study.sweep(range(1, 9)).summary() == serial.summary()


def test_the_command_sweeps_on_a_cluster(client, gridtown, monkeypatch):
    monkeypatch.chdir(gridtown)
    words = [
        "sweep",
        "--network",
        "city.osm.pbf",
        "--demand",
        "orders.csv",
        "--candidates",
        "lots.csv",
        "--json",
    ]
    serial = CliRunner().invoke(app, [*words, "-k", "1..8"])
    tasks_before = client.cluster.scheduler.n_tasks
    spread_out = CliRunner().invoke(app, [*words, "-k", "1..8", "--scheduler", client.scheduler.address])
    assert spread_out.exit_code == 0, spread_out.output
    assert spread_out.stdout == serial.stdout
    assert client.cluster.scheduler.n_tasks > tasks_before


def stop_in_second_chain(marker, job, chain):
    """The worker that takes the second chain stops after its first plan, the first time."""
    if chain.start and not marker.exists():
        job.reply(chain.start, None)
        marker.touch()
        os._exit(1)
    return engine._follow(job, chain)


def test_a_sweep_gives_the_serial_plans_when_a_worker_stops_midway(client, grid_study, tmp_path, monkeypatch):
    serial = grid_study.sweep(range(1, 9))
    monkeypatch.setattr(engine, "_follow", partial(stop_in_second_chain, tmp_path / "died"))
    survived = grid_study.sweep(range(1, 9), executor=client)
    assert (tmp_path / "died").exists()
    assert survived.summary() == serial.summary()
    for k in serial:
        pd.testing.assert_frame_equal(survived[k].assignments, serial[k].assignments, check_exact=True)


def test_shared_data_is_sent_again_when_its_only_holder_is_lost(client, tmp_path):
    assert spread(client, dying_once, Parcel(tmp_path), [3]) == [9]
    assert (tmp_path / "died").exists()


def empty_cluster():
    from distributed import LocalCluster

    return LocalCluster(n_workers=0, processes=False, protocol="tcp://", **ON_LOOPBACK)


def connected(to):
    from distributed import Client

    return Client(to, timeout=2, set_as_default=False)


def test_an_adaptive_cluster_starts_a_worker():
    with empty_cluster() as cluster, connected(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        assert spread(client, squared, None, range(4)) == [0, 1, 4, 9]


def test_a_cluster_that_stays_empty_is_explained_and_the_wait_can_be_stopped(monkeypatch):
    monkeypatch.setattr("geoplan._util.workers._WAIT", 0.2)
    with empty_cluster() as cluster, connected(cluster) as client:
        with pytest.raises(GeoplanError, match="no workers"):
            spread(client, squared, None, [1])
        threading.Timer(0.05, (stop := threading.Event()).set).start()
        assert list(as_finished(client, squared, None, [1], stop)) == []


def sleeping(_, item):
    time.sleep(item)


def test_a_lost_scheduler_is_explained_midway_and_afterwards():
    import dask

    # Or the cluster, as it closes, would call its scheduler for 30 s.
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "1s"})
    with impatient, empty_cluster() as cluster, connected(cluster.scheduler_address) as client:
        cluster.scale(1)
        results = as_finished(client, sleeping, None, [0, 0.5, 0.5, 0.5], threading.Event())
        next(results)
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(GeoplanError, match="connection to the Dask scheduler is lost"):
            list(results)
        with pytest.raises(GeoplanError, match="connection to the Dask scheduler is lost"):
            spread(client, squared, None, [1])
