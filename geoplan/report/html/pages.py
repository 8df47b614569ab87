"""report.html for a plan, a sweep and a comparison."""

from typing import Any

import numpy as np
from markupsafe import Markup

from geoplan._util.arrays import Floats
from geoplan.record import ComparisonRecord, PlanRecord, SweepRecord
from geoplan.report.content import comparison_summary, plan_tables, sweep_summary, wording
from geoplan.report.content.numbers import count
from geoplan.report.content.plan_tables import alternatives_finding, alternatives_table
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import for_script, one_line
from geoplan.report.html.charts import service_chart, sweep_chart
from geoplan.report.maps.colours import text_on
from geoplan.report.maps.map_data import map_data
from geoplan.report.maps.scene import Scene, scene_of
from geoplan.report.maps.static_map import static_map
from geoplan.report.resources import render


def plan_page(scene: Scene) -> str:
    record = scene.record
    return render("plan.html", headline=wording.answer(record), plan=_shown(scene), depth=_details(record))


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
        plan=_shown(scene_of(best))
        | {"settings": plan_tables.settings_facts(sweep_summary.sweep_settings(record))},
        depth=_details(best),
    )


def comparison_page(record: ComparisonRecord) -> str:
    first, *others = comparison_summary.against_today(record).values()
    scenes = [scene_of(first)]
    scenes += [scene_of(plan, like=scenes[0]) for plan in others]
    corners = np.concatenate([scene.view for scene in scenes])
    view = np.array([corners.min(axis=0), corners.max(axis=0)])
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
        plans=[(names[at], _shown(scene, view) | {"id": f"map-{at + 1}"}) for at, scene in enumerate(scenes)],
    )


def _shown(scene: Scene, view: Floats | None = None) -> dict[str, Any]:
    """What every kind of report says about a plan."""
    record = scene.record
    caveat, existing = wording.caveat(record), record.sites["status"] == "existing"
    return {
        "id": "map",
        "place": one_line(record.settings.get("network") or ""),
        "answer": wording.answer(record),
        "proof": wording.proof(record),
        "caveat": caveat,
        "figures": wording.key_figures(record),
        "map": Markup(for_script(map_data(scene, view))),
        "static": static_map(scene),
        "badges": list(zip(scene.colours, existing, map(text_on, scene.colours), strict=True)),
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
