"""Hard questions on large cities, and the time limit. Times include snapping and shortest paths."""

import argparse
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.optimize import linprog

import geoplan
from benchmarks.cities import file_of, roads_of
from benchmarks.common import Row, peak_gigabytes, print_rows, require, timed
from benchmarks.scale import at_junctions
from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.pmedian.bounding import ColumnGeneration
from geoplan.engine.pmedian.descent import descend, first_incumbent
from geoplan.engine.pmedian.search import for_search
from geoplan.engine.pmedian.seeding import Seeder, first_multipliers
from geoplan.engine.problem import Problem

_MOST_CUTS = 40
OTHER_GOALS = (
    {"k": 20, "goal": "minimax"},
    {"k": 20, "goal": "coverage", "max_travel": 30},
    {"goal": "fewest", "max_travel": 40, "share": 0.9},
)

Part = Callable[[], Iterator[Row]]


def study_of(city: str, sites: int | None = None, direction: str = "outbound") -> geoplan.Study:
    """Every junction is demand. ``sites`` are drawn from the junctions; ``None`` takes them all."""
    candidates = "all" if sites is None else at_junctions(city, sites)
    return geoplan.Study(roads_of(city), "all", candidates, direction=direction)


def _solved(
    city: str, sites: int | None, direction: str, **question: float | str
) -> tuple[geoplan.Plan, float]:
    roads_of(city)
    return timed(lambda: study_of(city, sites, direction).solve(**question))


def _name(city: str, sites: int | None) -> str:
    return f"{city}, every node × {'every node' if sites is None else f'{sites:,} sites'}"


def _spelt(question: dict) -> str:
    return f"`{', '.join(f'{name}={value!r}' for name, value in question.items())}`"


def round_trips(city: str, sites: int | None, gap: float, times: float) -> Iterator[Row]:
    (_, one_way), (plan, both) = (
        _solved(city, sites, way, k=10, gap=gap) for way in ("outbound", "round-trip")
    )
    yield Row(
        f"Round trips, {_name(city, sites)}, k = 10",
        f"{gap:.1%} in {times:g} times the one-way time",
        f"{plan.gap:.3%} in {both / one_way:.1f} times ({both:.1f} s)",
        plan.gap <= gap and both <= times * one_way,
    )


def every_node(city: str, k: int, gap: float, seconds: float, seeds: int = 1) -> Iterator[Row]:
    for seed in range(seeds):
        plan, taken = _solved(city, None, "outbound", k=k, gap=gap, time_limit=seconds, seed=seed)
        yield Row(
            f"{_name(city, None)}, k = {k}" + f", seed {seed}" * (seeds > 1),
            f"{gap:.1%} in {seconds:g} s, 8 GB",
            f"{plan.gap:.2%} in {taken:.0f} s, {peak_gigabytes():.1f} GB",
            plan.gap <= gap and taken <= seconds and peak_gigabytes() <= 8,
        )


def other_goal(city: str, sites: int, **question: float | str) -> Iterator[Row]:
    plan, seconds = _solved(city, sites, "outbound", gap=0.01, time_limit=118, **question)
    counts = question.get("goal") == "fewest"
    proven = f"{plan.objective:g} sites, at least {plan.lower_bound:g}," if counts else f"{plan.gap:.2%}"
    yield Row(
        f"{_name(city, sites)}: {_spelt(question)}",
        f"{'within one site' if counts else '1%'} in 120 s",
        f"{proven} in {seconds:.0f} s",
        (plan.objective - plan.lower_bound <= 1 if counts else plan.gap <= 0.01) and seconds <= 120,
    )


def _fractional_cost(study: geoplan.Study, served: np.ndarray, k: int) -> float:
    """The cost of a feasible point of the LP relaxation, which no multipliers can prove more than."""
    costs, weights = study._travel.costs(), study._travel.weights * served
    none, free = np.zeros(costs.shape[1], bool), np.zeros(costs.shape[1])
    costs = for_search(costs, costs.shape[1], k, Control())
    problem = Problem(costs, weights, k, free, np.full(len(weights), np.inf), none, none)
    seeder = Seeder(problem, np.random.default_rng(0))
    incumbent = first_incumbent(seeder, Control(), None)
    restricted = descend(incumbent, seeder)
    master = ColumnGeneration(incumbent, seeder, restricted, first_multipliers(incumbent, restricted))
    for round_number in range(12):
        if round_number:
            master.renew(every_site=False)
        master.maximise(0.0, thorough=round_number >= 10)
        master.price()
    trips = costs.dense(indices(np.flatnonzero(master.usage)))[weights > 0]
    return _least_fractional_cost(np.minimum(trips, costs.longest()), weights[weights > 0], k)


