"""Flags in TOML files: reading ``--config``, and writing the study.toml that repeats a run."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from geoplan._util.files import input_files, user_path
from geoplan.cli.flags import AREA, FILE, Flag, Kind, Options
from geoplan.cli.parsing import Command, number_or_text, pairs_from
from geoplan.errors import InputError, warn

# These say how a run was shown, or where it went. With "out", trying a variant would replace the result.
_NOT_REPEATED = ("config", "out", "json", "quiet", "refresh")
# What a flag that names the roads overrides in a file, besides its own key.
_OTHER_ROADS = {
    "network": [flag.name for flag in AREA.without("boundary", "buffer").flags],
    **{
        name: ["place", "bbox", "boundary", *(flag.name for flag in FILE.flags)] for name in ("place", "bbox")
    },
    "boundary": ["place", "bbox", "within"],
    "within": ["boundary"],
}
_HOST_FIRST = re.compile(r"([\w.-]+|\[[\w:.]+\])(:\d+)?[/?#]")
# Arguments of the library whose flags have other names.
_SPELLED = {"roads": "network", "layer": "network_layer", "executor": "scheduler"}


def read_toml(path: str) -> tuple[dict[str, Any], Path]:
    """The file's contents, and the folder from which its paths start."""
    try:
        # Windows' editors may put a byte-order mark first.
        return tomllib.loads(user_path(path).read_text("utf-8-sig")), user_path(path).resolve().parent
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a TOML file.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text in UTF-8, as a TOML file must be. Save it as that.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as demand = "orders.csv", each key once, '
            "with text in quotes and / in paths."
        ) from error


def with_config(typed: Options, command: Command, commands: Iterable[Command]) -> Options:
    """The file's options under those typed. It may serve other commands too, whose keys are left out."""
    path = typed["config"]
    table, folder = read_toml(path)
    flags = {name: flag for name, flag in command.flags.items() if name != "config"}
    elsewhere = {name for other in commands for name in other.flags} - command.flags.keys()
    if unused := [key for key in table if key.replace("-", "_") in elsewhere]:
        warn([f"geoplan {command.name} has no use for these keys of {path}: {', '.join(unused)}."])
    # A key that is overridden need not suit this command: a sweep's k is a range.
    wanted = {key for key in table if key.replace("-", "_") not in elsewhere | (typed.keys() & flags.keys())}
    return overridden(
        options_from({key: table[key] for key in table if key in wanted}, flags, folder, path), typed
    )


def overridden(saved: Options, typed: Options) -> Options:
    dropped = {other for name in typed for other in _OTHER_ROADS.get(name, ())}
    if "network" in typed and "boundary" not in saved and saved.keys() & {"place", "bbox"}:
        dropped.add("buffer")
    return {name: value for name, value in saved.items() if name not in dropped} | typed


def options_from(table: Mapping[str, Any], flags: Mapping[str, Flag], folder: Path, where: str) -> Options:
    """The options that a table sets. ``where`` names the table in errors."""
    options: Options = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in flags:
            raise InputError(f"{where}: unknown key {key!r}. {_remedy(key, value, flags)}")
        if name in options:
            raise InputError(f"{where}: {key} is given twice, with dashes and with underscores. Keep one.")
        flag = flags[name]
        try:
            checked = _checked(flag, value)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if checked is None:
            raise InputError(f"{where}: {key} must be {flag.kind.value}, not {_toml(value)}.")
        options[name] = _with_paths(flag, checked, folder, lambda path: _from_folder(folder, path))
    return {name: value for name, value in options.items() if value or flags[name].kind is not Kind.SWITCH}


def _remedy(key: str, value: Any, flags: Collection[str]) -> str:
    name = key.replace("-", "_").lower()
    if name == "config":
        return "One file cannot include another: copy its keys here."
    if name == "van":
        return "Give its fields as van-capacity, van-stop-minutes and so on."
    if isinstance(value, dict) and any(inner.replace("-", "_") in flags for inner in value):
        return f"Keys stand under no heading: remove the line [{key}]."
    [nearest] = difflib.get_close_matches(_SPELLED.get(name, name), flags, 1, 0)
    return f"Did you mean {nearest if '_' in key else nearest.replace('_', '-')!r}?"


