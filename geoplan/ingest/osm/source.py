"""A network from OpenStreetMap data, whether a file or a download."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geoplan.errors import InputError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.ways import Ways
from geoplan.ingest.roads.chains import no_roads, streets_of
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import RULE_KEYS, travel_on

INDUSTRIAL_USES = ("industrial", "warehouse", "logistics", "depot")


@dataclass(frozen=True, kw_only=True)
class OsmSource:
    """What a network keeps of its data, to save it and to find buildings and land.

    Attributes
    ----------
    highways
        Those of every profile.
    area
        The area that was asked for, without its buffer; None for a whole file.
    features
        The file that holds the "buildings" or the "industrial" land, or a function that fetches it
        and gives None if there is no such thing in the area.
    """

    highways: Ways
    area: shapely.Geometry | None
    features: OsmFile | Callable[[str], OsmFile | None]


def osm_network(
    osm: OsmSource, source: str, profile: Profile, settings: Mapping[str, Any], notes: Sequence[str] = ()
) -> RoadNetwork:
    """The roads among the highways that the profile can use."""
    ways = osm.highways
    notes = list(notes)
    travel = travel_on(*ways.kinds(RULE_KEYS), profile, notes)
    streets = streets_of(ways.chains, travel, {"osmid": ways.id, "name": ways.tag("name")})
    clipped = np.count_nonzero(ways.chains.with_gaps() & travel.usable())
    if streets is None and clipped:
        raise InputError(
            f"{source} has roads but not their nodes. Export it again with the nodes; in an Overpass query, "
            "end with (._;>;); out;"
        )
    if streets is None:
        raise no_roads(source, profile, cut="within" in settings)
    if clipped:
        notes.append(f"{source} lacks some nodes of {clipped:,} of its roads, which were cut at the gaps.")
    return RoadNetwork(
        streets, source=source, settings={**profile.settings(), **settings}, notes=tuple(notes), osm=osm
    )
