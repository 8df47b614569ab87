"""Where the sample city's files are."""

from pathlib import Path
from typing import NamedTuple

# Beside the sample city's files: the demo's firm. A report that rests on it says that it is invented.
INVENTED_DEPOTS, INVENTED_SUPPLY = "invented_depots.csv", "invented_supply.csv"


class SampleCity(NamedTuple):
    """The paths of the roads, and of the zones whose ``population`` column is the demand."""

    network: Path
    demand: Path


def sample_city() -> SampleCity:
    """Coquimbo and La Serena, Chile. Roads © OpenStreetMap contributors (ODbL); zones from AequilibraE."""
    package = Path(__file__).parent
    # A wheel carries the files inside the package; a checkout has them beside it.
    folder = package / "_sample" if (package / "_sample").is_dir() else package.parent / "data" / "sample"
    return SampleCity(network=folder / "coquimbo.osm.pbf", demand=folder / "coquimbo_zones.geojson")
