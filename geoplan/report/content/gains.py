"""Who gains and who loses when one plan replaces another."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoplan.record import ComparisonRecord
from geoplan.report.content.comparison_summary import baseline, common_terms
from geoplan.report.content.numbers import NONE, adding_up, fixed, percent
from geoplan.report.content.table import Column, Table
from geoplan.report.content.text import in_sentence, joined, labels
from geoplan.report.content.totals import Totals
from geoplan.report.content.wording import share_of_demand

# Half a minute, or 250 m: nobody notices less.
NOTICED = {"minutes": 0.5, "km": 0.25}
_MOST_PLACES = 3


class Gains(NamedTuple):
    finding: str
    table: Table


def gains(record: ComparisonRecord, name: str) -> Gains | None:
    """By the depot that serves the demand in the first plan. ``None`` if the two share no demand."""
    moves, terms = record.moves[record.moves["plan"] == name], common_terms(record)
    if not moves["weight"].sum() > 0:
        return None
    first, least = record.plans[baseline(record)], NOTICED[terms.travel_column]
    step, weight = moves["travel"] - moves["travel_before"], moves["weight"]
    was_served, is_served = moves["travel_before"].notna(), moves["travel"].notna()
    kinds = {
        "gains": (step <= -least) | (is_served & ~was_served),
        "loses": (step >= least) | (was_served & ~is_served),
    }
    parts = pd.DataFrame({"weight": weight, **{kind: weight * rows for kind, rows in kinds.items()}})
    for trip, served in (("travel_before", was_served), ("travel", is_served)):
        parts[trip], parts[f"{trip}_weight"] = weight * moves[trip], weight * served
    depot = pd.Index(first.sites["id"].astype(object)).get_indexer(moves["site_before"].astype(object))
    sums = parts.groupby(depot % (len(first.sites) + 1)).sum().query("weight > 0")
    names, totals = [*labels(first.sites), "Not served"], Totals.of(first)
    sums["shown"] = adding_up(sums["weight"], totals.load_decimals)
    places = _nearest_places(moves, first.basemap)
    rows = pd.concat([sums, sums.sum().to_frame().T])

    def column(heading: str, unit: str, cells: list[str], minor: bool = False) -> Column:
        return Column(heading, cells[:-1], unit, cells[-1], minor=minor)

    def trips(heading: str, name: str) -> Column:
        means = rows[name] / rows[f"{name}_weight"].replace(0, math.nan)
        return column(heading, terms.travel_unit, [fixed(mean, terms.travel_decimals) for mean in means])

    def shares(heading: str, kind: str) -> Column:
        return column(heading, "share", [percent(s) if s else NONE for s in rows[kind] / rows["weight"]])

    def told(kind: str, verb: str, way: str) -> str:
        share, both = weight[kinds[kind]].sum() / weight.sum(), kinds[kind] & step.notna()
        if not share:
            return f"No demand {verb}."
        text = f"{share_of_demand(share)} {verb}"
        if weight[both].sum() > 0:
            mean = (weight * step.abs())[both].sum() / weight[both].sum()
            text += f", with a {terms.trip} that is {terms.travel(mean)} {way} on average"
        most = (weight * step.abs())[both].groupby(places[both]).sum().nlargest(_MOST_PLACES).index
        text += f", most of all around {joined([*map(in_sentence, most)])}" * bool(len(most))
        return f"{text[0].upper()}{text[1:]}."

    table = Table(
        [
            Column(
                f"Served in “{in_sentence(baseline(record))}” by",
                [names[row] for row in sums.index],
                total="All demand",
                text=True,
            ),
            column("Demand", terms.weight_unit, [*map(totals.weight, rows["shown"])], minor=True),
            shares("Gains", "gains"),
            shares("Loses", "loses"),
            trips(f"Average {terms.trip} before", "travel_before"),
            trips(f"Average {terms.trip} after", "travel"),
        ],
        note=f"Demand gains or loses if its {terms.trip} changes by {least} {terms.travel_unit} or more, "
        "or if only one of the two plans serves it.",
    )
    return Gains(f"{told('gains', 'gains', 'shorter')} {told('loses', 'loses', 'longer')}", table)


def _nearest_places(moves: pd.DataFrame, basemap: pd.DataFrame | None) -> pd.Series:
    """For each row, the name of the nearest town or district on the map, if it has any."""
    names, xy = pd.Series(None, moves.index, object), moves[["x", "y"]].dropna()
    if basemap is not None and len(places := basemap[basemap.geom_type == "Point"]) > 1 and len(xy):
        scale = np.array([np.cos(np.radians(xy["y"].mean())), 1])
        nearest = KDTree(scale * places.get_coordinates().to_numpy()).query(scale * xy.to_numpy())[1]
        names[xy.index] = places["name"].to_numpy()[nearest]
    return names
