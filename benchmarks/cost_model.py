"""The whole cost model, scenarios and search areas. Every cost here is invented."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np

import geoplan
from benchmarks.cities import roads_of
from benchmarks.common import Row, print_rows, require, timed
from benchmarks.goals import sample_study
from benchmarks.scale import at_junctions


def with_costs(study: geoplan.Study, depots: int, **others: object) -> geoplan.Study:
    """Seeded rents and handling costs, some depots of today, and a hub at one of the lots."""
    lots, rng = study.candidates[["id", "geometry"]], np.random.default_rng(0)
    lots = lots.assign(rent=rng.uniform(5e4, 1.5e5, len(lots)), handling=rng.uniform(0, 2, len(lots)))
    today = lots["id"].sample(depots, random_state=1).tolist()
    return study.replace(candidates=lots, today=today, **others)


def hub_of(study: geoplan.Study) -> dict:
    return {"supply": study.candidates[["id", "geometry"]].sample(1, random_state=2), "supply_rate": 0.1}


def questions(study: geoplan.Study, weight: float) -> Iterator[Row]:
    # Few candidates cannot keep the tighter promises.
    minutes, wider = (6, 8) if len(study.candidates) > 100 else (7, 11)
    hub, van = hub_of(study), {"van": geoplan.Van(capacity=60, stop_minutes=3, days=300)}
    rents = {"opening_cost": "rent", "handling_cost": "handling"}
    change = rents | {"setup_cost": 2e5, "closing_cost": 1e5, "horizon": 10}
    promise, sized = {"max_travel": minutes, "share": 0.92}, {"capacity": 1.1 * weight / 8}
    there_and_back = {"direction": "round-trip", "promise_direction": "outbound"}
    for name, setup, terms in (
        ("supply, rents and handling, k free", hub, rents),
        ("add one depot to today's 5", hub, {"k": 6, "max_new": 1, **change}),
        ("the cost of change, k free", hub, change),
        ("rounds, k = 8", van, {"k": 8}),
        ("every term, at most 3 new, k free", hub | van, {"max_new": 3, **change}),
        ("a limit on the way out, round trips costed", there_and_back, {"k": 8, "max_travel": 18}),
        (f"92% within {minutes} minutes, k = 8", {}, {"k": 8, **promise}),
        ("the same with supply, rents and handling", hub, {"k": 8, **rents, **promise}),
        (
            f"90% within {wider} minutes with every term",
            hub | van,
            {"k": 8, "max_new": 6, **change, "max_travel": wider, "share": 0.9},
        ),
        ("capacities with supply, rents and handling, k = 8", hub, {"k": 8, **rents, **sized}),
    ):
        gap = 0.01 if {"share", "capacity"} & set(terms) else 0.001
        variant = with_costs(study, 5, **setup)
        plan, seconds = timed(lambda s=variant, t=terms, gap=gap: s.solve(gap=gap, time_limit=30, **t))
        require(np.isclose(plan.costs.sum(), plan.objective), f"the costs of '{name}' miss its objective")
        yield Row(
            f"Sample city: {name}",
            f"{gap:.1%} in 10 s",
            f"{plan.gap:.2%} in {seconds:.1f} s",
            plan.gap <= gap and seconds <= 10,
        )


def futures(study: geoplan.Study) -> Iterator[Row]:
    centre = study.solve(1).sites.to_crs(study.candidates.estimate_utm_crs()).buffer(1500)
    changes = {
        "now": {},
        "growth": {"scale": 1.5},
        "congestion": {"speed_factor": 0.7},
        "slow centre": {"zones": centre.to_frame("geometry").assign(speed_factor=0.3)},
        "by zone": {"weight": None, "scale": 3000},
    }
    plan, one = timed(lambda: study.solve(5))
    studies = {name: study.replace(**change) for name, change in changes.items()}
    result, all_five = timed(lambda: geoplan.stress(studies, k=5))
    gap = max(result.robust.gap, *(each.gap for each in result.plans.values()))
    yield Row(
        "Sample city: five scenarios, k = 5",
        "0.1% in 15 times one solve",
        f"{gap:.2%} in {all_five / one:.1f} times ({all_five:.1f} s)",
        gap <= 0.001 and all_five <= 15 * one,
    )
    seconds = timed(plan.search_areas)[1]
    yield Row("Sample city: the search areas of 5 depots", "3 s", f"{seconds:.1f} s", seconds <= 3)


def against_the_plain_question(city: str, sites: int, k: int, gap: float) -> Iterator[Row]:
    plain = geoplan.Study(roads_of(city), "all", at_junctions(city, sites))
    van = geoplan.Van(capacity=60, stop_minutes=3, days=10)
    whole = with_costs(plain, k, van=van, **hub_of(plain) | {"supply_rate": 0.005})
    handling = 0.1 * whole.candidates["handling"].to_numpy()
    first, before = timed(lambda: plain.solve(k, gap=gap))
    second, after = timed(lambda: whole.solve(k, gap=gap, max_new=k // 2, handling_cost=handling))
    yield Row(
        f"{city} × {sites:,} sites, k = {k}: supply, handling, rounds and max_new",
        f"{gap:.1%} in twice the plain question's time",
        f"{second.gap:.2%} in {after:.1f} s, against {first.gap:.2%} in {before:.1f} s",
        second.gap <= gap and after <= 2 * before,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ("questions", "futures", "new-york")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="run these parts alone")
    parser.add_argument("--smoke", action="store_true", help="tiny cases, which only wrong results fail")
    options = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    study, weight = sample_study(60 if options.smoke else 500)
    if not options.smoke:
        # Compiles the kernels, or loads them, before any clock starts.
        list(questions(sample_study(60)[0], weight))
    city = ("Monaco", 100, 4, 0.002) if options.smoke else ("New York", 2000, 20, 0.002)
    rows = questions(study, weight), futures(study), against_the_plain_question(*city)
    print_rows((row for name in options.only for row in rows[parts.index(name)]), smoke=options.smoke)


if __name__ == "__main__":
    main()
