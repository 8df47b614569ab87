"""The few figures that stand under a plan's headline."""

from typing import NamedTuple

from geoplan.record import Change, PlanRecord
from geoplan.report.content.change import Today, payback
from geoplan.report.content.numbers import at_most, count, percent
from geoplan.report.content.service import Service
from geoplan.report.content.terms import Terms
from geoplan.report.content.totals import CHANGE, Totals


class KeyFigure(NamedTuple):
    """``unit`` is set small after the value, and ``remark`` beneath it."""

    label: str
    value: str
    remark: str = ""
    unit: str = ""


def cost_figure(label: str, figure: str, terms: Terms, remark: str = "") -> KeyFigure:
    """A currency's sign goes with the amount, and its name with the period."""
    value, _, unit = terms.cost(figure).partition(" ")
    return KeyFigure(label, value, remark, unit)


def key_figures(record: PlanRecord) -> list[KeyFigure]:
    """What the goal counts comes first. Cost is left out unless it is money."""
    terms, service, totals, today = Terms.of(record), Service.of(record), Totals.of(record), Today.of(record)
    demand = f"of {totals.weight(service.demand)} {terms.weight_unit}".strip()
    basis = "of the demand served" if record.unserved_weight > 0 else "weighted by demand"
    remarks = {"weight": demand, "mean": basis, "travel": _bulk(service, terms)}
    if today:
        remarks = {
            "weight": f"today {percent(today.promised_share)}",
            "mean": f"today {terms.travel(today.travel('mean_travel'))}",
            "travel": f"today {terms.travel(today.travel('worst_travel'))}",
        }
    figures = {
        "weight": KeyFigure(terms.reach, percent(service.promised_share), remarks["weight"]),
        "mean": KeyFigure(f"Average {terms.trip}", terms.travel(service.mean), remarks["mean"]),
        "travel": KeyFigure(f"Longest {terms.trip}", terms.travel(service.worst), remarks["travel"]),
    }
    aim = [] if terms.counts == "cost" else [figures.pop("weight" if terms.is_covering else terms.counts)]
    if today and not terms.has_promise and percent(today.promised_share) == percent(service.promised_share):
        # Then the trips say more about the service.
        figures = {name: figures[name] for name in ("mean", "travel", "weight") if name in figures}
    costs = _costs(terms, totals, today) if terms.money else []
    vans = [_vans(record)] if terms.rounds and not today else []
    return [*aim, *costs, *vans, *figures.values()][:5]


def _costs(terms: Terms, totals: Totals, today: Today | None) -> list[KeyFigure]:
    if today is None:
        return [cost_figure("Total cost", totals.cost(totals.total), terms, "estimated" * terms.rounds)]
    share = f"{percent(abs(today.saving) / today.total)} of today's cost" if today.total else ""
    saving = cost_figure(
        "Saving" if today.saving >= 0 else "Extra cost", totals.cost(abs(today.saving)), terms, share
    )
    label = "Running cost" if totals.costs[CHANGE] else "Total cost"
    cost = cost_figure(
        label, totals.cost(totals.running), terms, f"today {terms.price(totals.cost(today.total))}"
    )
    if terms.capture:
        # Winning more demand costs more to serve, and what it earns is not known.
        once = KeyFigure("Paid once", terms.price(totals.cost(today.change.one_off)), "to open and close")
        return [cost, *[once] * bool(today.change.one_off)]
    return [saving, *payback_figure(today.change, terms, totals), cost]


def payback_figure(change: Change, terms: Terms, totals: Totals) -> list[KeyFigure]:
    once = f"on {terms.price(totals.cost(change.one_off))} paid once"
    return [KeyFigure("Payback", payback(change, terms), once)] if change.one_off else []


def _vans(record: PlanRecord) -> KeyFigure:
    how, vans = record.vans.popitem()
    remark = how if record.rounds is None else f"on {count(len(record.rounds), 'round')} a day"
    return KeyFigure("Vans", f"{vans.sum():,.0f}", remark)


def _bulk(service: Service, terms: Terms) -> str:
    if not len(service.trips):
        return ""
    return f"9 in 10 within {at_most(service.trip_covering(0.9), digits=2)} {terms.travel_unit}"
