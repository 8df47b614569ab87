"""An output folder that changes whole or not at all, and loses no file that geoplan did not write."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geoplan._util.files import check_writable, scratch_folder
from geoplan.errors import GeoplanError, InputError

LISTING = "geoplan-files.json"


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder in which writing ``names`` would fail, or would replace somebody else's file."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(
            f"Cannot save into {folder}: {nearest} is a file, not a folder. Choose another name."
        )
    try:
        check_writable(nearest)
    except OSError as error:
        cause = "no permission to write" if isinstance(error, PermissionError) else error.strerror
        raise InputError(
            f"Cannot save into {folder}: {cause} in {nearest}. Choose another folder."
        ) from error
    inputs = list(inputs)
    present = [folder / name for name in names if os.path.lexists(folder / name)]
    if read := [path for path in present if _is_among(path, inputs)]:
        raise InputError(
            f"Saving into {folder} would overwrite {read[0]}, an input of this plan. Choose another folder."
        )
    if foreign := [path.name for path in present if is_foreign(folder, path.name)]:
        raise InputError(
            f"Saving into {folder} would overwrite {', '.join(foreign)}, which geoplan has no record of "
            "saving there. Choose another folder, or move what is in the way."
        )


def is_foreign(folder: Path, name: str) -> bool:
    """Whether something of this name is there that geoplan did not save."""
    return os.path.lexists(folder / name) and (name not in _listed(folder) or (folder / name).is_dir())


@contextmanager
def replacing(folder: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """Yield an empty scratch folder, and move its files into ``folder`` if the block succeeds."""
    inputs = list(inputs)
    check_folder(folder, [], inputs)
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Inside the folder, so that the moves stay on one file system.
        with scratch_folder(folder) as scratch:
            draft, earlier = scratch / "new", scratch / "old"
            draft.mkdir()
            earlier.mkdir()
            yield draft
            _publish(draft, folder, earlier, inputs)
        created = []
    except Exception as error:
        # Some writers, such as XlsxWriter, wrap the system's error in one of their own.
        cause = error if isinstance(error, OSError | GeoplanError) else error.__context__
        if not isinstance(cause, OSError):
            raise
        raise InputError(
            f"Could not save into {folder}: {cause.strerror or cause}. Nothing in it was changed. Check that "
            "there is room, and that no other program has one of its files open."
        ) from error
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _publish(draft: Path, folder: Path, earlier: Path, inputs: list[Path]) -> None:
    digests = {path.name: _digest(path) for path in sorted(draft.iterdir())}
    (draft / LISTING).write_text(json.dumps({"sha256": digests}, indent=2) + "\n", encoding="utf-8")
    names = [*digests, LISTING]
    check_folder(folder, names, inputs)
    outgoing = [name for name in names if os.path.lexists(folder / name)] + _stale(folder, names, inputs)
    moves = [(folder / name, earlier / name) for name in outgoing]
    # The listing arrives first, so that even a killed run leaves only files that a rerun may replace.
    moves += [(draft / name, folder / name) for name in reversed(names)]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.replace(source)
        raise


def _stale(folder: Path, names: list[str], inputs: list[Path]) -> list[str]:
    """Files of an earlier, different kind of result. One that the user has since edited is theirs."""
    listed = _listed(folder)
    return [
        path.name
        for path in folder.iterdir()
        if path.name in listed
        and path.name not in names
        and path.is_file()
        and not _is_among(path, inputs)
        and _digest(path) == listed[path.name]
    ]


def _listed(folder: Path) -> dict[str, str]:
    """The files that the last save wrote, with their digests."""
    try:
        return {**json.loads((folder / LISTING).read_bytes())["sha256"], LISTING: ""}
    except (OSError, ValueError, LookupError, TypeError):
        return {LISTING: ""}


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
