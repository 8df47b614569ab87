"""The OpenStreetMap data behind a network, from a file or a download, and its streets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import shapely

from geoplan._util.arrays import Floats, Mask
from geoplan.errors import InputError
from geoplan.ingest.osm.controls import Controls
from geoplan.ingest.osm.first_release import as_first_read
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.restrictions import Restrictions, barrier_bans
from geoplan.ingest.osm.ways import Ways
from geoplan.ingest.roads.access import passes_node
from geoplan.ingest.roads.delays import slowed_by_bends, with_crossings, with_delays
from geoplan.ingest.roads.polylines import Polylines, among, no_roads, split_lines, streets_at_speed
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import RULE_KEYS, apply_rules
from geoplan.ingest.roads.streets import FERRY, Streets
from geoplan.ingest.roads.tag_values import duration
from geoplan.ingest.roads.turns import Darts


@dataclass(frozen=True, kw_only=True)
class OsmSource:
    """What a network keeps of its data, to save it and to find buildings and land.

    Attributes
    ----------
    highways, controls
        The roads and ferries of every profile, and their barriers, signals and turn restrictions.
    area
        The area that was asked for, without its buffer; None for a whole file.
    features
        The file that holds the "buildings" or the "industrial" land, or a function that fetches it
        and gives None if there is no such thing in the area.
    file
        The file that the roads came from.
    first_rules
        Whether the first release saved the data, so that its tags are read as they were then.
    """

    highways: Ways
    controls: Controls
    area: shapely.Geometry | None
    features: OsmFile | Callable[[str], OsmFile | None]
    file: OsmFile | None = None
    first_rules: bool = False

    def streets(self, profile: Profile, source: str, notes: list[str], *, cut: bool) -> Streets:
        """The highways that the profile can use. ``cut`` says that a file was cut to an area."""
        ways = self.highways
        as_written, which = ways.tag_sets(RULE_KEYS)
        tag_sets = [as_first_read(tags) if self.first_rules else tags for tags in as_written]
        tag_sets = [slowed_by_bends(tags) if profile.delays else tags for tags in tag_sets]
        attributes = apply_rules(tag_sets, which, profile, notes)
        passes = cache(lambda tags: passes_node(dict(tags), profile))
        barriers = [node for node, tags in self.controls.node_tags.items() if not passes(tuple(tags.items()))]
        pieces, way = split_lines(ways.lines, attributes.usable(), barriers)
        clipped = np.count_nonzero(ways.lines.with_gaps() & attributes.usable())
        if not len(way) and clipped:
            raise InputError(
                f"{source} has roads but not their nodes. Export it again with the nodes; in an Overpass "
                "query, end with (._;>;); out;"
            )
        if (attributes.road_class[way] == FERRY).all():
            raise no_roads(source, profile, cut=cut)
        if clipped:
            notes.append(
                f"{source} lacks some nodes of {clipped:,} of its roads, which were cut at the gaps."
            )
        labels = {"osmid": ways.id[way], "name": ways.tag("name")[way]}
        streets = streets_at_speed(pieces, attributes.take(way), labels)
        darts = Darts.of(streets)
        if streets.ferry.any():
            streets = with_crossings(streets, darts, *self._timetable(streets, profile))
        if profile.delays:
            streets = with_delays(streets, darts, self._signals(pieces), profile)
        for_cars = np.zeros(len(ways.id), bool)
        if profile.profile == "truck" and self.controls.restrictions:
            for_cars = apply_rules(tag_sets, which, Profile.checked(), []).usable() & ~attributes.usable()
        restrictions = Restrictions(
            streets, darts, dict(zip(ways.id.tolist(), for_cars, strict=True)), profile
        )
        bans = restrictions.bans(self.controls.restrictions, source, notes)
        bans += barrier_bans(darts, np.flatnonzero(among(streets.junction_id, barriers)).tolist())
        return replace(streets, bans=tuple(sorted(set(bans))))

    def _timetable(self, streets: Streets, profile: Profile) -> tuple[Floats, Floats]:
        """For each street of a ferry, its share of the ``duration``, and the ``interval``; else NaN."""
        ids, way = np.unique(streets.labels["osmid"][streets.ferry], return_inverse=True)
        ferries = self.highways.take(np.searchsorted(self.highways.id, ids))
        stated = {
            key: np.array([duration(text or "") for text in ferries.tag(key)], float)
            for key in ("duration", "interval")
        }
        # Of a crossing that is partly missing, the duration is that of an unknown length.
        stated["duration"][ferries.lines.with_gaps() | (FERRY in profile.speeds)] = np.nan
        km, (minutes, interval) = streets.km[streets.ferry], np.full((2, len(streets.km)), np.nan)
        minutes[streets.ferry] = stated["duration"][way] * km / np.maximum(np.bincount(way, km), 1e-9)[way]
        interval[streets.ferry] = stated["interval"][way]
        return minutes, interval

    def _signals(self, pieces: Polylines) -> Mask:
        """For each point, whether a signal there stops the traffic going forward, and going backward."""
        faces = {
            node: tags.get("traffic_signals:direction", tags.get("direction"))
            for node, tags in self.controls.node_tags.items()
            if tags.get("highway") == "traffic_signals"
        }
        stopping = ([node for node in faces if faces[node] != other] for other in ("backward", "forward"))
        return np.column_stack([among(pieces.node, nodes) for nodes in stopping])
