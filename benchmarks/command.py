"""The command as a user runs it: help, the demo cold and warm, and a saved plan of every real extract."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import DATA, print_table

DEMO_GAP = 0.001


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def run(*words: object, **environment: str) -> Run:
    """One process, from start to exit, with its own peak memory."""
    command = [sys.executable, "-m", "geoplan", *map(str, words)]
    # An installed package has its bytecode, so a checkout must be allowed to keep its own.
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
        return Run(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, output.read())


def median(runs: list[Run]) -> Run:
    return sorted(runs)[len(runs) // 2]


def row(name: str, target: str, result: Run, *, k: int | None = None, gap: float = 1.0) -> list[str]:
    proven = ""
    if k is not None:
        summary = json.loads(result.output)
        if len(summary["sites"]) != k or not 0 <= summary["gap"] <= gap or summary["served_weight"] <= 0:
            sys.exit(f"{name} gave a wrong plan:\n{result.output}")
        proven = f"{summary['gap']:.3%}"
    return [name, target, f"{result.seconds:.2f}", f"{result.gigabytes:.2f}", proven]


def start_rows(folder: Path, *, smoke: bool) -> Iterator[list[str]]:
    yield row("`geoplan --help`", "0.3 s", median([run("--help") for _ in range(5)]))
    demo = ("demo", "--json", "--out", folder / "demo")
    cache = {} if smoke else {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    if not smoke:
        yield row("`geoplan demo`, first run", "60 s, 1 GB", run(*demo, **cache), k=5, gap=DEMO_GAP)
    warm = median([run(*demo, **cache) for _ in range(1 if smoke else 3)])
    yield row("`geoplan demo`, warm", "5 s, 1 GB", warm, k=5, gap=DEMO_GAP)


def extract_rows(folder: Path, only: str) -> Iterator[list[str]]:
    """Every junction as demand, "auto" candidates and 5 sites, with reading and the report included."""
    paths = sorted((DATA / "osm").glob(f"*{only}*"))
    if not paths:
        sys.exit(f"No such extract in {DATA / 'osm'}: set GEOPLAN_TEST_DATA to the folder of real data.")
    for path in paths:
        words = ("solve", "--network", path, "--demand", "all", "-k", 5, "--json", "--out", folder / "plan")
        yield row(f"`geoplan solve`, {path.name}", "", run(*words), k=5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="only help and one demo")
    parser.add_argument("--extract", metavar="WORD", help="only the extracts with this in their name")
    options = parser.parse_args()

    def rows(folder: Path) -> Iterator[list[str]]:
        if options.extract is None:
            yield from start_rows(folder, smoke=options.smoke)
        if not options.smoke:
            yield from extract_rows(folder, options.extract or ".")

    with tempfile.TemporaryDirectory() as folder:
        print_table(["Command", "Target", "Seconds", "Peak GB", "Proven gap"], rows(Path(folder)))


if __name__ == "__main__":
    main()
