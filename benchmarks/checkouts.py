"""Timing this checkout and the first release in turns, each in a process of its own."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "2b9ce24"
# Each line of input is a statement and values for its names. Names keep their values from line to line.
_WORKER = """
import json, sys, time, warnings
import numpy as np
import geoplan

warnings.simplefilter("ignore")
for line in sys.stdin:
    statement, values = json.loads(line)
    globals().update(values)
    started = time.perf_counter()
    exec(statement)
    print(time.perf_counter() - started, flush=True)
"""

# Runs a statement, which may use only what the release has, and gives its seconds.
Timer = Callable[..., float]


@contextmanager
def release() -> Iterator[Path]:
    """A folder with the release, from git."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


@contextmanager
def timer_in(checkout: Path) -> Iterator[Timer]:
    # Python looks in its working folder first, so the process imports that checkout's geoplan.
    command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
    with subprocess.Popen(command, cwd=checkout, stdin=pipe, stdout=pipe, text=True) as process:

        def seconds(statement: str, **values: object) -> float:
            assert process.stdin
            assert process.stdout
            print(json.dumps([statement, values], default=str), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds
