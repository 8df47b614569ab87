"""What a saved plan, sweep or comparison puts in its folder."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from geoplan._util.files import user_path
from geoplan._util.progress import stage
from geoplan.errors import InputError
from geoplan.record import PlanRecord
from geoplan.storage.archive import PLAN_FILES, write_archive, write_summary
from geoplan.storage.folder import check_folder, replacing

_also: ContextVar[tuple[Mapping[str, bytes], tuple[Path, ...]]] = ContextVar("also", default=({}, ()))


@contextmanager
def saving_also(files: Mapping[str, bytes], inputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, a save holds these files too, and spares these inputs. For the command's own."""
    token = _also.set((files, tuple(inputs)))
    try:
        yield
    finally:
        _also.reset(token)


def folder_path(folder: object) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder) or "\0" in str(folder):
        raise InputError(f'Expected the path of a folder, such as "out", not {folder!r}.')
    return user_path(folder)


def save_result(
    folder: object,
    record: PlanRecord,
    summary: Mapping[str, Any],
    inputs: Iterable[Path],
    write_overview: Callable[[Path], None] | None = None,
) -> Path:
    """Write one plan's files. A sweep or comparison adds its overview, whose report takes the first place."""
    from geoplan.report.folder import write_plan

    files, further_inputs = _also.get()
    target, inputs = folder_path(folder), [*inputs, *further_inputs]
    check_folder(target, PLAN_FILES, inputs)
    with stage("Writing the report"), replacing(target, inputs) as draft:
        write_plan(record, draft)
        if write_overview is not None:
            (draft / "report.html").rename(draft / "plan.html")
            write_overview(draft)
        write_archive(record, draft)
        write_summary(summary, draft)
        for name, content in files.items():
            (draft / name).write_bytes(content)
    return target
