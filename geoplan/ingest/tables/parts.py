"""Choosing a sheet or a layer, which is named after a # in the path: ``book.xlsx#Orders``."""

from collections.abc import Sequence
from pathlib import Path

from geoplan.errors import InputError
from geoplan.ingest.roads.paths import user_path
from geoplan.ingest.tables.table import listed, quoted

_LISTED_PARTS = 30


def split_part(text: str) -> tuple[Path, str | None]:
    """The file and the part of it that a path names. Either may have a # of its own."""
    cuts = [len(text), *(at for at, letter in enumerate(text) if letter == "#")]
    for cut in cuts:
        if (path := user_path(text[:cut])).is_file():
            return path, text[cut + 1 :] or None
    return user_path(text), None


def choose_part(
    path: Path, kind: str, parts: Sequence[str], wanted: str | None, likely: Sequence[str]
) -> str:
    """The wanted part, or else the only likely one."""
    if wanted is not None:
        found = [part for part in parts if part.strip().casefold() == wanted.strip().casefold()]
        if not found:
            choices = listed([quoted(part) for part in parts], most=_LISTED_PARTS)
            raise InputError(f"{path.name} has no {kind} {quoted(wanted)}. Choose from {choices}.")
        return wanted if wanted in found else found[0]
    if not likely:
        raise InputError(f"{path.name} holds no {kind}. Give a file with a table in it.")
    if len(likely) > 1:
        raise InputError(
            f"{path.name} has several {kind}s: {listed([quoted(p) for p in likely], most=_LISTED_PARTS)}. "
            f'Name one after a # in the path, as in "{path.name}#{likely[0]}".'
        )
    return likely[0]
