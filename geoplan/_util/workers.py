"""Independent jobs on this machine or on others, with their common data sent to each worker once."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from geoplan._util.display import say
from geoplan.errors import GeoplanError, InputError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.1
_ATTEMPTS = 4
# Seconds to wait for a first worker. An adaptive cluster may have to queue for a machine, but a client that
# was given only an address cannot tell whether its cluster is one.
_WAIT, _WAIT_IF_ADAPTIVE, _WAIT_UNANNOUNCED = 60.0, 1800.0, 5.0


def check_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, futures.Executor) and not _is_dask(executor):
        raise InputError(
            "executor must be a concurrent.futures Executor or a dask.distributed Client, "
            f"not {type(executor).__name__}."
        )


def as_finished(
    executor: Any, function: Callable[[S, T], R], shared: S, items: Sequence[T], stop: threading.Event
) -> Iterator[tuple[int, R]]:
    """Yield (position, ``function(shared, item)``) as they finish; start no more once ``stop`` is set.

    ``executor`` is None (run here), a ``concurrent.futures.Executor`` or a Dask client. For the last two,
    ``function`` must be importable, and it may be run twice for an item whose worker was lost.
    """
    check_executor(executor)
    work = _Work(function, shared)
    numbered = list(enumerate(items))
    if executor is None:
        for pair in numbered:
            yield from _run([pair], work)
            if stop.is_set():
                break
    elif _is_dask(executor):
        yield from _on_cluster(executor, work, dict(numbered), stop)
    else:
        yield from _in_pool(executor, work, numbered, stop)


@dataclass(frozen=True, eq=False)
class _Work(Generic[S, T, R]):
    """One opaque object, because Dask would take a tuple or a dict apart."""

    function: Callable[[S, T], R]
    shared: S


def _run(batch: list[tuple[int, T]], work: _Work[S, T, R]) -> list[tuple[int, R]]:
    return [(position, work.function(work.shared, item)) for position, item in batch]


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scatter") and hasattr(executor, "submit")


def _in_pool(
    pool: futures.Executor, work: _Work[S, T, R], numbered: list[tuple[int, T]], stop: threading.Event
) -> Iterator[tuple[int, R]]:
    # A pool of processes copies the arguments of every task, so it gets one task for each worker.
    workers = getattr(pool, "_max_workers", None) or os.cpu_count() or 1
    threads = isinstance(pool, futures.ThreadPoolExecutor)
    batches = len(numbered) if threads else min(workers, len(numbered))
    pending = {pool.submit(_run, numbered[first::batches], work) for first in range(batches)}
    try:
        while pending and not stop.is_set():
            done, pending = futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED)
            for future in done:
                # Ctrl-C in a terminal reaches the pool's processes too.
                if not (stop.is_set() and isinstance(future.exception(), KeyboardInterrupt)):
                    yield from future.result()
        # Threads see ``stop`` themselves, so those at work are about to hand in what they have.
        for future in [future for future in pending if threads and not future.cancel()]:
            yield from future.result()
    except futures.BrokenExecutor as error:
        raise GeoplanError(
            "A worker of the executor died, perhaps for want of memory. Use a new one with fewer workers."
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _on_cluster(
    client: Any, work: _Work[S, T, R], left: dict[int, T], stop: threading.Event
) -> Iterator[tuple[int, R]]:
    """Dask reruns the tasks of a lost worker, but cannot remake scattered data: that is sent again here."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    for _ in range(_ATTEMPTS):
        if not left or stop.is_set():
            return
        try:
            for position, result in _attempt(client, work, list(left.items()), stop):
                del left[position]
                yield position, result
        except Exception as error:
            # A lost scheduler shows as one of several errors, according to the step that meets it.
            if not _answers(client):
                raise GeoplanError(
                    "The connection to the Dask scheduler is lost, or its client was closed. Check that the "
                    "scheduler is running, and connect again."
                ) from error
            if not isinstance(error, futures.CancelledError | KilledWorker | CommClosedError | TimeoutError):
                raise
    if left and not stop.is_set():
        raise GeoplanError(
            f"The Dask cluster lost its workers {_ATTEMPTS} times. See their logs, and give them more memory."
        )


def _attempt(
    client: Any, work: _Work[S, T, R], numbered: list[tuple[int, T]], stop: threading.Event
) -> Iterator[tuple[int, R]]:
    # Data cannot be sent before there is a worker, and an adaptive cluster starts one only for a task. The
    # task's result then keeps that worker from being retired.
    held = [client.submit(os.getpid, pure=False)]
    try:
        if not _wait_for_worker(client, held[0], stop):
            return
        # Not broadcast: a worker fetches it when its first task needs it, and an idle one never does.
        [sent] = client.scatter([work], hash=False)
        pending = [client.submit(partial(_run, [pair]), sent, pure=False) for pair in numbered]
        held += [sent, *pending]
        while pending and not stop.wait(_POLL_SECONDS):
            for future in [future for future in pending if future.done()]:
                pending.remove(future)
                yield from future.result()
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(held)


def _wait_for_worker(client: Any, first_task: Any, stop: threading.Event) -> bool:
    """False if ``stop`` came first."""
    patience = _WAIT_IF_ADAPTIVE if getattr(client.cluster, "_adaptive", None) else _WAIT
    start, announced = time.monotonic(), False
    while not client.nthreads():
        waited = time.monotonic() - start
        if waited > patience:
            raise GeoplanError(
                f"The Dask cluster has no workers after {patience:g} s. Start some with `dask worker "
                "ADDRESS`, or give an adaptive cluster a minimum of 1."
            )
        if waited > _WAIT_UNANNOUNCED and not announced:
            say("Waiting for the Dask cluster to start a worker.")
            announced = True
        if stop.wait(_POLL_SECONDS):
            return False
        if first_task.cancelled():
            raise futures.CancelledError
    return True


def _answers(client: Any) -> bool:
    with suppress(OSError, RuntimeError):
        return bool(client.status == "running" and client.nthreads() is not None)
    return False
