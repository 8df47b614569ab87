"""Every benchmark in turn, each in a process of its own. Arguments, such as --smoke, are passed on."""

import subprocess
import sys

NAMES = (
    "targets",
    "metropolis",
    "command",
    "loading",
    "routers",
    "release",
    "snapping",
    "tables",
    "goals",
    "capacities",
    "rounds",
    "cost_model",
    "sweep",
    "report",
    "planar.speed",
    "planar.quality",
    "planar.stages",
)

failed = []
for name in NAMES:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *sys.argv[1:]], check=False).returncode:
        failed.append(name)
if failed:
    sys.exit(f"Failed: {', '.join(failed)}")
