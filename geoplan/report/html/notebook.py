"""Small HTML summaries for Jupyter: no scripts, no map, and colours that suit light and dark themes."""

from collections.abc import Iterable, Mapping

from geoplan.record import ComparisonRecord, PlanRecord, SweepRecord
from geoplan.report.content.comparison_summary import (
    cautions,
    changes_table,
    comparison_answer,
    comparison_proof,
    comparison_table,
)
from geoplan.report.content.plan_tables import site_table
from geoplan.report.content.sweep_summary import sweep_answer, sweep_proof, sweep_table
from geoplan.report.content.wording import answer, caveat, proof
from geoplan.report.html.charts import sweep_chart
from geoplan.report.resources import render

_MOST_ROWS = 20


def plan_html(record: PlanRecord) -> str:
    return _card(
        answer(record), [proof(record), caveat(record)], tables=[site_table(record).shortened(_MOST_ROWS)]
    )


def sweep_html(record: SweepRecord) -> str:
    return _card(
        sweep_answer(record), [sweep_proof(record)], chart=sweep_chart(record), tables=[sweep_table(record)]
    )


def comparison_html(record: ComparisonRecord) -> str:
    return _card(
        comparison_answer(record),
        [comparison_proof(record), *cautions(record)],
        tables=[comparison_table(record), changes_table(record).shortened(_MOST_ROWS)],
    )


def facts_html(title: str, facts: Mapping[str, object] | Iterable[tuple[str, object]]) -> str:
    return _card(title, [], facts=list(facts.items() if isinstance(facts, Mapping) else facts))


def _card(headline: str, sentences: list[str], **parts: object) -> str:
    values = {"chart": None, "tables": [], "facts": []} | parts
    return render("notebook.html", headline=headline, sentences=filter(None, sentences), **values)
