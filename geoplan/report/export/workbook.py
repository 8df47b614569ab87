"""What the workbooks hold."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from geoplan.record import COMPONENTS, ComparisonRecord, PlanRecord, StressRecord, SweepRecord
from geoplan.report.content import briefs
from geoplan.report.content.assumptions import SEARCH_AREAS, cost_basis
from geoplan.report.content.comparison_summary import cautions, comparison_answer, comparison_basis
from geoplan.report.content.plan_tables import settings_facts
from geoplan.report.content.service import Service
from geoplan.report.content.stress_summary import robust_plan
from geoplan.report.content.sweep_summary import best_plan, sweep_answer, sweep_proof, sweep_settings
from geoplan.report.content.terms import Terms
from geoplan.report.content.totals import total_cost
from geoplan.report.content.wording import answer, caveats, proof
from geoplan.report.export.plain_columns import plain_columns
from geoplan.report.export.xlsx import Sheet, write_sheets

_FORMATS = {
    **dict.fromkeys(("utilisation", "share", "served_share", "saving_share", "probability"), "0.0%"),
    **dict.fromkeys(("longitude", "latitude"), "0.000000"),
    **dict.fromkeys(("km", "minutes", "mean_travel", "worst_travel", "mean_travel_change"), "#,##0.00"),
    "gap": "0.0000%",
    "snap_m": "#,##0",
}

Line = tuple[str, object, str]


def write_plan_workbook(record: PlanRecord, tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """``tables`` are those of the CSV files, as plain columns."""
    terms, service, sites = Terms.of(record), Service.of(record, promised=True), tables["sites"]
    limits = service.thresholds()
    within = {
        f"within_{terms.travel_column}": limits,
        "weight": service.weight_within(limits),
        "share": service.share_within(limits),
    }
    sheets = [
        _summary(_plan_lines(record), record.warnings, record.settings),
        Sheet("Sites", sites, _FORMATS),
        Sheet("Assignments", tables["assignments"], _FORMATS),
        Sheet("Service", pd.DataFrame(within), _FORMATS),
        Sheet("Alternatives", plain_columns(record.alternatives)),
        Sheet("Unserved", tables["unserved"], _FORMATS),
        *(
            Sheet(name.capitalize(), tables[name], _FORMATS)
            for name in ("changes", "rounds")
            if name in tables
        ),
    ]
    write_sheets(sheets, path)


def write_sweep_workbook(record: SweepRecord, table: pd.DataFrame, sites: pd.DataFrame, path: Path) -> None:
    best = best_plan(record)
    lines: list[Line] = [("Answer", sweep_answer(record), ""), ("Proof", sweep_proof(record), "")]
    summary = _summary([*lines, ("Costs", cost_basis(best), "")], best.warnings, sweep_settings(record))
    write_sheets([summary, Sheet("Sweep", table, _FORMATS), Sheet("Sites", sites, _FORMATS)], path)


def write_comparison_workbook(
    record: ComparisonRecord, table: pd.DataFrame, sites: pd.DataFrame, path: Path
) -> None:
    lines: list[Line] = [("Answer", f"{comparison_answer(record)} {comparison_basis(record)}", "")]
    lines += [(name, f"{answer(plan)} {proof(plan)}", "") for name, plan in record.plans.items()]
    write_sheets(
        [
            _summary(lines, cautions(record), {}),
            Sheet("Comparison", table, _FORMATS),
            Sheet("Sites", sites, _FORMATS),
        ],
        path,
    )


def write_stress_workbook(record: StressRecord, table: pd.DataFrame, sites: pd.DataFrame, path: Path) -> None:
    brief, plan = briefs.of_stress(record), robust_plan(record)
    unit = Terms.of(plan).objective_unit
    lines: list[Line] = [("Answer", brief.headline, ""), *(("", line, "") for line in brief.lines)]
    lines += [("Expected objective", record.objective, unit), ("Lower bound", record.lower_bound, unit)]
    warnings = dict.fromkeys(warning for each in record.plans.values() for warning in each.warnings)
    summary = _summary(lines, warnings, plan.settings)
    write_sheets([summary, Sheet("Stress", table, _FORMATS), Sheet("Sites", sites, _FORMATS)], path)


def _plan_lines(record: PlanRecord) -> list[Line]:
    terms, service = Terms.of(record), Service.of(record)
    return [
        ("Answer", answer(record), ""),
        ("Proof", " ".join([proof(record), *caveats(record)]), ""),
        *((each.heading, float(record.costs[each.name]), terms.cost_unit) for each in COMPONENTS),
        ("Total cost", total_cost(record), terms.cost_unit),
        ("Costs", cost_basis(record), ""),
        *_optional_lines(record, terms),
        (f"Average {terms.trip}", service.mean, terms.travel_unit),
        (f"Longest {terms.trip}", service.worst, terms.travel_unit),
        ("Demand served", float(record.served_weight), terms.weight_unit),
        ("Demand unserved", float(record.unserved_weight), terms.weight_unit),
        ("Objective", float(record.objective), terms.objective_unit),
        ("Lower bound", float(record.lower_bound), terms.objective_unit),
    ]


def _optional_lines(record: PlanRecord, terms: Terms) -> Iterator[Line]:
    if record.rounds is not None:
        yield "Transport cost, routed", record.routed_cost, terms.cost_unit
    if change := record.change:
        yield "Total cost today", float(sum(change.today["costs"].values())), terms.cost_unit
        yield "Saving in running costs", float(change.saving), terms.cost_unit
        yield "One-off cost", float(change.one_off), terms.currency
        yield (
            "Payback",
            "never" if change.payback is None else float(change.payback),
            terms.periods("").strip(),
        )
    weights = {
        "Demand within the promise": record.within_weight,
        "Demand that depends on a ferry": record.ferry_weight or None,
        "Demand won today": record.won_today,
    }
    yield from ((item, float(each), terms.weight_unit) for item, each in weights.items() if each is not None)
    if record.search_areas is not None:
        yield "Search areas", SEARCH_AREAS, ""


def _summary(lines: list[Line], warnings: Iterable[str], settings: Mapping[str, Any]) -> Sheet:
    lines = [*lines, *(("Warning", warning, "") for warning in warnings)]
    lines += [(name, text, "setting") for name, text in settings_facts(settings)]
    table = pd.DataFrame(lines, columns=["item", "value", "unit"], dtype=object)
    return Sheet("Summary", table, {"value": "#,##0.00"}, prose=True)
