from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan.plan import Plan
from geoplan.report.content import wording
from geoplan.report.content.comparison_summary import against_today, cautions, comparison_answer
from geoplan.report.content.cost_tables import site_table
from geoplan.report.content.plan_tables import (
    alternatives_finding,
    alternatives_table,
    service_table,
    unserved_table,
)
from geoplan.report.content.sweep_summary import sweep_answer, sweep_proof, sweep_table
from geoplan.sweep import Sweep
from tests.report.records import plan

# The default plan serves a weight of 429 at a cost of 1,521; 313 of it is within 4 minutes.
WITHIN = plan().assignments.query("minutes <= 4")["weight"].sum()
SHARE = f"{WITHIN / 429:.1%}"
SPOTS = [(5, 5), (2, 9), (9, 2), (9, 9)]


def figure(text):
    return 0.0 if text == "–" else float(text.replace(",", "").replace("−", "-"))


def columns(table):
    return {column.heading: column for column in table.columns}


@pytest.mark.parametrize(
    ("options", "answer", "proof"),
    [
        (
            {"gap": 0.00021},
            "Open 3 depots: the average trip is 3.5 min.",
            "No choice of 3 of the 5 possible sites can be more than 0.03% cheaper.",
        ),
        (
            {"gap": 0, "k": None, "opening": 100.0, "rate": 2, "currency": "EUR", "period": "year"},
            "Open 3 depots: the total cost is 3,342 EUR per year and the average trip is 3.5 min.",
            "Proven optimal: no choice from the 5 possible sites is cheaper.",
        ),
        (
            {"gap": 0, "existing": 1, "required": ["S2-2"], "metric": "distance", "direction": "round-trip"},
            "Keep 1 existing depot and open 2 more: the average round trip is 1.1 km.",
            "Proven optimal: no choice of 3 of the 5 possible sites that meets the same conditions "
            "is cheaper.",
        ),
        (
            {"gap": 0, "lost": [71]},
            "Open 3 depots: the average trip is 3.5 min, with 14.2% of demand unserved.",
            "Proven optimal: no choice of 3 of the 5 possible sites that serves as much demand is cheaper.",
        ),
        (
            {"gap": 0, "goal": "coverage", "max_travel": 4},
            f"Open 3 depots: {SHARE} of demand is within 4 min.",
            "Proven optimal: no choice of 3 of the 5 possible sites brings more demand within 4 min.",
        ),
        (
            {"gap": 0.4, "goal": "fewest", "max_travel": 4, "share": 0.6, "k": None},
            f"Open 3 depots: {SHARE} of demand is within 4 min.",
            "No choice from the 5 possible sites brings 60% of demand within 4 min with fewer than 2 depots.",
        ),
        (
            {"gap": 0.0101, "goal": "minimax", "details": {"stopped": "time limit"}},
            "Open 3 depots: the longest trip is 9.0 min.",
            "The search reached its time limit, so this is the best plan found until then. "
            "No choice of 3 of the 5 possible sites can bring the longest trip below 8.9 min.",
        ),
        (
            {"gap": 1, "details": {"stopped": "interrupted"}},
            "Open 3 depots: the average trip is 3.5 min.",
            "The search was interrupted, so this is the best plan found until then. "
            "Nothing is proven yet about how much better another plan could be.",
        ),
        (
            {"gap": 0, "k": 2},
            "Open 3 depots: the average trip is 3.5 min.",
            "This plan opens 3 sites, more than the 2 asked for. "
            "Proven optimal: no choice of 3 of the 5 possible sites is cheaper.",
        ),
        (
            {"gap": 0, "task": "evaluate", "existing": 3},
            "With the 3 depots given, the average trip is 3.5 min.",
            "These sites were given, not chosen, so other sites may do better. "
            "Demand goes to the nearest of them.",
        ),
    ],
)
def test_the_answer_and_its_proof_suit_the_question(options, answer, proof):
    record = plan(**options)
    assert (wording.answer(record), wording.proof(record)) == (answer, proof)


def test_a_currency_sign_goes_before_an_amount_with_cents():
    assert "the total cost is £507.00 per day and" in wording.answer(
        plan(rate=1 / 3 + 1e-9, currency="£", period="day")
    )


def test_only_road_locations_get_the_caveat():
    assert "road locations, not checked lots" in wording.caveats(plan(candidates="auto"))[0]
    assert wording.caveats(plan()) == []


