"""Files: which a run reads, where it may write, and writing one so that it appears whole or not at all."""

import errno
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# pyogrio parses a path as a URL, in which these mean something or are dropped, and passes it on as UTF-8.
_MISREAD_BY_GDAL = re.compile(r"[!;?\t\r\n\ud800-\udfff]|^/vsi|^//")


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder in ``parent``, for drafts that will be moved out of it.

    Not ``tempfile``'s: on Windows its files keep their owner-only permissions when they are moved, and it
    takes a refusal to write for a clash of names, and tries again two billion times.
    """
    scratch = parent / f".geoplan-{os.urandom(6).hex()}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_writable(folder: Path) -> None:
    """Make the folder, and raise OSError if a trial fails. ``os.access`` ignores Windows' permissions."""
    folder.mkdir(parents=True, exist_ok=True)
    with scratch_folder(folder):
        pass


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it onto ``path`` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(path.parent) as scratch:
        draft = scratch / path.name
        yield draft
        draft.replace(path)


@contextmanager
def written_by_gdal(path: Path) -> Iterator[Path]:
    """Yield a path that GDAL takes literally. What is written there is at ``path`` when the block ends."""
    if not _MISREAD_BY_GDAL.search(str(path.absolute())):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory() as elsewhere:
        if _MISREAD_BY_GDAL.search(elsewhere):
            raise OSError(errno.EINVAL, f"GDAL can write neither there nor in {elsewhere}; set TMPDIR")
        draft = Path(elsewhere, "draft" + path.suffix)
        yield draft
        shutil.copyfile(draft, path)


def cache_folder() -> Path:
    """The user's cache folder or, without a writable home, one among the temporary files. Raises OSError."""
    import platformdirs

    with suppress(OSError, RuntimeError):
        # Where the user has no home at all, the path may come back with its "~".
        if (usual := Path(platformdirs.user_cache_dir("geoplan"))).is_absolute():
            check_writable(usual)
            return usual
    user = os.getuid() if hasattr(os, "getuid") else 0
    spare = Path(tempfile.gettempdir(), f"geoplan-cache-{user}")
    spare.mkdir(mode=0o700, exist_ok=True)
    # Compiled code is loaded from it, so nobody else may have written there. Windows has one for each user.
    found = spare.lstat()
    if os.name == "posix" and (
        found.st_uid != user or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o22
    ):
        raise PermissionError(errno.EACCES, "Other users can write in it", str(spare))
    check_writable(spare)
    return spare


def user_path(path: str | os.PathLike[str]) -> Path:
    """With the home folder for "~". Unlike ``Path.expanduser``, it accepts a name such as "~roads.osm"."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def input_files(*sources: object) -> tuple[Path, ...]:
    """The files among ``sources``, which saving must not overwrite. A path may end in "#sheet"."""
    texts = [os.fspath(source) for source in sources if isinstance(source, str | os.PathLike)]
    names = (name for text in texts for name in (text, text.rpartition("#")[0]))
    # Unlike those of Path, these functions do not raise on text that can be no file's name.
    paths = (os.path.expanduser(name) for name in names)  # noqa: PTH111
    return tuple(Path(path).absolute() for path in paths if os.path.isfile(path))  # noqa: PTH113
