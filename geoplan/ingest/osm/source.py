"""The OpenStreetMap data behind a network, from a file or a download, and its streets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from geoplan.errors import InputError
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.ways import Ways
from geoplan.ingest.roads.polylines import no_roads, split_into_streets
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import RULE_KEYS, apply_rules
from geoplan.ingest.roads.streets import Streets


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

    def streets(self, profile: Profile, source: str, notes: list[str], *, cut: bool) -> Streets:
        """The highways that the profile can use. ``cut`` says that a file was cut to an area."""
        ways = self.highways
        attributes = apply_rules(*ways.tag_sets(RULE_KEYS), profile, notes)
        streets = split_into_streets(ways.lines, attributes, {"osmid": ways.id, "name": ways.tag("name")})
        clipped = np.count_nonzero(ways.lines.with_gaps() & attributes.usable())
        if streets is None and clipped:
            raise InputError(
                f"{source} has roads but not their nodes. Export it again with the nodes; in an Overpass "
                "query, end with (._;>;); out;"
            )
        if streets is None:
            raise no_roads(source, profile, cut=cut)
        if clipped:
            notes.append(
                f"{source} lacks some nodes of {clipped:,} of its roads, which were cut at the gaps."
            )
        return streets
