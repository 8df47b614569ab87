"""Choose warehouse sites on a city's real roads, with a proof of how close to optimal the plan is.

Only the names in ``__all__`` are public. Each is imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from geoplan.errors import (
    DownloadError,
    GeoplanError,
    GeoplanWarning,
    InfeasibleError,
    InputError,
    LimitError,
    NoPlanFoundError,
)

__version__: str
__all__ = [
    "Comparison",
    "DownloadError",
    "GeoplanError",
    "GeoplanWarning",
    "InfeasibleError",
    "InputError",
    "LimitError",
    "NoPlanFoundError",
    "Plan",
    "RoadNetwork",
    "Solution",
    "Stress",
    "Study",
    "Sweep",
    "Van",
    "compare",
    "download_network",
    "load_network",
    "load_plan",
    "planarize",
    "sample_city",
    "solve_matrix",
    "stress",
]

_HOMES = {
    "Comparison": "comparison",
    "Plan": "plan",
    "RoadNetwork": "ingest.network",
    "Solution": "matrix",
    "Stress": "scenarios",
    "Study": "study",
    "Sweep": "sweep",
    "Van": "van",
    "compare": "comparison",
    "download_network": "ingest.download",
    "load_network": "ingest.load",
    "load_plan": "plan",
    "planarize": "ingest.planarise",
    "sample_city": "sample",
    "solve_matrix": "matrix",
    "stress": "scenarios",
}

if TYPE_CHECKING:
    from geoplan.comparison import Comparison, compare
    from geoplan.ingest.download import download_network
    from geoplan.ingest.load import load_network
    from geoplan.ingest.network import RoadNetwork
    from geoplan.ingest.planarise import planarize
    from geoplan.matrix import Solution, solve_matrix
    from geoplan.plan import Plan, load_plan
    from geoplan.sample import sample_city
    from geoplan.scenarios import Stress, stress
    from geoplan.study import Study
    from geoplan.sweep import Sweep
    from geoplan.van import Van
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
