"""Paths as users type them."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """With the home folder for "~". Unlike ``Path.expanduser``, it accepts a name such as "~roads.osm"."""
    return Path(os.path.expanduser(path))  # noqa: PTH111
