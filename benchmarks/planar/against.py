"""Each scheme's time, with planarising, repair and proof, over that of release 2b9ce24. It fails above 1.5.

python -m benchmarks.planar.against [--city NAME] [--metric NAME] [--candidates WORD]
"""

import argparse
import warnings

from benchmarks.checkouts import ROOT, release, timer_in
from benchmarks.cities import METHODS, demand_of, file_of, sized, study_of
from benchmarks.common import print_table

MOST = 1.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--city", action="append")
    parser.add_argument("--metric", choices=["time", "distance"], default="time")
    parser.add_argument("--candidates", choices=["auto", "all"], default="auto")
    options, slow = parser.parse_args(), []
    warnings.simplefilter("ignore")

    def row(city: str) -> list[str]:
        best, cells = study_of(city, "auto", options.metric).solve(k=10, gap=0.05), [city]
        given = {**demand_of(city), "candidates": options.candidates, "metric": options.metric}
        for timer in (now, then):
            timer("roads = geoplan.load_network(city)", city=file_of(city).resolve())
        for method in METHODS:
            question = {"method": method, **sized(method, best)}
            for timer in (now, then):
                timer("study = geoplan.Study(roads, **given)", given=given, question=question)
            ours, theirs = (timer("study.solve(**question)") for timer in (now, then))
            cells.append(f"{ours / theirs:.2f} ({ours:.1f} s)")
            slow.extend([f"{method} in {city}"] * (ours > MOST * theirs))
        return cells

    with release() as earlier, timer_in(earlier) as then, timer_in(ROOT) as now:
        row("Portland")  # this compiles or loads the kernels
        slow.clear()
        cities = options.city or ["Sample city", "Porto Alegre", "Portland", "Porto"]
        print_table(["City", *METHODS], map(row, cities))
    if slow:
        raise SystemExit(f"Over {MOST} times as slow: {'; '.join(slow)}")


if __name__ == "__main__":
    main()
