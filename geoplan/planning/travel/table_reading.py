"""Build a `TableTravel`: read the table and the places, and find each pair's trip."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from geoplan._util.arrays import Indices, Mask, indices
from geoplan._util.text import counted, figure
from geoplan.errors import InputError
from geoplan.ingest.placement import Places, read_places
from geoplan.ingest.snapping.inputs import Reader, keyword
from geoplan.ingest.snapping.joining import find_ids, namesakes
from geoplan.ingest.tables.lookup import find_codes, loose_form
from geoplan.ingest.tables.table import SHOWN, Faults, as_text, listed, quoted
from geoplan.ingest.tables.travel import LEGS, Trips, read_trips
from geoplan.ingest.tables.travel_ids import Ends, Match, find_ends, match, refuse_unknown
from geoplan.planning.travel.base import UNITS
from geoplan.planning.travel.table import Leg, TableTravel

NO_TRIP = "no trip in the travel table"
_SHARE_ROUNDING = 1e-6
_DEMAND_OF_LEG = {"supply": "and a candidate's as demand", "competitor": "and the demand's as demand"}


def read_table_travel(
    reader: Reader, arguments: Mapping[str, Any], metric: str, direction: str
) -> TableTravel:
    source, unit, options = arguments["travel"], UNITS[metric], reader.travel_options
    inputs = (replace(options, weight=None).settings(), unit)
    trips = reader.memo.read("travel", source, inputs, lambda: read_trips(source, options, unit))
    reader.notes += trips.table.notes
    reader.other_headings += ["travel", *trips.table.headings]
    demand = reader.demand(arguments["demand"], arguments.get("lookup"))
    ends, is_default = None, keyword(arguments.get("candidates", "auto"), ("auto",))
    if is_default:
        ends = find_ends(trips, demand.frame, None, direction)
        arguments = {**arguments, "candidates": _default_candidates(reader, trips, ends)}
    places = read_places(reader, arguments, demand)
    ends = ends or find_ends(trips, demand.frame, places.sites.candidates.frame, direction)
    settings = {**places.settings, "travel": trips.table.name}
    if is_default and isinstance(arguments["candidates"], pd.DataFrame):
        settings["candidates"] = trips.table.name
    notes = (*places.notes, *ends.notes, *_other_ways_note(arguments, trips.table.name, direction))
    places = replace(places, settings=settings, notes=notes)
    matched = _Matched(trips, ends, places, unit, is_default=bool(is_default))
    return TableTravel(matched.places, matched.legs, metric, direction)


def _other_ways_note(arguments: Mapping[str, Any], table: str, direction: str) -> list[str]:
    ways = {arguments.get("promise_direction"), arguments.get("van") and "round-trip"} - {None, direction}
    if not ways or arguments.get("roads") is None:
        return []
    return [
        f"The trips of {table} are {direction}. The {listed(sorted(map(str, ways)))} ones are estimated from "
        "them and from the roads."
    ]


def _default_candidates(reader: Reader, trips: Trips, ends: Ends) -> Any:
    """The table's own sites, which may be the automatic candidates of the roads."""
    ids = ends.site.labels
    if "leg" in trips.extras:
        ids = ids[np.bincount(ends.site.code, trips.extras["leg"] == 0, len(ids)) > 0]
    if reader.roads is not None and ids.str.isdigit().mean() > 1 / 2:
        junctions = reader.candidates("auto", None)[1].frame["id"]
        # Some of them may reach no demand, and the table may have today's depots too.
        if 2 * (find_ids(junctions, ids) >= 0).sum() >= max(len(junctions), len(ids)):
            return "auto"
    if (alike := loose_form(ids).duplicated(keep=False)).any():
        reader.notes.append(
            f"In {trips.table.name}, {listed([quoted(each) for each in ids[alike]])} differ only in case, "
            "spaces or leading zeros, and count as separate sites. If they are not, give the candidates too."
        )
    return pd.DataFrame({"id": ids.astype("int64" if ends.site.is_number else "str").to_numpy()})


