"""How kernels are compiled, and how their work is spread over the cores.

Kernels are serial and release the GIL; a thread pool runs them side by side. Unlike ``parallel=True`` this
compiles quickly, may be entered from several threads at once, and lets Ctrl-C through between pieces.
"""

import inspect
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from geoplan._util.files import cache_folder, check_writable

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

_THREAD_NAME = "geoplan-kernel"


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """A cache that cannot be read or written costs time, and never the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        # An upgrade leaves the last release's index behind, which may name types that no longer exist.
        except (ImportError, AttributeError, EOFError, UnpicklingError, OSError):
            self._drop_index()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except (ImportError, AttributeError, EOFError, UnpicklingError, OSError):
            # The index is written first, and may now point at the code of an earlier release.
            self._drop_index()

    def _drop_index(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


@cache
def _cache_setting(asked: str, sources: Path) -> str:
    """Numba's ``CACHE_DIR`` for a place that can be written; "" is beside the sources. Raises OSError."""
    for setting in dict.fromkeys([asked, ""]):
        with suppress(OSError):
            check_writable(Path(setting or sources / "__pycache__"))
            return setting
    return str(cache_folder() / "kernels")


def _compiled(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    asked = numba.config.CACHE_DIR
    # With nowhere to write, each process compiles for itself.
    with suppress(OSError, RuntimeError):
        numba.config.CACHE_DIR = _cache_setting(asked, Path(inspect.getfile(function)).parent)
        dispatcher._cache = _DiskCache(function)
    numba.config.CACHE_DIR = asked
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
