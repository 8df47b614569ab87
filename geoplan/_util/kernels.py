"""How kernels are compiled, and how their work is spread over the cores.

Kernels are serial and release the GIL; a thread pool runs them side by side. Unlike ``parallel=True`` this
compiles quickly, may be entered from several threads at once, and lets Ctrl-C through between pieces.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pickle import UnpicklingError
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

_THREAD_NAME = "geoplan-kernel"


class _DiskCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """An upgrade leaves the last release's index behind, which may name types that no longer exist."""
        try:
            return super().load_overload(signature, context)
        except (ImportError, AttributeError, EOFError, UnpicklingError):
            self.flush()
            return None


def _compiled(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    dispatcher._cache = _DiskCache(function)
    return cast(Callable[P, R], dispatcher)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use and cache on disk. No fastmath: it assumes that no cost is infinite."""
    return _compiled(function)


def summing_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel whose sums may be reordered, which lets the compiler use vector instructions."""
    return _compiled(function, fastmath={"reassoc", "nsz"})


def thread_count() -> int:
    """All cores, unless ``NUMBA_NUM_THREADS`` says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """``function`` of each item, in order. Called from inside the pool it runs serially."""
    work = list(items)
    if len(work) < 2 or thread_count() < 2 or threading.current_thread().name.startswith(_THREAD_NAME):
        return [function(item) for item in work]
    return list(_pool(thread_count(), os.getpid()).map(function, work))


def spans(count: int, pieces: int) -> list[slice]:
    """Cut ``range(count)`` into at most ``pieces`` runs of nearly equal length."""
    pieces = max(1, min(pieces, count))
    return [slice(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)]
