"""Each scheme's CPU time, with planarising, repair and proof, over that of another checkout.

    python -m benchmarks.planar.against FOLDER [--city NAME] [--metric NAME] [--candidates WORD]

It fails above 1.5 times. `git worktree add FOLDER 2b9ce24` makes a checkout of the first release.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path
from subprocess import PIPE, Popen

from benchmarks.cities import METHODS, demand_of, file_of, sized, study_of
from benchmarks.common import print_table

MOST = 1.5
# Each line of input is one solve in a new study. Only public names are used, which every release has.
TIMER = """
import functools, json, sys, time, warnings
import geoplan
warnings.simplefilter("ignore")
load = functools.cache(geoplan.load_network)
for line in sys.stdin:
    network, study, question = json.loads(line)
    study = geoplan.Study(load(network), **study)
    began = time.process_time()
    study.solve(**question)
    print(time.process_time() - began, flush=True)
"""


def seconds(timer: Popen[str], *job: object) -> float:
    assert timer.stdin and timer.stdout
    print(json.dumps(job, default=str), file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--city", action="append")
    parser.add_argument("--metric", choices=["time", "distance"], default="time")
    parser.add_argument("--candidates", choices=["auto", "all"], default="auto")
    options, slow = parser.parse_args(), []
    warnings.simplefilter("ignore")
    # Python looks in its working folder first, so each process imports that checkout's geoplan.
    timers = [
        Popen([sys.executable, "-c", TIMER], stdin=PIPE, stdout=PIPE, cwd=folder, text=True)
        for folder in (Path(__file__).parents[2], options.folder)
    ]

    def row(city: str) -> list[str]:
        best, cells = study_of(city, "auto", options.metric).solve(k=10, gap=0.05), [city]
        study = {**demand_of(city), "candidates": options.candidates, "metric": options.metric}
        for method in METHODS:
            job = file_of(city).resolve(), study, {"method": method, **sized(method, best)}
            ours, theirs = (seconds(timer, *job) for timer in timers)
            cells.append(f"{ours / theirs:.2f} ({ours:.1f} s)")
            slow.extend([f"{method} in {city}"] * (ours > MOST * theirs))
        return cells

    row("Portland")  # this compiles or loads the kernels
    slow.clear()
    print_table(
        ["City", *METHODS], map(row, options.city or ["Sample city", "Porto Alegre", "Portland", "Porto"])
    )
    for timer in timers:
        timer.communicate()
    if slow:
        raise SystemExit(f"Over {MOST} times as slow: {'; '.join(slow)}")


if __name__ == "__main__":
    main()
