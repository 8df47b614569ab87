"""Small HTML summaries for Jupyter: no scripts, no map, and colours that suit light and dark themes."""

from collections.abc import Iterable, Mapping

from geoplan.record import ComparisonRecord, PlanRecord, StressRecord, SweepRecord
from geoplan.report.content import briefs
from geoplan.report.html.charts import Chart, sweep_chart
from geoplan.report.resources import render

_MOST_ROWS = 20


def plan_html(record: PlanRecord) -> str:
    return _card(briefs.of_plan(record, _MOST_ROWS))


def sweep_html(record: SweepRecord) -> str:
    return _card(briefs.of_sweep(record), chart=sweep_chart(record))


def comparison_html(record: ComparisonRecord) -> str:
    return _card(briefs.of_comparison(record, _MOST_ROWS))


def stress_html(record: StressRecord) -> str:
    return _card(briefs.of_stress(record))


def facts_html(title: str, facts: Mapping[str, object] | Iterable[tuple[str, object]]) -> str:
    return _card(
        briefs.Brief(title, [], []), facts=list(facts.items() if isinstance(facts, Mapping) else facts)
    )


def _card(brief: briefs.Brief, chart: Chart | None = None, facts: object = ()) -> str:
    return render("notebook.html", brief=brief, chart=chart, facts=facts)
