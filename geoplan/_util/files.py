"""Files: which a run reads, and writing one so that it appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it onto ``path`` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".geoplan-", dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        yield draft
        draft.replace(path)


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
