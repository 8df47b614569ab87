"""A new cost component or goal is shown with no change in the report."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest

import geoplan
from geoplan.engine.goals import GOALS
from geoplan.engine.goals.goal import Wording
from geoplan.plan import Plan
from geoplan.record import SITE_COMPONENTS, UNSERVED, Component
from geoplan.report import folder
from geoplan.report.content import wording
from geoplan.report.content.assumptions import cost_basis
from geoplan.sweep import Sweep
from tests.report.records import plan


@pytest.fixture
def insurance(monkeypatch):
    parts = (*SITE_COMPONENTS, Component("insurance", "Insurance cost"))
    for module in [module for name, module in sys.modules.items() if name.startswith("geoplan.")]:
        for name, value in (("SITE_COMPONENTS", parts), ("COMPONENTS", (*parts, UNSERVED))):
            if name in vars(module):
                monkeypatch.setattr(module, name, value)


def insured(spots, cost):
    record = plan(spots)
    sites = record.sites.assign(insurance_cost=cost, total_cost=record.sites["total_cost"] + cost)
    return Plan(
        replace(
            record,
            sites=sites,
            components=(*record.components, "insurance"),
            objective=sites["total_cost"].sum(),
        )
    )


def test_a_new_component_is_in_every_table(insurance, tmp_path):
    one, two = insured([(5, 5)], 617.0), insured([(2, 2), (8, 8)], 617.0)
    for result in (two, Sweep({1: one, 2: two}, {}), geoplan.compare({"one": one, "two": two})):
        for shown in (str(result), result._repr_html_()):
            assert "Insurance" in shown and "1,234" in shown
            assert f"{two.objective:,.0f}" in shown
    folder.write_plan(two._record, tmp_path)
    assert "Insurance cost" in (tmp_path / "report.html").read_text(encoding="utf-8")
    summary = pd.read_excel(tmp_path / "plan.xlsx", index_col="item")["value"]
    assert (summary["Insurance cost"], summary["Total cost"]) == (1234, two.objective)


def test_a_component_that_is_zero_or_newer_than_the_plan_is_left_out(insurance):
    assert "Insurance" not in str(insured([(5, 5)], 0.0)) + str(Plan(plan()))


def test_a_new_goal_is_told_in_its_own_words(monkeypatch):
    words = Wording("the {trip}s", "{trip}s take {mean}", "is quicker", "gets below {bound}")
    monkeypatch.setitem(GOALS, "quick", SimpleNamespace(unit="travel", wording=words))
    record = plan()
    record = replace(record, objective=3.5, lower_bound=3.219, settings={**record.settings, "goal": "quick"})
    assert wording.answer(record) == "Open 3 depots: trips take 3.5 min."
    assert wording.proof(record) == "No choice of 3 of the 5 possible sites gets below 3.21 min."
    assert cost_basis(record).endswith("chosen for the trips, not for cost.")