def _least_fractional_cost(trips: np.ndarray, weights: np.ndarray, k: int) -> float:
    """Benders cuts, one for the clients of each site. Each client fills its unit from the nearest sites."""
    count, order = trips.shape[1], trips.argsort(axis=1)
    ranked, of_site = np.take_along_axis(trips, order, axis=1), np.eye(count)[order[:, 0]].T * weights
    share, best, cuts, sides = np.full(count, k / count), np.inf, [], []
    for _ in range(_MOST_CUTS):
        last = (share[order].cumsum(axis=1) < 1 - 1e-9).sum(axis=1)
        farthest = ranked[np.arange(len(last)), last]
        slope, level = of_site @ np.maximum(farthest[:, None] - trips, 0.0), of_site @ farthest
        best = min(best, float((level - slope @ share).sum()))
        cuts.append(-np.c_[slope, np.eye(count)])
        sides.append(-level)
        is_share = np.repeat([1.0, 0.0], count)
        bounds = [(0, 1)] * count + [(0, None)] * count
        found = linprog(1 - is_share, np.vstack(cuts), np.concatenate(sides), [is_share], [k], bounds)
        share = found.x[:count]
        if found.fun >= best * (1 - 1e-6):
            break
    return best


def street_grid(city: str, k: int, *, delays: bool) -> Iterator[Row]:
    roads = geoplan.load_network(file_of(city), delays=delays)
    plan, seconds = timed(lambda: geoplan.Study(roads, "all", "all").solve(k, time_limit=60))
    measured, allowed = f"{plan.gap:.3%} in {seconds:.0f} s", 0.001
    if plan.gap > allowed:
        study = geoplan.Study(roads, "all", "all")
        fractional = _fractional_cost(
            study, study._travel.demand["id"].isin(plan.assignments["id"]).to_numpy(), k
        )
        allowed = 1 - fractional / plan.objective + 0.0002
        measured += f"; a fractional plan is {1 - fractional / plan.objective:.3%} cheaper"
    yield Row(
        f"{_name(city, None)}, k = {k}, {'with delays' if delays else 'free flow'}",
        "0.1% in 60 s, or within 0.02% of what the LP relaxation allows",
        measured,
        plan.gap <= allowed and seconds <= 60,
    )


def time_limits(city: str, sites: int | None, direction: str, limit: float) -> Iterator[Row]:
    """Each call has a new study, so that none finds the hierarchy built."""
    work = f"{_name(city, sites)}, {direction}"
    study = study_of(city, sites, direction)
    plan, seconds = timed(partial(study.solve, 20, gap=0, time_limit=limit))
    costs, weights = study._travel.costs(), study._travel.weights
    closest = costs.nearly_nearest(indices(range(costs.shape[1])))[1]
    trivial = float(weights @ np.nan_to_num(closest, posinf=0.0))
    allowed = limit + max(1.0, 0.1 * limit)
    yield Row(
        f"{work}: `solve(20, gap=0, time_limit={limit:g})`",
        f"{allowed:g} s, and more than the trivial bound",
        f"{seconds:.1f} s, {plan.gap:.1%} against {1 - trivial / plan.objective:.1%}",
        seconds <= allowed and plan.lower_bound > trivial,
    )
    study = study_of(city, sites, direction)
    seconds = timed(partial(study.sweep, range(5, 25), gap=0, time_limit=limit))[1]
    yield Row(f"{work}: a sweep in {limit:g} s", f"{allowed:g} s", f"{seconds:.1f} s", seconds <= allowed)
    for question in OTHER_GOALS:
        study = study_of(city, sites, direction)
        seconds = timed(partial(study.solve, gap=0, time_limit=limit, **question))[1]
        yield Row(f"{work}: {_spelt(question)}", f"{allowed:g} s", f"{seconds:.1f} s", seconds <= allowed)


def seconds_after_interrupt(work: Callable[[], object], moment: float) -> float:
    """How long ``work`` goes on after a Ctrl-C that comes ``moment`` seconds into it."""
    # A shell's background job starts with the signal ignored, and the work would then never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(moment, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        return timed(work)[1] - moment
    finally:
        timer.cancel()


