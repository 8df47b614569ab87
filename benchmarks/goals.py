"""Each goal: against spopt on San Francisco, and timed on the sample city."""

import argparse
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geoplan
from benchmarks.common import DATA, print_table, timed

# The question put to each of spopt's models, and its answer, which the tests also hold geoplan to.
SAN_FRANCISCO = {
    "PMedian": ({"k": 4}, 2_848_268_129.7145),
    "PMedian with capacities": ({"k": 4, "capacity": 250_000}, 3_049_574_528.4448),
    "MCLP": ({"k": 4, "goal": "coverage", "max_travel": 5000}, 79_866.0),
    "LSCP": ({"goal": "fewest", "max_travel": 5000}, 8.0),
    "PCenter": ({"k": 4, "goal": "minimax"}, 7_403.063810850),
}

CITY_QUESTIONS = [
    {"k": 10, "max_travel": 16},
    {"k": 10, "max_travel": 6, "unserved_penalty": 20},
    {"k": 10, "goal": "coverage", "max_travel": 5},
    {"k": 10, "goal": "coverage", "max_travel": 8},
    {"goal": "fewest", "max_travel": 16},
    {"goal": "fewest", "max_travel": 5, "share": 0.9},
    {"k": 10, "goal": "minimax"},
]


def read_san_francisco(data: Path) -> tuple[pd.DataFrame, np.ndarray]:
    rows = pd.read_csv(data / "demand" / "san_francisco_distances.csv", dtype={"DestinationName": str})
    cost = rows.pivot(index="DestinationName", columns="name", values="distance")
    return cost, rows.groupby("DestinationName")["demand"].first()[cost.index].to_numpy(float)


def sample_study(candidates: int) -> tuple[geoplan.Study, float]:
    """The sample city with a seeded draw of its automatic candidates, and its demand."""
    city = geoplan.sample_city()
    roads = geoplan.load_network(city.network)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", geoplan.GeoplanWarning)
        lots = geoplan.Study(roads, city.demand, weight="population").candidates[["id", "geometry"]]
        study = geoplan.Study(
            roads, city.demand, lots.sample(candidates, random_state=0), weight="population"
        )
    return study, study.solve(k=1).served_weight


def spopt_objective(model: str, cost: np.ndarray, weights: np.ndarray, terms: dict) -> float:
    import pulp
    from spopt import locate

    arguments = {"weights": weights} if model.startswith(("PMedian", "MCLP")) else {}
    names = {"k": "p_facilities", "max_travel": "service_radius"}
    arguments |= {names[name]: value for name, value in terms.items() if name in names}
    if "capacity" in terms:
        arguments["facility_capacities"] = np.full(cost.shape[1], terms["capacity"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        built = getattr(locate, model.split()[0]).from_cost_matrix(cost, **arguments)
        value = built.solve(pulp.HiGHS(msg=False, gapRel=0), results=False).problem.objective.value()
    # MCLP counts the weight that is covered, and geoplan the weight that is not.
    return weights.sum() - value if model == "MCLP" else value


def against_spopt(models: list[str], faults: list[str]):
    cost, weights = read_san_francisco(DATA)
    for model in models:
        terms, recorded = SAN_FRANCISCO[model]
        geoplan.solve_matrix(cost, weights=weights, gap=0, **terms)  # compiles the kernels
        ours, seconds = timed(lambda terms=terms: geoplan.solve_matrix(cost, weights=weights, gap=0, **terms))
        theirs, their_seconds = timed(
            lambda m=model, t=terms: spopt_objective(m, cost.to_numpy(), weights, t)
        )
        if not all(
            math.isclose(theirs, value, rel_tol=1e-9)
            for value in (ours.objective, ours.lower_bound, recorded)
        ):
            faults.append(f"{model}: geoplan {ours.objective}, spopt {theirs}, recorded {recorded}")
        yield model, f"{ours.objective:,.2f}", f"{theirs:,.2f}", f"{seconds:.3f}", f"{their_seconds:.2f}"


def on_the_city(candidates: int, questions: list[dict]):
    study, _ = sample_study(candidates)
    for terms in questions:
        plan, seconds = timed(lambda terms=terms: study.solve(**terms))
        question = ", ".join(f"{name}={value!r}" for name, value in terms.items())
        yield f"`{question}`", f"{plan.objective:,.2f}", f"{plan.gap:.2%}", f"{seconds:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="a short run")
    smoke, faults = parser.parse_args().smoke, []
    headings = ["San Francisco", "geoplan", "spopt with HiGHS", "geoplan, seconds", "spopt, seconds"]
    print_table(headings, against_spopt(["MCLP", "LSCP"] if smoke else list(SAN_FRANCISCO), faults))
    candidates, questions = (40, CITY_QUESTIONS[-1:]) if smoke else (500, CITY_QUESTIONS)
    print()
    headings = [f"Sample city, {candidates} candidates", "Objective", "Proven gap", "Seconds"]
    print_table(headings, on_the_city(candidates, questions))
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