def _checked(flag: Flag, value: Any) -> Any:
    """The value as its flag would give it, or None if it is of another type."""

    def is_a(*types: type) -> bool:
        # By the exact type, because True is an int.
        return type(value) in types

    items = value if isinstance(value, list) else [value]
    types = set(map(type, items))
    match flag.kind:
        case Kind.TEXT | Kind.PATH | Kind.ADDRESS if is_a(str):
            return value
        case Kind.LABEL if is_a(str, int):
            return str(value)
        case Kind.NUMBER | Kind.AMOUNT if is_a(int, float):
            return number_or_text(str(value))
        case Kind.AMOUNT if is_a(str):
            return number_or_text(value)
        case Kind.WHOLE if is_a(int):
            return value
        case Kind.SWITCH | Kind.ON_OFF if is_a(bool):
            return value
        case Kind.COUNTS if types <= {int, str}:
            return ",".join(map(str, items))
        case Kind.BOX if len(items) == 4 and types <= {int, float}:
            return tuple(map(float, items))
        case Kind.IDS | Kind.SITES if types <= {int, str}:
            return list(map(str, items))
        case Kind.PATHS if types <= {str}:
            return items
        case Kind.PAIRS if is_a(dict) and set(map(type, value.values())) <= {str, int, float}:
            return pairs_from(flag, (f"{key}={each}" for key, each in value.items()))
        case Kind.PAIRS if types <= {str}:
            return pairs_from(flag, items)
    return None


def _with_paths(flag: Flag, value: Any, folder: Path, change: Callable[[str], str]) -> Any:
    """The value with ``change`` applied to its paths, which start from ``folder``."""
    if flag.kind is Kind.PATH and value and value not in flag.words:
        return change(value)
    if flag.kind is Kind.PATHS:
        return list(map(change, value))
    if flag.kind is Kind.SITES and len(value) == 1:
        # A plain word is an id. So is "St.Ives", unless there is such a file for the library to find.
        [text] = value
        if re.search(r"[./\\]", text) and input_files(_from_folder(folder, text), text):
            return [change(text)]
    return value


def _from_folder(folder: Path, path: str) -> str:
    return str(folder / user_path(path))


def _relative(path: str, folder: Path) -> str:
    """So that a project may move with its results. Files that share no folder with them stay absolute."""
    whole = user_path(path).absolute()
    whole = whole.parent.resolve() / whole.name
    if whole.parts[:2] != folder.parts[:2]:
        return whole.as_posix()
    relative = Path(os.path.relpath(whole, folder)).as_posix()
    return relative if "." in relative else f"./{relative}"


def without_secrets(address: str) -> str:
    """Without the user, password and query. Not by ``urlsplit``, which misreads a password with / or #."""
    scheme, separator, rest = address.strip().partition("://")
    start, rest = (scheme + separator, rest) if separator else ("", scheme)
    while "@" in rest and not _HOST_FIRST.match(rest):
        rest = rest.partition("@")[2]
    return start + re.split(r"[?#]", rest)[0]


def study_toml(command: Command, options: Options, folder: Path) -> str:
    """The text of a file in ``folder`` that repeats a run."""
    from importlib.metadata import version

    lines = [
        f"# Written by geoplan {version('geoplan')}. Paths start from this file's folder. To repeat the run:",
        f"#   geoplan {command.name} --config study.toml --out DIR",
    ]
    for name, flag in command.flags.items():
        if name not in options or name in _NOT_REPEATED:
            continue
        value = _with_paths(flag, options[name], Path(), lambda path: _relative(path, folder.resolve()))
        if flag.kind is Kind.ADDRESS and (value := without_secrets(value)) != options[name]:
            lines.append(f"# The password or query is left out. Give the whole address with --{flag.key}.")
        # The plans are the same without the cluster, which may be gone by then.
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            value = int(value)
        lines.append(f"{'# ' * (name == 'scheduler')}{flag.key} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, str | bool):
        # TOML has JSON's escapes, and wants one for DEL too.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)