@pytest.mark.parametrize("rate", [1e-5, 1 / 7, 12345.678])
def test_the_cost_table_adds_up_down_and_across(rate):
    record = plan(rate=rate, opening=100 * rate / 3, max_travel=4, unserved_penalty=7.77 * rate, lost=[1 / 3])
    table = columns(site_table(record))
    cells = {name: np.array([*map(figure, table[name].cells)]) for name in table if "cost" in name}
    for name in [*cells, "Load"]:
        assert sum(map(figure, table[name].cells)) == pytest.approx(figure(table[name].total), rel=1e-12)
    assert (cells["Opening cost"] + cells["Transport cost"])[:-1] == pytest.approx(cells["Total cost"][:-1])
    assert figure(table["Total cost"].total) == pytest.approx(record.objective, rel=1e-3)


def test_shares_are_of_all_demand_and_the_unserved_have_their_reasons():
    record = plan(goal="coverage", max_travel=4, lost=[71])
    service = service_table(record)
    assert service.rows[service.marked] == ("4 min", f"{WITHIN:.0f}", f"{WITHIN / 500:.1%}")
    unserved = {reason: figure(weight) for reason, _, weight in unserved_table(record).rows}
    assert unserved == {"beyond 4 min": 429 - WITHIN, "no road near": 71}


def test_alternatives_tell_namesakes_apart_and_name_what_is_impossible():
    record = plan([(5, 5)], names=["High Street"])
    options = record.alternatives.assign(added_cost=[12, 30, np.inf], added_unserved=[0, 0, 429])
    record = replace(record, alternatives=options)
    assert alternatives_table(record).rows == [
        ("1", "High Street", "High Street (spare 1)", "+12", "spare 2", "+30", "not possible\n+429 unserved")
    ]
    assert f"at most {np.ceil(1200 / record.objective * 100) / 100}%" in alternatives_finding(record)


def test_a_sweep_names_its_cheapest_number_and_what_each_depot_saves():
    plans = {k: Plan(plan(SPOTS[:k], opening=250.0, gap=0)) for k in (1, 2, 4)}
    record, costs = Sweep(plans, {})._record, {k: each.objective for k, each in plans.items()}
    best = min(costs, key=costs.get)
    assert sweep_answer(record).startswith(
        f"Of 1 to 4 depots, the cheapest number is {best}, at {costs[best]:,.0f}."
    )
    assert sweep_proof(record) == "Each plan is proven optimal for its number of depots."
    savings = columns(sweep_table(record))["Saving per extra depot"].cells
    assert [*map(figure, savings)] == [0, costs[1] - costs[2], round((costs[2] - costs[4]) / 2)]


def test_a_sweep_without_opening_costs_recommends_no_number():
    record = Sweep({k: Plan(plan(SPOTS[:k])) for k in (1, 4)}, {})._record
    assert sweep_answer(record).startswith("Going from 1 to 4 depots takes the average trip from")
    assert sweep_table(record).marked is None


def test_a_comparison_shows_kept_depots_as_existing():
    today = Plan(plan([(2, 2), (0, 0)], task="evaluate", existing=2))
    record = geoplan.compare({"today": today, "new": Plan(plan())})._record
    assert list(against_today(record)["new"].sites["status"]) == ["existing", "new", "new"]


def test_a_saving_from_serving_less_says_so_and_equals_the_exported_one():
    less = Plan(plan(max_travel=4, currency="EUR"))
    with pytest.warns(geoplan.GeoplanWarning):
        comparison = geoplan.compare({"all": Plan(plan(currency="EUR")), "less": less})
    saving = comparison.table.at["less", "saving"]
    assert comparison_answer(comparison._record) == (
        f"Keeping the same 3 depots saves {saving:,.0f} EUR ({saving / 1521:.1%}), "
        f"but serves {SHARE} of demand rather than all demand."
    )
    assert "serve different amounts" in cautions(comparison._record)[0]


def test_a_penalty_counts_against_the_saving():
    less = Plan(plan(max_travel=4, unserved_penalty=100, currency="EUR"))
    record = geoplan.compare({"all": Plan(plan(currency="EUR")), "less": less})._record
    assert f"depots costs {less.objective - 1521:,.0f} EUR" in comparison_answer(record)


def test_a_plan_that_serves_nobody_can_still_be_saved(tmp_path):
    record = plan([(-5, -5)], goal="coverage", max_travel=1)
    assert wording.answer(record) == "Open 1 depot: no demand is served."
    assert len(pd.read_csv(Plan(record).save(tmp_path) / "unserved.csv")) == 144
    assert "nan" not in str(Plan(record))
