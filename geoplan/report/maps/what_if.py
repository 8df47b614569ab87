"""A plan's what-if, as templates/what_if.html and assets/what-if.js take it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from geoplan.record import COMPONENTS, SITE_COMPONENTS, PlanRecord, WhatIf
from geoplan.report.content.service import Service
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import for_script, labels, one_line
from geoplan.report.content.totals import Totals
from geoplan.report.maps.map_data import packed, place
from geoplan.report.maps.page_maps import PageMap

_LEVELS = 65_535


class Switch(NamedTuple):
    row: int
    id: str
    name: str
    remark: str


class Panel(NamedTuple):
    """``switches`` are by heading, and those of the first ``chosen`` rows are on. ``figures`` are labels."""

    switches: dict[str, list[Switch]]
    chosen: int
    figures: dict[str, tuple[str, str]]
    total: float
    load_unit: str
    has_capacities: bool
    data: Markup


def panel(record: PlanRecord, drawn: PageMap | None) -> Panel | None:
    if (what_if := record.what_if) is None:
        return None
    sites, terms, chosen = what_if.sites, Terms.of(record), len(record.sites)
    scene = drawn.scene if drawn else None
    # The plan's depots are called what the rest of the page calls them.
    names = [*labels(record.sites), *labels(sites)[chosen:]]
    xy = scene.projection.points(sites) if scene else np.full((len(sites), 2), np.nan)
    switches: dict[str, list[Switch]] = {
        "In the plan": [],
        "Today's, closed by the plan": [],
        "Alternatives": [],
    }
    planned, closed, others = switches.values()
    for row, site in enumerate(sites.itertuples()):
        remark, away = "", np.hypot(*(xy[:chosen] - xy[row]).T)
        if row >= chosen and scene and np.isfinite(away).any():
            km = round(np.nanmin(away) * scene.projection.metres / 1000, 1)
            remark = (f"{km:g} km from" if km else "beside") + f" depot {np.nanargmin(away) + 1}"
        heading = planned if row < chosen else closed if site.today else others
        heading.append(Switch(row, one_line(site.id), names[row], remark))
    figures = {
        "total": ("Total cost" if terms.money else f"Total {terms.travel_name}", terms.cost_unit),
        "within": (terms.reach, ""),
        "mean": (f"Average {terms.trip}", terms.travel_unit),
        **({"worst": (f"Longest {terms.trip}", terms.travel_unit)} if "longest" in what_if.offers else {}),
        "count": ("Depots", ""),
    }
    data = _model(record, what_if) | {"names": names, "places": [place(at) for at in xy]}
    if scene and (record.has_catchments or scene.lines.dots):
        area = what_if.drawn["group"].to_numpy()[scene.lines.rows_in(record, scene.projection)]
        lists = _lists(what_if.areas, int(area.max()) + 1)
        data["areas"] = lists | {"of": packed(np.where(scene.lines.telling, area, -1))}
    return Panel(
        {heading: each for heading, each in switches.items() if each},
        chosen,
        figures,
        float(record.costs.sum()),
        terms.weight_unit,
        bool(np.isfinite(sites["capacity"]).any()),
        Markup(for_script(data)),
    )


def _model(record: PlanRecord, what_if: WhatIf) -> dict[str, Any]:
    sites, offers, setting = what_if.sites, what_if.offers, record.settings.get
    terms, totals, service = Terms.of(record), Totals.of(record), Service.of(record, promised=True)
    mean = record.totals()["mean_travel"]
    return {
        "weights": what_if.groups["weight"].tolist(),
        "offers": _lists(offers, len(what_if.groups)),
        "figures": {name: _logarithms(offers[name].to_numpy(float)) for name in offers.columns[2:]},
        "demand": record.served_weight + record.unserved_weight,
        "rate": setting("rate") or 1.0,
        "penalty": setting("unserved_penalty") or 0.0,
        "siteCosts": [
            {"name": each.name, "per": each.per, "values": sites[each.column].tolist()}
            for each in SITE_COMPONENTS
            if each.column in sites
        ],
        "closing": sites["closing_cost"].tolist(),
        "today": sites["today"].tolist(),
        "required": sites["required"].tolist(),
        "capacity": [each if np.isfinite(each) else None for each in sites["capacity"]],
        "k": None if terms.given or record.goal.chooses_k else setting("k"),
        "mostNew": setting("max_new"),
        "share": setting("share") or (1.0 if record.goal.chooses_k else None),
        "mayLeave": terms.is_covering or setting("unserved_penalty") is not None,
        "capture": terms.capture,
        "plan": {
            "costs": record.costs.to_dict(),
            "total": float(record.costs.sum()),
            "loads": record.sites["load"].tolist(),
            "unserved": record.unserved_weight,
            "within": service.promised_share,
            "mean": mean if np.isfinite(mean) else None,
            "worst": record.objective,
            "count": len(record.sites),
        },
        "headings": {each.name: each.heading for each in COMPONENTS},
        "decimals": {
            "cost": totals.cost_decimals,
            "load": totals.load_decimals,
            "trip": terms.travel_decimals,
        },
        "units": {"cost": terms.cost_unit, "weight": terms.weight_unit, "trip": terms.travel_unit},
        "promise": terms.promise if terms.has_promise else None,
    }


def _lists(offers: pd.DataFrame, groups: int) -> dict[str, Any]:
    """How many sites each group has, and those sites."""
    counts = np.bincount(offers["group"], minlength=groups)
    return {"counts": packed(counts), "site": packed(offers["site"].to_numpy(np.int64))}


def _logarithms(values: np.ndarray) -> dict[str, Any]:
    """In 16 bits, to about 0.01%: level 0 is 0, and each level from 1 is ``step`` above the one before."""
    logs = np.log(values[values > 0])
    least, span = (float(logs.min()), float(np.ptp(logs))) if len(logs) else (0.0, 0.0)
    step, levels = (span or 1.0) / (_LEVELS - 1), np.zeros(len(values), np.int64)
    levels[values > 0] = 1 + np.round((logs - least) / step)
    return {"least": least, "step": step, "levels": packed(levels)}
