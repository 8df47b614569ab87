"""What every command does around its work: reading its file, reporting faults, and saving and printing."""

import json
import os
import sys
import tomllib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import typer

from geoplan._util.display import say
from geoplan._util.files import input_files, user_path
from geoplan._util.progress import display
from geoplan.cli.config import study_toml, with_config
from geoplan.cli.flags import Kind, Options
from geoplan.cli.parsing import Command, parsed
from geoplan.errors import GeoplanError, GeoplanWarning, InputError, warn

BAD_INPUT, INTERRUPTED = 2, 130
_STUDY, _STUDY_IF_TAKEN = "study.toml", "study-repeat.toml"


@contextmanager
def session(command: Command, typed: Options, commands: Iterable[Command]) -> Iterator[Options]:
    """Yield the options of the flags and their file, and turn warnings and errors into plain lines."""
    try:
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.simplefilter("always", GeoplanWarning)
            warnings.showwarning = _WarningPrinter()
            options = parsed(typed, command.flags)
            if "config" in options:
                options = with_config(options, command, commands)
            for flag in (command.flags[name] for name in command.needs if name not in options):
                raise InputError(f"Missing option --{flag.key} {flag.metavar}. {flag.help}")
            if "quiet" in options:
                stack.callback(display.reset, display.set(lambda _: nullcontext(lambda _: None)))
            yield options
    except GeoplanError as error:
        say(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        say("Error: this machine ran out of memory. Lower --memory, or plan a smaller area (--within).")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("Interrupted. Nothing was saved.")
        raise typer.Exit(INTERRUPTED) from None


class _WarningPrinter:
    """Each warning once, without Python's file name and line."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._said:
            self._said.add(str(message))
            say(f"Warning: {message}")


class Output:
    """Where a result goes. Made before the work, so that a folder that cannot take it is refused first."""

    def __init__(self, command: Command, options: Options, *inputs: Path) -> None:
        self._options, self._files = options, dict[str, bytes]()
        self._folder = user_path(options["out"]) if "out" in options else None
        self._inputs = input_files(*inputs, *_paths(command, options))
        if self._folder is not None:
            from geoplan.storage.archive import PLAN_FILES
            from geoplan.storage.folder import check_folder

            self._files = _study_file(study_toml(command, options, self._folder), self._folder)
            check_folder(self._folder, [*PLAN_FILES, *self._files], self._inputs)

    def deliver(self, result: Any) -> None:
        """Save first: a closed pipe must not cost the user the report."""
        from rich.console import Console

        from geoplan.storage.results import saving_also

        try:
            if self._folder is not None:
                with saving_also(self._files, self._inputs):
                    result.save(self._folder)
        finally:
            # Nor must a full disk cost them the answer.
            if "json" not in self._options:
                Console(width=None if sys.stdout.isatty() or "COLUMNS" in os.environ else 120).print(result)
        if "json" in self._options:
            print(json.dumps(result.summary(), indent=2))
        if self._folder is not None and "quiet" not in self._options:
            say(f"Saved. Open {self._folder / 'report.html'}")


def _paths(command: Command, options: Options) -> Iterator[str]:
    for name, flag in command.flags.items():
        if name in options and flag.kind is Kind.SITES:
            yield from options[name]
        elif name in options and flag.kind is Kind.PATH and name != "config":
            yield options[name]


def _study_file(text: str, folder: Path) -> dict[str, bytes]:
    """The file that repeats the run, by name. What the user wrote in one that is there is not lost."""
    from geoplan.storage.folder import is_foreign

    content, same = text.encode(errors="replace"), False
    with suppress(OSError, ValueError):
        present = (folder / _STUDY).read_bytes()
        said = tomllib.loads(present.decode("utf-8-sig"))
        same = {key.replace("_", "-"): said[key] for key in said if key != "out"} == tomllib.loads(text)
    if not is_foreign(folder, _STUDY):
        return {_STUDY: present if same else content}
    if same:
        return {}
    warn([f"{folder / _STUDY} is your own file, and stays as it is. {_STUDY_IF_TAKEN} repeats this run."])
    return {_STUDY_IF_TAKEN: content.replace(_STUDY.encode(), _STUDY_IF_TAKEN.encode(), 1)}
