"""Results of the steps that built a study, so that a variant repeats only the steps that differ."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from geoplan._util.files import input_files

_Result = TypeVar("_Result")


class Memo:
    """The latest result of each named step, with what it was computed from. Results are never modified."""

    def __init__(self, earlier: "Memo | None" = None) -> None:
        self._steps: dict[str, tuple[Any, Any]] = dict(earlier._steps) if earlier else {}

    def get(self, step: str, inputs: tuple[Any, ...], compute: Callable[[], _Result]) -> _Result:
        if step not in self._steps or not _same(self._steps[step][0], inputs):
            self._steps[step] = inputs, compute()
        result: _Result = self._steps[step][1]
        return result

    def read(
        self, step: str, source: Any, inputs: tuple[Any, ...], compute: Callable[[], _Result]
    ) -> _Result:
        """The same for a ``source`` that may be a file, which is read again if it has been rewritten."""
        files = [path.stat() for path in input_files(source)]
        stamp = tuple((file.st_ino, file.st_size, file.st_mtime_ns) for file in files)
        if not files and step in self._steps:
            # What was read stays good when its file is gone.
            stamp = self._steps[step][0][-1]
        return self.get(step, (source, inputs, stamp), compute)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy that is sent to a worker starts empty."""
        return Memo, ()


def _same(first: Any, second: Any) -> bool:
    """Arrays and plain values are compared by value, and other objects by identity."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")
    return isinstance(first, str | int | float | dict | os.PathLike) and bool(first == second)
