"""Where downloads are kept."""

import hashlib
import os
import tempfile
from pathlib import Path

import platformdirs

from geoplan.errors import InputError


def cache_path(kind: str, *request: str, ending: str) -> Path:
    """The file for one request to one server."""
    folder = Path(os.environ.get("GEOPLAN_CACHE") or platformdirs.user_cache_dir("geoplan")).expanduser()
    digest = hashlib.sha256("\n".join(request).encode(errors="backslashreplace")).hexdigest()
    return folder.absolute() / f"{kind}-{digest[:24]}{ending}"


def check_writable(path: Path) -> None:
    """Find out before a download, not after it, that it could not be kept."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise unwritable(path, error) from error


def unwritable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"The download cannot be kept in {path.parent} ({error}). Free some space, or set the environment "
        "variable GEOPLAN_CACHE to a writable folder."
    )