def interrupts(city: str, direction: str, moments: tuple[float, ...]) -> Iterator[Row]:
    delays = [
        seconds_after_interrupt(partial(study_of(city, None, direction).solve, 20, gap=0), moment)
        for moment in moments
    ]
    yield Row(
        f"{_name(city, None)}, {direction}: Ctrl-C after {', '.join(f'{it:g}' for it in moments)} s",
        "ends within 2 s",
        f"at most {max(delays):.1f} s",
        max(delays) <= 2,
    )


def sweeps_against_searches(city: str, direction: str, k: int) -> Iterator[Row]:
    """The searches price a sample of the sites, and their time is scaled up."""
    travel, rng = study_of(city, None, direction)._travel, np.random.default_rng(0)
    plain, weights = travel.costs(), travel.weights
    sites = indices(rng.permutation(plain.shape[1]))
    radii = plain.nearest(sites[:k])[1]
    radii, sample = np.minimum(radii, 2 * np.median(radii)), sites[: 100 * k]
    swept, building = timed(lambda: plain.preprocessed(np.inf, Control()))
    saving, sweeping = timed(lambda: swept.savings(sites, radii, weights, Control()))
    expected, searching = timed(lambda: plain.savings(sample, radii, weights, Control()))
    require(np.allclose(saving[: len(sample)], expected, rtol=1e-12), "sweeps and searches price differently")
    searching *= len(sites) / len(sample)
    yield Row(
        f"Pricing every site, {_name(city, None)}, {direction}, k = {k}",
        "sweeps beat searches",
        f"{sweeping:.1f} s against {searching:.0f} s, after {building:.1f} s of contraction",
        building + sweeping < searching,
    )


_on_new_york = partial(other_goal, "New York", 2000)
PARTS: dict[str, list[Part]] = {
    "round-trips": [partial(round_trips, "Porto", None, 0.002, 4)],
    "round-trips-1000": [partial(round_trips, "Porto", 1000, 0.001, 2.5)],
    "new-york-20": [partial(every_node, "New York", 20, 0.005, 120, seeds=3)],
    "new-york-8": [partial(every_node, "New York", 8, 0.01, 180)],
    "new-york-100": [partial(every_node, "New York", 100, 0.003, 60)],
    "coverage": [partial(_on_new_york, k=20, goal="coverage", max_travel=limit) for limit in (15, 20, 25)],
    "fewest": [partial(_on_new_york, goal="fewest", max_travel=30, share=share) for share in (1, 0.9)],
    "minimax": [partial(_on_new_york, k=20, goal="minimax")],
    "share": [partial(_on_new_york, k=20, max_travel=m, share=s) for m, s in ((30, 0.95), (25, 0.89))],
    "columbus": [partial(street_grid, "Columbus", k, delays=on) for on in (True, False) for k in (10, 20)],
    "time-limit": [
        partial(time_limits, "Porto", None, "round-trip", 10),
        partial(time_limits, "New York", None, "outbound", 10),
        partial(time_limits, "New York", 2000, "round-trip", 10),
    ],
    "interrupt": [
        partial(interrupts, "Porto", "round-trip", (1, 3, 6)),
        partial(interrupts, "New York", "outbound", (2, 6, 15)),
    ],
    "hierarchy": [
        partial(sweeps_against_searches, "Porto", "round-trip", 10),
        partial(sweeps_against_searches, "New York", "outbound", 20),
    ],
}

SMOKE: list[Part] = [
    partial(round_trips, "Sample city", 200, 0.01, 4),
    partial(time_limits, "Sample city", 200, "inbound", 0.5),
    partial(sweeps_against_searches, "Sample city", "outbound", 10),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="run these parts alone")
    parser.add_argument("--smoke", action="store_true", help="tiny cases, which only wrong results fail")
    options = parser.parse_args()
    warnings.simplefilter("ignore", geoplan.GeoplanWarning)
    if not options.smoke:
        # Compiles the kernels, or loads them, before any clock starts.
        geoplan.solve_matrix(np.random.default_rng(0).random((40, 25)), k=4, gap=0)
        study_of("Sample city", None, "round-trip").solve(50)
    parts = SMOKE if options.smoke else [part for name in options.only for part in PARTS[name]]
    print_rows((row for part in parts for row in part()), smoke=options.smoke)


if __name__ == "__main__":
    main()
