"""Turn restrictions and barriers as bans on sequences of darts (OSM wiki, "Relation:restriction")."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from geoplan._util.text import counted
from geoplan.ingest.roads.access import Tags, conditional_value
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.streets import Bans, Streets
from geoplan.ingest.roads.turns import Darts

Path = tuple[int, ...]

_TURNS = ("left_turn", "right_turn", "straight_on", "u_turn")
_BANS = {"no_entry", "no_exit", *(f"{start}_{turn}" for start in ("no", "only") for turn in _TURNS)}
_NO_BANS = {"none", "give_way", "stop", "no_right_turn_on_red", "no_left_turn_on_red", "no_turn_on_red"}
# Via ways form a chain. A relation whose ways branch into more paths than this is broken.
_MOST_STEPS = 10_000


class _Broken(Exception):
    """The relation does not describe one manoeuvre on the roads in the data."""


def barrier_bans(darts: Darts, junctions: Sequence[int]) -> Bans:
    """A trip that reaches a barrier can only turn back."""
    at = np.flatnonzero(np.isin(darts.head, junctions) & darts.is_open)
    which, onward = darts.exits(darts.head[at])
    pairs = np.column_stack([at[which], onward])
    return tuple(map(tuple, pairs[pairs[:, 0] != pairs[:, 1] ^ 1].tolist()))


class Restrictions:
    """Reads relations for one profile's streets.

    ``only_cars`` has the id of every way in the data, and whether it bars this truck though it takes cars.
    """

    def __init__(
        self, streets: Streets, darts: Darts, only_cars: Mapping[int, bool], profile: Profile
    ) -> None:
        self._streets, self._darts, self._only_cars, self._profile = streets, darts, only_cars, profile

    def bans(self, relations: Sequence[Mapping[str, Any]], source: str, notes: list[str]) -> Bans:
        found: list[Path] = []
        broken, timed = 0, 0
        for relation in relations:
            value, by_the_hour = self._value(relation["tags"])
            timed += by_the_hour
            try:
                found += () if value in _NO_BANS else self._bans_of(value, relation["members"])
            except _Broken:
                broken += 1
        skipped = [
            *([f"{broken:,} broken or cut off by the edge of the data"] if broken else []),
            *([f"{timed:,} in force only at some hours"] if timed else []),
        ]
        if skipped:
            total = counted(len(relations), "turn restriction")
            notes.append(f"Of the {total} in {source}, these were skipped: {' and '.join(skipped)}.")
        return tuple(found)

    def _value(self, tags: Tags) -> tuple[str, bool]:
        """The restriction for this vehicle, and whether it has none only because that depends on the hour."""
        profile = self._profile
        tags = {key: value.strip().lower() for key, value in tags.items()}
        classes = profile.vehicle_keys
        # A lorry obeys a ban on cars, but an exception for cars is not one for lorries.
        excepted = {name.strip() for name in tags.get("except", "").replace(",", ";").split(";")}
        if excepted & (set(classes) - ({"motorcar"} if "hgv" in classes else set())):
            return "none", False
        keys = [f"restriction:{name}" for name in classes]
        if tags["type"] in keys or (tags["type"] == "restriction" and profile.profile != "walk"):
            keys.append("restriction")
        for key in keys:
            if value := conditional_value(tags.get(f"{key}:conditional", ""), profile) or tags.get(key):
                return value, False
        if "restriction" in keys and not any(key.startswith("restriction") for key in tags):
            return "", False
        conditions = " ".join(tags.get(f"{key}:conditional", "") for key in keys)
        return "none", bool(conditions.strip()) and not set("<>") & set(conditions)

    def _bans_of(self, value: str, members: Sequence[Mapping[str, Any]]) -> list[Path]:
        starts, via_ways, ends, via_nodes = (
            list(dict.fromkeys(one["ref"] for one in members if (one["role"], one["type"]) == kind))
            for kind in (("from", "way"), ("via", "way"), ("to", "way"), ("via", "node"))
        )
        ways = [*starts, *via_ways, *ends]
        well_formed = value in _BANS and starts and ends and len(via_nodes) + bool(via_ways) == 1
        if not (well_formed and all(way in self._only_cars for way in ways)):
            raise _Broken
        paths = []
        for start, end in product(starts, ends):
            # A way that the profile cannot use has no darts, and the restriction is then of no concern.
            if all(map(self._darts_of, (start, *via_ways, end))):
                paths += self._manoeuvres(start, via_nodes, via_ways, end, value)
        if value.startswith("no_"):
            return paths
        allowed = {path[:end] for path in paths for end in range(1, len(path) + 1)}
        if via_nodes and all(self._only_cars[end] for end in ends):
            # The one way on is not for this truck, so it has none.
            allowed = {(dart,) for start in starts for dart in self._arriving(start, via_nodes)}
        return [
            (*prefix, dart)
            for prefix in allowed.difference(paths)
            for dart in self._darts.leaving(self._darts.head[prefix[-1]])
            if (*prefix, dart) not in allowed and self._darts.is_open[prefix[0]]
        ]

    def _manoeuvres(self, start: int, nodes: list[int], ways: list[int], end: int, value: str) -> list[Path]:
        darts = self._darts
        paths = [
            (*path, last)
            for path in self._through(self._arriving(start, nodes), ways)
            for last in self._darts_of(end)
            if darts.tail[last] == darts.head[path[-1]]
        ]
        turning_back = start == end and not ways and value.endswith("u_turn")
        if turning_back:
            paths = [path for path in paths if path[0] == path[1] ^ 1]
        elif not paths:
            raise _Broken
        paths = [path for path in paths if darts.is_open[list(path)].all()]
        # A two-way road that runs on past the junction does not say from which side the ban applies.
        if len(paths) > 1 and not turning_back:
            raise _Broken
        return paths

    def _arriving(self, way: int, nodes: list[int]) -> list[int]:
        """The way's darts that end at the via node, or all of them if there is none."""
        ids, head = self._streets.junction_id, self._darts.head
        return [dart for dart in self._darts_of(way) if not nodes or ids[head[dart]] == nodes[0]]

    def _through(self, firsts: list[int], ways: list[int]) -> Iterator[Path]:
        """The paths that go on from one of the first darts along all of the ways, in any order."""
        way_of = {dart: way for way in ways for dart in self._darts_of(way)}
        pending: list[Path] = [(dart,) for dart in firsts]
        for _ in range(_MOST_STEPS):
            if not pending:
                return
            path = pending.pop()
            if len({way_of[dart] for dart in path[1:]}) == len(ways):
                yield path
            pending += [
                (*path, dart)
                for dart in way_of
                if self._darts.tail[dart] == self._darts.head[path[-1]] and not {dart, dart ^ 1} & set(path)
            ]
        raise _Broken

    def _darts_of(self, way: int) -> range:
        """The streets are in order of their ways' ids."""
        first, stop = self._streets.labels["osmid"].searchsorted([way, way + 1])
        return range(2 * first, 2 * stop)
