"""A plan against today's depots: what to keep, open and close, the saving, and the payback time."""

import geopandas as gpd
import numpy as np

from geoplan._util.arrays import Mask
from geoplan._util.checks import ROUNDING
from geoplan._util.json_values import plain
from geoplan.engine.answer import Answer
from geoplan.planning.question import Question
from geoplan.record import Change, PlanRecord


def _is_open(question: Question, answer: Answer) -> Mask:
    return np.isin(np.arange(len(question.setup)), answer.sites)


def closed_sites(question: Question, answer: Answer) -> gpd.GeoDataFrame:
    travel = question.travel
    if not travel.today.any():
        return None
    closed = travel.today & ~_is_open(question, answer)
    rows = travel.candidates.loc[closed, ["id", "name", "geometry"]].reset_index(drop=True)
    rows.insert(2, "change_cost", question.closing[closed] / (question.horizon or 1.0))
    return rows


def change_from(today: PlanRecord, plan: PlanRecord, question: Question, answer: Answer) -> Change:
    ids, existing, is_open = (
        question.travel.candidates["id"],
        question.travel.today,
        _is_open(question, answer),
    )
    before, after = (float(record.costs.drop("change").sum()) for record in (today, plan))
    saving = before - after if abs(before - after) > ROUNDING * before else 0.0
    one_off = float(question.setup[is_open].sum() + question.closing[~is_open].sum())
    totals = today.totals()
    return Change(
        keep=ids[existing & is_open].tolist(),
        open=ids[~existing & is_open].tolist(),
        close=ids[existing & ~is_open].tolist(),
        saving=saving,
        one_off=one_off,
        payback=one_off / saving if saving > 0 else None,
        today=plain(
            {
                "costs": today.costs.to_dict(),
                "served_weight": today.served_weight,
                "within_weight": today.within_weight,
                **{name: totals[name] for name in ("mean_travel", "worst_travel")},
            }
        ),
    )
