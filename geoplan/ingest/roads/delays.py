"""Time lost at signals, junctions and turns, and the time of a ferry crossing.

A delay is charged to the street that arrives, whichever way the trip goes on, so that the graph needs no node
for each turn. The constants are the same in every city; benchmarks/routers.py checks them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.roads.area import step_km
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.roads.turns import Darts

# The mean wait at a signal, in light traffic, where most trips meet green.
SIGNAL_SECONDS = 3.0
# Slowing to give way to a larger road, and to look out where equal roads meet.
GIVE_WAY_SECONDS = 4.0
EQUAL_SECONDS = 1.0
# Braking for a corner and speeding up again, where the street has no way straight on.
TURN_SECONDS = 6.0
# The usual limit on a country road, which its bends enforce where no sign does.
UNLIMITED_KMH = 90
# The wait for a ferry is half the time between sailings, within these bounds; the least is for boarding.
LEAST_WAIT_MINUTES, USUAL_WAIT_MINUTES, LONGEST_WAIT_MINUTES = 5.0, 15.0, 60.0

_STRAIGHT_DEGREES = 45
# Signals this close to a junction belong to it, and stop a trip once.
_JUNCTION_KM = 0.03
_RANKS = {"motorway": 6, "trunk": 5, "primary": 4, "secondary": 3, "tertiary": 2}
_RANKS |= {f"{name}_link": rank for name, rank in _RANKS.items()}
_RANKS |= {"unclassified": 1, "residential": 1, "road": 1}


def slowed_by_bends(tags: dict[str, str]) -> dict[str, str]:
    """Where there is no limit, only a motorway can be driven at its free-flow speed."""
    is_unlimited = tags.get("maxspeed") == "none" and tags.get("highway") != "motorway"
    return {**tags, "maxspeed": str(UNLIMITED_KMH)} if is_unlimited else tags


def with_delays(streets: Streets, darts: Darts, signals: Mask, profile: Profile) -> Streets:
    """``signals`` says of each point of the streets' shapes whether it stops trips forward, and backward."""
    met, at_signals = _signals_met(streets, darts, signals)
    seconds = SIGNAL_SECONDS * met
    # Walkers wait for signals, but need not brake or give way.
    if profile.profile != "walk":
        rank = pd.Series(streets.road_class, dtype=object).map(_RANKS).fillna(0).to_numpy(int).repeat(2)
        at_junction = (darts.degree[darts.head] > 2) & (rank < _RANKS["motorway"])
        giving_way = np.where(at_signals, 0, _priority_seconds(darts, rank))
        seconds += at_junction * (giving_way + TURN_SECONDS * _must_turn(streets, darts))
    return _with_minutes(streets, streets.minutes() + np.where(streets.ferry.repeat(2), 0, seconds / 60))


def with_crossings(streets: Streets, darts: Darts, minutes: Floats, interval: Floats) -> Streets:
    """With each ferry's ``minutes`` and ``interval`` between sailings, NaN where unknown, and the wait."""
    ferry, before = streets.ferry.repeat(2), streets.minutes()
    at_quay = np.bincount(darts.tail[~ferry], minlength=darts.node_count)[darts.tail] > 0
    wait = np.nan_to_num(interval / 2, nan=USUAL_WAIT_MINUTES).clip(LEAST_WAIT_MINUTES, LONGEST_WAIT_MINUTES)
    sailing = np.where(np.isnan(minutes).repeat(2), before, minutes.repeat(2))
    return _with_minutes(streets, np.where(ferry & darts.is_open, sailing + at_quay * wait.repeat(2), before))


def _with_minutes(streets: Streets, minutes: Floats) -> Streets:
    return replace(streets, forward_minutes=minutes[::2].copy(), backward_minutes=minutes[1::2].copy())


def _signals_met(streets: Streets, darts: Darts, signals: Mask) -> tuple[NDArray[Any], Mask]:
    """For each dart, the number of signals that stop it, and whether it ends at one."""
    count, (point, side) = len(darts.tail), np.nonzero(signals)
    if not len(point):
        return np.zeros(count), np.zeros(count, bool)
    along = np.append(0, np.cumsum(step_km(streets.shape_lonlat)))
    street = np.searchsorted(streets.shape_start, point, "right") - 1
    first, last = streets.shape_start[street], streets.shape_start[street + 1] - 1
    dart, gaps = 2 * street + side, np.array([along[point] - along[first], along[last] - along[point]])
    behind, ahead = np.where(side, gaps[::-1], gaps)
    passed = point != np.where(side, last, first)
    at_signals = np.bincount(dart[passed & (ahead < _JUNCTION_KM)], minlength=count) > 0
    at_signals &= darts.is_open
    approaches = np.bincount(darts.head[at_signals], minlength=darts.node_count)
    just_stopped = (behind < _JUNCTION_KM) & (approaches[darts.tail[dart]] > at_signals[dart ^ 1])
    return np.bincount(dart[passed & ~just_stopped], minlength=count), at_signals


def _priority_seconds(darts: Darts, rank: NDArray[Any]) -> Floats:
    """By the other streets on which traffic arrives. One of the same rank is just the road going on."""
    arriving = np.zeros((darts.node_count, max(_RANKS.values()) + 1), np.int32)
    np.add.at(arriving, (darts.head[darts.open], rank[darts.open]), 1)
    equal = arriving[darts.head, rank]
    larger = arriving[:, ::-1].cumsum(axis=1)[:, ::-1][darts.head, rank] - equal
    return np.where(larger > 0, GIVE_WAY_SECONDS, np.where(equal > 2, EQUAL_SECONDS, 0.0))


def _must_turn(streets: Streets, darts: Darts) -> Mask:
    first, last, lonlat = streets.shape_start[:-1], streets.shape_start[1:] - 1, streets.shape_lonlat
    end, inner = np.column_stack([first, last]).ravel(), np.column_stack([first + 1, last - 1]).ravel()
    east, north = (lonlat[inner] - lonlat[end]).T
    leaving = np.degrees(np.arctan2(north, ((east + 180) % 360 - 180) * np.cos(np.radians(lonlat[end, 1]))))
    dart, onward = darts.exits(darts.head)
    straight = np.abs((leaving[onward] - leaving[dart ^ 1]) % 360 - 180) <= _STRAIGHT_DEGREES
    turns: Mask = np.bincount(dart[straight], minlength=len(darts.head)) == 0
    return turns
