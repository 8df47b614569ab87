"""Handing files to libosmium, which cannot open every path and does not survive a failed write."""

import ctypes
import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import osmium

from geoplan._util import files

# On Windows libosmium passes UTF-8 to functions that expect the system's code page.
_ASCII_ONLY = os.name == "nt"
_SHARED_FOLDERS = ("PUBLIC", "PROGRAMDATA")


def _opens(path: Path) -> bool:
    name = str(path)
    return name.isascii() or (not _ASCII_ONLY and name.encode(errors="replace").decode() == name)


@contextmanager
def scratch_folder(*preferred: Path) -> Iterator[Path]:
    """A temporary folder that libosmium can open, even if the user's own is named after them."""
    shared = [Path(os.environ[name]) for name in _SHARED_FOLDERS if name in os.environ]
    parents = [folder.resolve() for folder in (*preferred, Path(tempfile.gettempdir()), *shared)]
    parent = next(filter(_opens, parents), parents[0])
    with files.scratch_folder(parent) as folder:
        # Others may read the shared folders, but not the user's roads.
        if not preferred or parent != parents[0]:
            folder.chmod(0o700)
        yield folder


@contextmanager
def readable(path: Path, form: str) -> Iterator[Any]:
    """The file for libosmium to read, by way of a link or a copy if it cannot open the path itself."""
    # libosmium would take a relative name such as "http:…" or "-" for an address or a pipe.
    path = path.resolve()
    if _opens(path):
        yield osmium.io.File(str(path), form)
        return
    with scratch_folder() as folder:
        try:
            os.link(path, folder / "data")
        except OSError:
            shutil.copyfile(path, folder / "data")
        yield osmium.io.File(str(folder / "data"), form)


@contextmanager
def writer(path: Path, form: str, generator: str = "") -> Iterator[Any]:
    """Writes a file in a `scratch_folder`. A full disk is an OSError."""
    header = osmium.io.Header()
    header.set("generator", generator)
    file = osmium.io.File(str(path), f"{form},add_metadata=false")
    opened = osmium.SimpleWriter(file, header=header, overwrite=True)
    try:
        yield opened
    finally:
        try:
            opened.close()
        except RuntimeError as error:
            # Its destructor would try to write again, and abort the process. So it is never destroyed.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(opened))
            raise OSError(errno.ENOSPC, f"no room to write in {path.parent.parent}: {error}") from error
