import html
import io

import pytest
from rich.console import Console

import geoplan
from geoplan.plan import Plan
from geoplan.sweep import Sweep
from tests.report import records
from tests.report.records import AWKWARD


def printed(result, width):
    text = io.StringIO()
    Console(file=text, width=width, color_system=None).print(result)
    return text.getvalue()


def test_the_terminal_shows_names_as_typed():
    shown = printed(Plan(records.awkward()), 200)
    for name in AWKWARD:
        assert name in shown


def test_a_name_cannot_command_the_terminal():
    assert "\x1b" not in printed(Plan(records.plan(names=["\x1b[2J", "a\rb", "c"])), 100)


@pytest.mark.parametrize("width", [45, 70, 80, 120])
def test_a_narrow_terminal_never_cuts_a_figure(width):
    names = ["A depot with a rather long name indeed", "B", "C"]
    record = records.plan(names=names, opening=1e7, rate=1e4, capacity=200.0, existing=1)
    shown = printed(Plan(record), width)
    for cost in record.sites["total_cost"]:
        assert f"{cost:,.0f}" in shown


def test_many_depots_are_cut_short_but_the_total_is_of_all():
    record = records.plan(records.spread(60, 12))
    shown = printed(Plan(record), 100)
    assert "The first 40 of 60 rows" in shown
    assert f"{record.objective:,.0f}" in shown


def test_notebook_displays_are_small_and_keep_text_as_text():
    plan = Plan(records.awkward())
    for result in (plan, Sweep({10: plan}, {}), geoplan.compare({AWKWARD[0]: plan, AWKWARD[1]: plan})):
        shown = result._repr_html_()
        assert len(shown) < 20_000
        assert "<script" not in shown and "<img" not in shown
        assert "mathjax_ignore" in shown
        assert "</script>$ per `${x}`$" in html.unescape(shown)
    assert all(name in html.unescape(plan._repr_html_()) for name in AWKWARD)
