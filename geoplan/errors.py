"""The errors and warnings that geoplan raises."""

import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = f"{Path(__file__).parent}{os.sep}"


class GeoplanError(Exception):
    """Base of every error that geoplan raises on purpose. The message names cause and remedy."""


class InputError(GeoplanError, ValueError):
    """A file, table or argument cannot be used as it is."""


class DownloadError(GeoplanError):
    """OpenStreetMap data could not be fetched whole."""


class LimitError(GeoplanError):
    """The job is above a size limit, or would not fit in memory."""


class InfeasibleError(GeoplanError):
    """It is proven that no plan meets the request."""


class NoPlanFoundError(GeoplanError):
    """The search stopped before it found a plan, though one may exist."""


class GeoplanWarning(UserWarning):
    """Something about the data that may change how a plan should be read."""


def warn(notes: Iterable[str]) -> None:
    """Warn in the name of the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, GeoplanWarning, stacklevel=level)
