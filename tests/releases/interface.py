"""The public interface as data. ``python -m tests.releases.interface`` prints it, to pin a new release."""

import dataclasses
import inspect
import json

import typer

import geoplan
from geoplan import cli
from geoplan.planning.planar_stages import planar_stages

_OPERATORS = ("__getitem__", "__iter__", "__len__", "__rich__", "_repr_html_")


def parameters(function):
    return [
        [name, each.kind.name, "required" if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def members(kind):
    """The parameters of each public method, and None for each property or field."""
    names = [name for name in dir(kind) if not name.startswith("_") or name in _OPERATORS]
    found = {name: getattr(kind, name) for name in names if not hasattr(Exception, name)}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    methods = {name: parameters(each) if inspect.isfunction(each) else None for name, each in found.items()}
    return dict.fromkeys(fields) | methods


def described(thing):
    if inspect.isfunction(thing):
        return {"module": thing.__module__, "members": {"()": parameters(thing)}, "bases": []}
    # Results and networks are made by functions, so their constructors are private.
    built_by_users = {"()": parameters(thing)} if thing is geoplan.Study else {}
    bases = [base.__name__ for base in thing.__mro__[1:]] if issubclass(thing, Exception) else []
    return {"module": thing.__module__, "members": built_by_users | members(thing), "bases": bases}


def flags(command):
    return {
        spelling: {
            "required": each.required,
            "values": 0 if getattr(each, "is_flag", False) else each.nargs,
            "repeatable": each.multiple,
        }
        for each in command.params
        for spelling in each.opts
    }


def interface():
    things = [*(getattr(geoplan, name) for name in geoplan.__all__), cli.main, planar_stages]
    root = typer.main.get_command(cli.app)
    return {
        "names": {thing.__name__: described(thing) for thing in things},
        "commands": {"geoplan": flags(root), **{name: flags(each) for name, each in root.commands.items()}},
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
