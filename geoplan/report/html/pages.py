"""report.html for a plan, a sweep, a comparison and a stress test."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from geoplan.record import ComparisonRecord, PlanRecord, StressRecord, SweepRecord
from geoplan.report.content import comparison_summary as comparison
from geoplan.report.content import plan_tables, wording
from geoplan.report.content import stress_summary as stress
from geoplan.report.content import sweep_summary as sweep
from geoplan.report.content.assumptions import SEARCH_AREAS, closing, cost_basis
from geoplan.report.content.change import decision
from geoplan.report.content.cost_tables import breakdown_table, site_tables
from geoplan.report.content.gains import gains
from geoplan.report.content.key_figures import key_figures
from geoplan.report.content.plain_words import place, plain_warning
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import one_line
from geoplan.report.html import charts
from geoplan.report.maps.page_maps import Badge, PageMap, robust_map, side_by_side, switching
from geoplan.report.maps.scene import can_map
from geoplan.report.maps.what_if import panel
from geoplan.report.resources import render


def plan_page(record: PlanRecord, drawn: PageMap | None) -> str:
    return render(
        "plan.html",
        **_header(record, wording.answer(record), wording.proof(record)),
        plan=_plan(record, drawn),
        panel=panel(record, drawn),
        depth=_depth(record),
        closing=closing({"": record}),
    )


def map_page(drawn: PageMap) -> str:
    return render("map_alone.html", map=drawn)


def sweep_page(record: SweepRecord) -> str:
    best, shown = sweep.best_plan(record), sweep.best_k(record)
    drawn, badges = (
        switching(record.plans, shown) if can_map(best) else (None, dict.fromkeys(record.plans, ()))
    )
    plans = {k: _plan(record.plans[k], drawn, badges[k]) for k in sorted(badges)}
    return render(
        "sweep.html",
        **_header(best, sweep.sweep_answer(record), sweep.sweep_proof(record)),
        curve=charts.sweep_chart(record),
        table=sweep.sweep_table(record, plain=True),
        plans=plans,
        shown=shown,
        near_ties=sweep.near_ties(record),
        is_choice=sweep.is_choice(record),
        panel=panel(best, drawn),
        depth=_depth(best),
        closing=closing({"": best}),
    )


def comparison_page(record: ComparisonRecord) -> str:
    plans, best = comparison.against_today(record), comparison.challenger(record)
    terms, totals = comparison.common_terms(record), comparison.rounded_totals(record)
    maps, gain_maps = side_by_side(plans) if all(map(can_map, plans.values())) else ([], {})
    shown = {name: _plan(plan, drawn) for (name, plan), drawn in zip_longest(plans.items(), maps)}
    return render(
        "comparison.html",
        **_header(plans[best], comparison.comparison_answer(record), wording.proof(plans[best])),
        basis=comparison.comparison_basis(record),
        cautions=[plain_warning(each, plans[best]) for each in comparison.cautions(record)],
        decision=comparison.comparison_decision(record, best),
        figures=comparison.comparison_figures(record),
        best=shown[best],
        plans=[(one_line(name), plan) for name, plan in shown.items()],
        bars=charts.compared_costs({name: each.costs for name, each in totals.items()}, terms, totals[best]),
        table=comparison.comparison_table(record),
        changes=comparison.changes_table(record) if len(plans) > 2 else None,
        gains=[
            (one_line(name), found, gain_maps.get(name))
            for name in list(plans)[1:]
            if (found := gains(record, name))
        ],
        panel=panel([*plans.values()][-1], maps[-1] if maps else None),
        chart=charts.service_chart(plans, terms),
        closing=closing(plans),
    )


def stress_page(record: StressRecord) -> str:
    robust = stress.robust_plan(record)
    drawn = robust_map(record) if can_map(robust) else None
    return render(
        "stress.html",
        **_header(robust, stress.stress_answer(record), stress.stress_proof(record)),
        decision=stress.stress_decision(record),
        finding=stress.stress_finding(record),
        figures=stress.stress_figures(record),
        bars=charts.regret_bars(record) if record.regret.iloc[-1].any() else None,
        depth=_costs(robust),
        plan=_plan(robust, drawn),
        panel=panel(robust, drawn),
        scenario=one_line(next(iter(record.robust_plans))),
        scenarios=stress.scenario_table(record),
        choices=stress.choices_table(record),
        regrets=stress.regret_table(record),
        closing=closing({**record.plans, **record.robust_plans}),
    )


def _header(record: PlanRecord, headline: str, proof: str) -> dict[str, Any]:
    return {"headline": headline, "proof": proof, "place": place(record), "caveats": wording.caveats(record)}


def _plan(record: PlanRecord, drawn: PageMap | None, badges: Sequence[Badge] | None = None) -> dict[str, Any]:
    """What every kind of report says about a plan."""
    return {
        "map": drawn,
        "badges": badges or (drawn.badges if drawn else ()),
        "decision": decision(record),
        "figures": key_figures(record),
        "sites": site_tables(record),
        "basis": cost_basis(record),
    }


def _costs(record: PlanRecord) -> dict[str, Any]:
    return {"bars": charts.cost_bars(record), "breakdown": breakdown_table(record) if record.change else None}


def _depth(record: PlanRecord) -> dict[str, Any]:
    """What is said only about the plan that a report recommends."""
    alternatives = plan_tables.alternatives_table(record)
    return {
        **_costs(record),
        "chart": charts.service_chart({"": record}, Terms.of(record)),
        "service": plan_tables.service_table(record),
        "service_finding": wording.service_finding(record),
        "alternatives": alternatives,
        "alternatives_finding": alternatives and plan_tables.alternatives_finding(record),
        "search_areas": plan_tables.search_areas_table(record),
        "search_basis": SEARCH_AREAS,
    }
