"""A command's flags as Typer takes them, and its help in groups."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from geoplan.cli.flags import CONFIG, PRINTING, Flag, Group, Kind, Options
from geoplan.errors import InputError

_FIRST = "Start with these"
_TYPES: dict[Kind, Any] = {
    Kind.NUMBER: float,
    Kind.WHOLE: int,
    Kind.BOX: tuple[float, float, float, float],
    **dict.fromkeys([Kind.PATHS, Kind.IDS, Kind.SITES, Kind.PAIRS], list[str]),
    **dict.fromkeys([Kind.SWITCH, Kind.ON_OFF], bool),
}


@dataclass(frozen=True)
class Command:
    """Help begins with the flags ``first``. Those in ``needs`` must be typed, or be in the file."""

    name: str
    example: str
    first: tuple[Flag | str, ...]
    groups: tuple[Group, ...] = ()
    needs: tuple[str, ...] = ()

    @property
    def sections(self) -> list[Group]:
        shared = {flag.name: flag for group in self.groups for flag in group.flags}
        first = (*(shared[flag] if isinstance(flag, str) else flag for flag in self.first), CONFIG)
        rest = (group.without(*(flag.name for flag in first)) for group in (*self.groups, PRINTING))
        return [Group(_FIRST, first), *rest]

    @property
    def flags(self) -> dict[str, Flag]:
        return {flag.name: flag for group in self.sections for flag in group.flags}

    def add_to(self, app: typer.Typer, summary: str, run: Callable[[Options], None]) -> None:
        """``run`` gets the flags that were typed."""

        def callback(**values: Any) -> None:
            run({name: value for name, value in values.items() if value not in (None, [], ())})

        parameters = [_parameter(flag, group.title) for group in self.sections for flag in group.flags]
        callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        # "\b" keeps a paragraph from being wrapped.
        text = f"{summary}\n\n\b\nExample:\n  geoplan {self.name} {self.example}"
        app.command(self.name, cls=_GroupedHelp, help=text)(callback)


class _GroupedHelp(TyperCommand):
    """Typer groups flags only in its rich help, which takes three times as long to appear."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if line := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or PRINTING.title
                sections.setdefault(title, []).append(line)
        for title, lines in sections.items():
            with formatter.section(title):
                formatter.write_dl(lines)


def _parameter(flag: Flag, title: str) -> inspect.Parameter:
    shown: dict[str, Any] = {"metavar": flag.metavar or None, "help": flag.help, "rich_help_panel": title}
    if flag.kind is Kind.PATHS:
        declared = typer.Argument(show_default=False, **shown)
    else:
        spelling = f"--{flag.key}/--no-{flag.key}" if flag.kind is Kind.ON_OFF else f"--{flag.key}"
        declared = typer.Option(*["-k"] * (flag.name == "k"), spelling, show_default=False, **shown)
    annotation = Annotated[_TYPES.get(flag.kind, str) | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(flag.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def parsed(typed: Options, flags: Mapping[str, Flag]) -> Options:
    """With numbers for amounts and mappings for pairs. A switch that is off was not typed."""
    options = dict(typed)
    for name, value in typed.items():
        kind = flags[name].kind
        if kind is Kind.AMOUNT:
            options[name] = number_or_text(value)
        elif kind is Kind.PAIRS:
            options[name] = pairs_from(flags[name], value)
        elif kind is Kind.SWITCH and not value:
            del options[name]
    return options


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def pairs_from(flag: Flag, texts: Iterable[str]) -> dict[str, Any]:
    is_speed, pairs = flag.name == "speeds", {}
    for text in texts:
        key, _, value = text.rpartition("=")
        if not key or not value:
            example = "residential=25" if is_speed else "Easting=x"
            raise InputError(f"--{flag.key} takes two words joined by =, such as {example}, not {text!r}.")
        pairs[key] = number_or_text(value) if is_speed else value
    return pairs