class _Matched:
    """Works out ``legs``, and the ``places`` that have trips. A part is a demand id, or a piece of one."""

    def __init__(self, trips: Trips, ends: Ends, places: Places, unit: str, *, is_default: bool) -> None:
        self.trips, self.ends, self.places, self.unit = trips, ends, places, unit
        frames = {name: rows.frame for name, rows in places.groups().items()}
        self._frames, self._routed = frames, np.isfinite(trips.measures[unit])
        self._names = [name for name, (group, _) in LEGS.items() if group in frames]
        self._sites = {name: match(ends.site, frames[LEGS[name][0]]) for name in self._names}
        self._clients = {name: match(ends.demand, frames[LEGS[name][1]]) for name in self._names}
        self._refuse_unknown()
        self._note_columns()
        if is_default and "competitor" in self._names and "leg" not in trips.extras:
            # The table's sites include the competitors.
            rivals = self._sites["competitor"].row >= 0
            self._sites["delivery"].row[rivals] = -1
        delivered = self._used("delivery") & self._routed
        if not delivered.any():
            raise InputError(
                f"There is no trip from a candidate to the demand in {trips.table.name}. Add some."
            )
        self._part, self._part_of_client = self._split_demand(delivered)
        self._kept = self._drop_idle_sites(delivered, quietly=is_default)
        self.legs = {name: self._lacking(name) or self._leg(name) for name in self._names}

    def _in_leg(self, name: str) -> Mask:
        legs = self.trips.extras.get("leg")
        return np.ones(len(self._routed), bool) if legs is None else legs == list(LEGS).index(name)

    def _used(self, name: str) -> Mask:
        site, client = self._sites[name].row >= 0, self._clients[name].row >= 0
        return np.array(self._in_leg(name) & site[self.ends.site.code] & client[self.ends.demand.code])

    def _note(self, note: str) -> None:
        self.places = replace(self.places, notes=(*self.places.notes, note))

    def _refuse_unknown(self) -> None:
        wanted = np.logical_or.reduce([self._in_leg(name) for name in self._names])
        unknown = {}
        for side, end, found, group in (
            ("site", self.ends.site, self._sites, "candidates"),
            ("demand", self.ends.demand, self._clients, "demand"),
        ):
            matches = list(found.values())
            if self.ends.is_square:
                matches = [match(end, frame) for frame in self._frames.values()]
            known = np.logical_or.reduce([each.row >= 0 for each in matches])
            occurs = np.bincount(end.code[wanted], minlength=len(known)) > 0
            unknown[side] = occurs & ~known, self._frames[group]["id"]
        refuse_unknown(self.trips, self.ends, unknown)

    def _note_columns(self) -> None:
        for group, found in (("candidates", self._sites["delivery"]), ("demand", self._clients["delivery"])):
            if found.column.casefold() not in ("id", "name", "objectid"):
                self._note(
                    f"The ids in {self.trips.table.name} were matched with "
                    f"{quoted(found.column)} of the {group}."
                )

    def _split_demand(self, delivered: Mask) -> tuple[Indices, Indices]:
        """Each trip's part, and each client's. Demand without a trip becomes unplaced."""
        demand, found, extras = self._frames["demand"], self._clients["delivery"], self.trips.extras
        first_row = find_codes(demand[found.column], demand[found.column])
        part = found.row[self.ends.demand.code]
        if "demand_row" in extras or "piece" in extras:
            part, row, of_client, share = self._pieces(part, first_row, delivered)
        else:
            has_trip = np.bincount(part[delivered], minlength=len(demand) + 1) > 0
            row = np.flatnonzero(has_trip[first_row])
            of_client, share = first_row[row], np.ones(len(row))
        left = 1 - np.bincount(row, share, len(demand)).astype(np.float64)
        if (left < -_SHARE_ROUNDING).any():
            ids = listed([quoted(each) for each in demand["id"][left < -_SHARE_ROUNDING]])
            raise InputError(
                f'In {self.trips.table.name}, "piece_share" sums to more than 1 for {ids}. Correct it.'
            )
        left[left < _SHARE_ROUNDING] = 0
        weights = demand["weight"].to_numpy()
        if not weights[row].any():
            raise InputError(
                f"No demand with any weight has a trip in {self.trips.table.name}. Check the ids."
            )
        self.places = self.places.divided(row, share, left, NO_TRIP)
        if lost := float(left @ weights):
            ids = listed([quoted(each) for each in demand["id"][left * weights > 0].unique()])
            self._note(
                f"There is no trip to {ids} in {self.trips.table.name}, so a weight of {figure(lost)} out of "
                f"{figure(weights.sum())} is unserved. Add those trips, if they can be made."
            )
        return indices(part), indices(of_client)

    def _pieces(self, part: Indices, first_row: Indices, delivered: Mask) -> tuple[NDArray[Any], ...]:
        """Each trip's part, and the clients: a row of the demand, a part, and its share of that row."""
        extras = {name: np.nan_to_num(column, nan=1) for name, column in self.trips.extras.items()}
        keys = pd.DataFrame({"first": part} | {h: extras[h] for h in ("demand_row", "piece") if h in extras})
        numbered = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
        parts = keys.assign(part=numbered, share=extras.get("piece_share", 1.0))[delivered].drop_duplicates(
            "part"
        )
        rows = pd.DataFrame({"first": first_row, "row": np.arange(len(first_row))})
        if "demand_row" in extras:
            rows["demand_row"] = rows.groupby("first").cumcount() + 1.0
        clients = rows.merge(parts).sort_values(["row", *keys.columns], kind="stable")
        faults = Faults(self.trips.table)
        beyond = delivered & ~np.isin(numbered, clients["part"])
        faults.add(
            beyond, '"demand_row" is past the rows with that id', "Give the demand that it was written for."
        )
        faults.raise_any()
        return numbered, *(clients[column].to_numpy() for column in ("row", "part", "share"))

    def _drop_idle_sites(self, delivered: Mask, *, quietly: bool) -> Indices:
        """The new position of each candidate; -1 for one without a trip."""
        sites, lots, name = self.places.sites, self._frames["candidates"], self.trips.table.name
        site = self._sites["delivery"].row[self.ends.site.code[delivered]]
        idle = np.bincount(site, minlength=len(lots)) == 0
        needed = idle & (sites.among(sites.today_ids) | (lots["status"] == "required").to_numpy())
        if needed.any():
            raise InputError(
                f"There is no trip in {name} for {_ids(lots, needed)}, required or among today's depots. Add "
                "the trips, or correct the ids."
            )
        if (told := idle & (lots["status"] != "excluded").to_numpy()).any() and not quietly:
            self._note(
                f"Left out {counted(int(told.sum()), 'candidate')} ({_ids(lots, told)}) for having no trip "
                f"in {name}."
            )
        self.places = replace(self.places, sites=sites.without(idle))
        return indices(np.append(np.where(idle, -1, np.cumsum(~idle) - 1), -1))

    def _lacking(self, name: str) -> str | None:
        """Why the table does not give the trips of the supply or the competitors, with the remedy."""
        if name == "delivery":
            return None
        group, table = LEGS[name][0], self.trips.table.name
        frame, lots = self._frames[group], self._frames["candidates"]
        if "leg" not in self.trips.extras:
            shared, elsewhere = namesakes(frame, lots)
            others = self._frames["demand"][~as_text(self._frames["demand"]["id"]).duplicated()]
            if elsewhere.any() or (
                name == "supply" and (shared >= 0).any() and namesakes(lots, others)[1].any()
            ):
                return (
                    f"The {group} and the candidates share ids ({_ids(frame, shared >= 0)}), so the trips of "
                    f"{table} could be those of either. Give each place an id of its own"
                )
        site = self._sites[name].row[self.ends.site.code[self._used(name) & self._routed]]
        if (missing := np.bincount(site, minlength=len(frame)) == 0).any():
            return (
                f"There is no trip in {table} for {_ids(frame, missing)} of the {group}. Add rows with that "
                f"id as site {_DEMAND_OF_LEG[name]}"
            )
        return None

    def _leg(self, name: str) -> Leg:
        sites, clients = self._sites[name], self._clients[name]
        site_of_label = self._kept[sites.row] if name == "delivery" else sites.row
        inputs = (
            self.trips,
            self.ends.site.heading,
            site_of_label,
            clients.row,
            self._kept,
            self._part_of_client,
        )
        return self.places.reader.memo.get(
            name + " leg", inputs, lambda: self._indexed(name, site_of_label, clients)
        )

    def _indexed(self, name: str, site_of_label: Indices, clients: Match) -> Leg:
        groups = self.places.groups()
        width, count = (len(groups[group].frame) for group in LEGS[name])
        part, of_client = self._part, self._part_of_client
        if name == "supply":
            part, of_client = self._kept[clients.row][self.ends.demand.code], np.arange(count, dtype=np.int32)
        site = site_of_label[self.ends.site.code]
        trip = indices(np.flatnonzero(self._used(name) & (site >= 0) & (part >= 0)))
        trip = self._distinct(trip, part[trip].astype(np.int64) * width + site[trip])
        trip = trip[self._routed[trip]]
        height = max(int(part.max()), int(of_client.max())) + 1
        index = csr_array((trip + 1, (part[trip], site[trip])), (height, width))[of_client]
        measures = self.trips.measures
        if name == "supply" and "leg" not in self.trips.extras:
            index, measures = _with_own_stock(
                index, measures, groups["supply"].frame, groups["candidates"].frame
            )
        return Leg(index, measures, self.unit)

    def _distinct(self, trip: Indices, pair: NDArray[Any]) -> Indices:
        """One trip for each pair. A pair may repeat only with the same values."""
        order = np.argsort(pair, kind="stable")
        trip, again = trip[order], np.append(False, np.diff(pair[order]) == 0)
        later, differs = np.flatnonzero(again), np.zeros(len(trip), bool)
        for values in self.trips.measures.values():
            differs[later] |= ~np.isclose(
                values[trip[later]], values[trip[later - 1]], 1e-9, 0, equal_nan=True
            )
        if differs.any():
            group = np.cumsum(~again)
            at_fault = np.zeros(len(self._routed), bool)
            at_fault[trip[np.isin(group, group[differs])]] = True
            site, demand = (quoted(end.labels[end.code[at_fault.argmax()]]) for end in self.ends[:2])
            raise InputError(
                f"In {self.trips.table.name}, a pair has duplicate trips that differ in "
                f"{self.trips.table.cite(self.trips.rows(at_fault))}, such as from {site} to {demand}. Keep "
                "one for each pair, such as their mean."
            )
        return indices(trip[~again])


def _with_own_stock(
    index: csr_array, measures: Mapping[str, Any], hubs: pd.DataFrame, lots: pd.DataFrame
) -> tuple[csr_array, dict[str, Any]]:
    """A candidate that is itself a place of supply needs no trip to it, where the table lists none."""
    lot = find_ids(hubs["id"], lots["id"])
    hub = np.array([at for at in np.flatnonzero(lot >= 0) if not index[lot[at], at]], np.int32)
    if not hub.size:
        return index, dict(measures)
    measures = {name: np.append(values, 0) for name, values in measures.items()}
    free = np.full(len(hub), len(next(iter(measures.values()))))
    return index + csr_array((free, (lot[hub], hub)), index.shape), dict(measures)


def _ids(frame: pd.DataFrame, chosen: Mask) -> str:
    return listed([quoted(each) for each in frame["id"][chosen][:SHOWN]], int(chosen.sum()))
