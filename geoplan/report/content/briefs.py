"""Each kind of result in short, as the terminal and notebooks show it."""

from typing import NamedTuple

from geoplan.record import ComparisonRecord, PlanRecord, StressRecord, SweepRecord
from geoplan.report.content import comparison_summary as comparison
from geoplan.report.content import stress_summary as stress
from geoplan.report.content import sweep_summary as sweep
from geoplan.report.content import wording
from geoplan.report.content.cost_tables import breakdown_table, site_tables
from geoplan.report.content.table import Table


class Brief(NamedTuple):
    headline: str
    lines: list[str]
    tables: list[Table]


def of_plan(record: PlanRecord, most_rows: int) -> Brief:
    tables = [*(table.shortened(most_rows) for table in site_tables(record)), breakdown_table(record)]
    lines = [*wording.change_lines(record), " ".join([wording.proof(record), *wording.caveats(record)])]
    return Brief(wording.answer(record), lines, [table for table in tables if table])


def of_sweep(record: SweepRecord) -> Brief:
    lines = [sweep.sweep_proof(record), *wording.caveats(sweep.best_plan(record))]
    change = wording.change_lines(sweep.best_plan(record)) if sweep.is_choice(record) else []
    lines = [*filter(None, [sweep.near_ties(record)]), *change, " ".join(lines)]
    return Brief(sweep.sweep_answer(record), lines, [sweep.sweep_table(record)])


def of_comparison(record: ComparisonRecord, most_rows: int) -> Brief:
    best = record.plans[comparison.challenger(record)]
    lines = [comparison.comparison_basis(record), wording.proof(best), *wording.caveats(best)]
    return Brief(
        comparison.comparison_answer(record),
        [" ".join(lines), *comparison.cautions(record)],
        [comparison.comparison_table(record), comparison.changes_table(record).shortened(most_rows)],
    )


def of_stress(record: StressRecord) -> Brief:
    proof = [stress.stress_proof(record), *wording.caveats(stress.robust_plan(record))]
    return Brief(
        stress.stress_answer(record),
        [
            *wording.decision_lines(stress.stress_decision(record)),
            stress.stress_finding(record),
            " ".join(proof),
        ],
        [stress.scenario_table(record), stress.regret_table(record)],
    )
