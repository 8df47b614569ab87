"""report.html for a plan, a sweep and a comparison."""

from typing import Any

from geoplan.record import ComparisonRecord, PlanRecord, SweepRecord
from geoplan.report.content import comparison_summary, plan_tables, sweep_summary, wording
from geoplan.report.content.numbers import count
from geoplan.report.content.plan_tables import alternatives_finding, alternatives_table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import one_line
from geoplan.report.html.charts import service_chart, sweep_chart
from geoplan.report.maps.page_maps import PageMap, page_map, side_by_side, switching
from geoplan.report.maps.scene import Scene
from geoplan.report.resources import render


def plan_page(scene: Scene) -> str:
    record = scene.record
    plan = _shown(record, page_map(scene))
    return render("plan.html", headline=wording.answer(record), plan=plan, depth=_details(record))


def sweep_page(record: SweepRecord) -> str:
    best = sweep_summary.best_plan(record)
    depots = count(len(best.sites), "depot")
    return render(
        "sweep.html",
        headline=sweep_summary.sweep_answer(record),
        proof=sweep_summary.sweep_proof(record),
        curve=sweep_chart(record),
        table=sweep_summary.sweep_table(record),
        plan_title=f"The {'cheapest plan:' if sweep_summary.is_choice(record) else 'plan with'} {depots}",
        plan=_shown(best, switching(record.plans, sweep_summary.best_k(record))[0])
        | {"settings": plan_tables.settings_facts(sweep_summary.sweep_settings(record))},
        depth=_details(best),
    )


def comparison_page(record: ComparisonRecord) -> str:
    plans = list(comparison_summary.against_today(record).values())
    names = [one_line(name) for name in record.plans]
    return render(
        "comparison.html",
        headline=comparison_summary.comparison_answer(record),
        figures=comparison_summary.comparison_figures(record),
        proof=comparison_summary.comparison_proof(record),
        notes=comparison_summary.cautions(record),
        table=comparison_summary.comparison_table(record),
        changes=comparison_summary.changes_table(record),
        chart=service_chart(record.plans, comparison_summary.common_terms(record)),
        plans=[(names[at], _shown(plans[at], drawn)) for at, drawn in enumerate(side_by_side(plans))],
    )


def _shown(record: PlanRecord, drawn: PageMap) -> dict[str, Any]:
    """What every kind of report says about a plan."""
    caveat = wording.caveat(record)
    return {
        "id": drawn.id,
        "place": one_line(record.settings.get("network") or ""),
        "answer": wording.answer(record),
        "proof": wording.proof(record),
        "caveat": caveat,
        "figures": wording.key_figures(record),
        "map": drawn,
        "badges": drawn.badges,
        "sites": plan_tables.site_table(record),
        "basis": wording.cost_basis(record),
        "unserved": plan_tables.unserved_table(record),
        "warnings": [
            one_line(each) for each in record.warnings if not (caveat and "not checked lots" in each)
        ],
        "settings": plan_tables.settings_facts(record.settings),
    }


def _details(record: PlanRecord) -> dict[str, Any]:
    """What is said only about the plan that a report recommends."""
    return {
        "chart": service_chart({"": record}, Terms.of(record)),
        "service": plan_tables.service_table(record),
        "service_finding": wording.service_finding(record),
        "alternatives_finding": alternatives_finding(record),
        "alternatives": alternatives_table(record),
    }
