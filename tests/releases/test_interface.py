"""A program written against a release keeps working: the interface may grow, but not shrink or change."""

import importlib
import json
from pathlib import Path

import pytest

from tests.releases.interface import interface

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*/interface.json"))]
NOW = interface()


def pinned(part):
    return [pytest.param(name, then, id=name) for release in RELEASES for name, then in release[part].items()]


def breaks(then, now):
    """How a call that fits the parameters ``then`` could fail, or mean something else, with ``now``."""
    current = {name: (position, kind, default) for position, (name, kind, default) in enumerate(now)}
    faults = []
    for position, (name, kind, default) in enumerate(then):
        if name not in current:
            faults.append(f"{name} is gone")
            continue
        new_position, new_kind, new_default = current.pop(name)
        if kind != "KEYWORD_ONLY" and (position, kind) != (new_position, new_kind):
            faults.append(f"{name} has moved")
        if default not in ("required", new_default):
            faults.append(f"{name} has another default")
    return faults + [f"{name} is new and required" for name, new in current.items() if new[2] == "required"]


@pytest.mark.parametrize(("name", "then"), pinned("names"))
def test_a_public_name_keeps_its_module_and_signatures(name, then):
    now = NOW["names"][name]
    assert now["module"] == then["module"]
    assert hasattr(importlib.import_module(then["module"]), name)
    assert set(then["bases"]) <= set(now["bases"])
    for member, signature in then["members"].items():
        assert (now["members"][member] is None) == (signature is None), member
        assert breaks(signature or [], now["members"][member] or []) == [], member


@pytest.mark.parametrize(("command", "then"), pinned("commands"))
def test_a_command_keeps_its_flags(command, then):
    now = NOW["commands"][command]
    for spelling, flag in then.items():
        assert now[spelling]["values"] == flag["values"], spelling
        assert now[spelling]["repeatable"] >= flag["repeatable"], spelling
    required_then, required_now = ({name for name in each if each[name]["required"]} for each in (then, now))
    assert required_now <= required_then


def test_each_kind_of_break_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert breaks([a], [a, b]) == []
    assert breaks([a, b], [a]) == ["b is gone"]
    assert breaks([a, b], [b, a]) == ["a has moved", "b has moved"]
    assert breaks([b], [[*b[:2], "2"]]) == ["b has another default"]
    assert breaks([], [a]) == ["a is new and required"]
