"""The flags, in the groups that help shows. Each is named like its Python argument."""

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

# What was typed or stands in a file, by the flags' names. Every default is left to the library.
Options: TypeAlias = dict[str, Any]


class Kind(Enum):
    """What a flag takes, in the words of the error for anything else in a file."""

    TEXT = "text in quotes"
    LABEL = "text in quotes, or a whole number"
    NUMBER = "a number"
    WHOLE = "a whole number"
    AMOUNT = "a number, or a column's name in quotes"
    COUNTS = 'a range such as "1..12", or a list such as [3, 5, 8]'
    BOX = "four numbers: [west, south, east, north]"
    PATH = "a path in quotes"
    PATHS = "a list of paths in quotes"
    IDS = 'a list of ids such as ["A", "B"]'
    SITES = 'a path in quotes, or a list of ids such as ["A", "B"]'
    PAIRS = 'a table such as { name = "value" }'
    ADDRESS = "an address in quotes"
    SWITCH = "true or false"
    ON_OFF = "true (on) or false (off)"


@dataclass(frozen=True)
class Flag:
    """``words`` are those that a flag of a path takes in place of one."""

    name: str
    kind: Kind
    metavar: str
    help: str
    words: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.name.replace("_", "-")


class Group(NamedTuple):
    title: str
    flags: tuple[Flag, ...]

    def without(self, *names: str) -> "Group":
        return Group(self.title, tuple(flag for flag in self.flags if flag.name not in names))

    def given(self, options: Options) -> Options:
        return {flag.name: options[flag.name] for flag in self.flags if flag.name in options}


def group(title: str, *flags: Flag) -> Group:
    return Group(title, flags)


FILE = group(
    "Roads from a file",
    Flag("network", Kind.PATH, "FILE", "The roads: OSM PBF or XML, GraphML, or a layer of lines."),
    Flag("within", Kind.BOX, "W S E N", "Read only this box of the network's file."),
    Flag("network_layer", Kind.TEXT, "NAME", "The layer of lines, if the file has several."),
    Flag("network_crs", Kind.LABEL, "CODE", "Of a layer of lines that does not state its own."),
    Flag("join", Kind.TEXT, "WHERE", "Lines meet at shared vertices (default), or only at ends."),
)
AREA = group(
    "Roads by download",
    Flag("place", Kind.TEXT, "NAME", 'Download the roads of a place, such as "Porto, Portugal".'),
    Flag("bbox", Kind.BOX, "W S E N", "Download the roads in this box."),
    Flag("boundary", Kind.PATH, "FILE", "Polygons: download the roads in them, or cut --network to them."),
    Flag("buffer", Kind.NUMBER, "METRES", "Take roads this far around the area too."),
    Flag("refresh", Kind.SWITCH, "", "Download again instead of using the cache."),
    Flag("overpass_url", Kind.ADDRESS, "URL", "Another Overpass server."),
    Flag("nominatim_url", Kind.ADDRESS, "URL", "Another Nominatim server."),
)
VEHICLE = group(
    "Vehicle and speeds",
    Flag("profile", Kind.TEXT, "NAME", "drive (default), truck, bike or walk."),
    Flag("vehicle_weight", Kind.NUMBER, "TONNES", "Of the truck. Default: 18."),
    Flag("vehicle_height", Kind.NUMBER, "METRES", "Of the truck. Default: 4."),
    Flag("vehicle_length", Kind.NUMBER, "METRES", "Of the truck."),
    Flag("vehicle_width", Kind.NUMBER, "METRES", "Of the truck."),
    Flag("speeds", Kind.PAIRS, "CLASS=KMH", "The speed on a class of road. Repeatable."),
    Flag("speed_factor", Kind.NUMBER, "FACTOR", "Scale all speeds; 0.7 is 30% slower."),
    Flag(
        "zones", Kind.PATH, "FILE", "Polygons or lines that slow roads by their speed_factor, or close them."
    ),
    Flag("delays", Kind.ON_OFF, "", "Count the time lost at junctions and signals. Default: on."),
    Flag("ferries", Kind.ON_OFF, "", "Use ferries. Default: on."),
)
PLACES = group(
    "Demand and sites",
    Flag(
        "demand",
        Kind.PATH,
        "FILE",
        "Points or polygons (book.xlsx#Sheet picks a sheet), buildings, or all.",
        ("buildings", "all"),
    ),
    Flag(
        "candidates",
        Kind.PATH,
        "FILE",
        "Possible sites, or auto (default), all, or industrial.",
        ("auto", "all", "industrial"),
    ),
    Flag("weight", Kind.TEXT, "COLUMN", "The demand's weights. Default: weight, else 1 each."),
    Flag(
        "today", Kind.SITES, "FILE", "Today's depots, to compare with: a table of locations, or ids as A,B."
    ),
    Flag("competitors", Kind.PATH, "FILE", "Their sites, for --goal capture."),
    Flag("allowed", Kind.PATH, "FILE", "Polygons within which new sites must lie."),
    Flag("min_area", Kind.NUMBER, "M2", "The least area of a site of --candidates industrial."),
    Flag("max_snap", Kind.NUMBER, "METRES", "How far a point may lie from a road. Default: 1000."),
)
TABLES = group(
    "Reading tables",
    Flag("lookup", Kind.PATH, "FILE", "Places, such as postcodes, for demand that has no coordinates."),
    Flag("crs", Kind.LABEL, "CODE", "Of coordinates in plain tables. Default: EPSG:4326."),
    Flag("columns", Kind.PAIRS, "HEADING=ROLE", "What a column holds, such as Easting=x. Repeatable."),
    Flag("encoding", Kind.TEXT, "NAME", "Of text files that are not Unicode, such as cp1251."),
    Flag("decimal", Kind.TEXT, "MARK", "The tables' decimal mark, where it is in doubt: . or ,"),
)
TRIPS = group(
    "Trips and their cost",
    Flag("travel", Kind.PATH, "FILE", "Your own table of minutes or km, in place of roads."),
    Flag("metric", Kind.TEXT, "NAME", "time (minutes, default) or distance (km)."),
    Flag("direction", Kind.TEXT, "NAME", "outbound (default), inbound or round-trip."),
    Flag("promise_direction", Kind.TEXT, "NAME", "The trip that --max-travel limits. Default: --direction."),
    Flag("rate", Kind.NUMBER, "MONEY", "Per unit of weight per minute or km, or per van-minute. Default: 1."),
    Flag("supply", Kind.PATH, "FILE", "The places from which depots are stocked."),
    Flag("supply_rate", Kind.NUMBER, "MONEY", "Per unit of weight per minute or km from the supply."),
    Flag("currency", Kind.TEXT, "LABEL", "Shown with costs, such as EUR."),
    Flag("period", Kind.LABEL, "LABEL", "What the weights and costs are per, such as year."),
)
VAN = group(
    "Delivery rounds (weight then counts stops)",
    Flag("van_capacity", Kind.WHOLE, "STOPS", "The most stops on a round."),
    Flag("van_stop_minutes", Kind.NUMBER, "MINUTES", "The time spent at each stop."),
    Flag("van_shift_minutes", Kind.NUMBER, "MINUTES", "The longest working day. Default: 480."),
    Flag("van_days", Kind.NUMBER, "DAYS", "The working days that the weights cover. Default: 1."),
)
SITE_COSTS = group(
    "Costs of each site (a number, or the candidates' column)",
    Flag("opening_cost", Kind.AMOUNT, "MONEY", "For each period, such as the rent."),
    Flag("handling_cost", Kind.AMOUNT, "MONEY", "Per unit of weight that passes through."),
    Flag("setup_cost", Kind.AMOUNT, "MONEY", "Paid once, to open a site that is not today's."),
    Flag("closing_cost", Kind.AMOUNT, "MONEY", "Paid once, to close one of today's."),
    Flag("horizon", Kind.NUMBER, "PERIODS", "Spread what is paid once over this many periods."),
)
GOAL = group(
    "Goal and limits",
    Flag("goal", Kind.TEXT, "NAME", "cost (default), coverage, fewest, minimax or capture."),
    Flag("max_travel", Kind.AMOUNT, "LIMIT", "The longest trip: minutes or km, or the demand's column."),
    Flag("share", Kind.NUMBER, "FRACTION", "Of the weight that must be within --max-travel."),
    Flag("unserved_penalty", Kind.NUMBER, "MONEY", "The price of a unit of weight left unserved."),
    Flag("capacity", Kind.AMOUNT, "WEIGHT", "Of each site: a number, or the candidates' column."),
    Flag("required", Kind.SITES, "IDS", "Sites that must open: ids as A,B, or a table of locations."),
    Flag("excluded", Kind.IDS, "IDS", "Sites that must not open."),
    Flag("max_new", Kind.WHOLE, "N", "The most open sites that are not today's."),
    Flag("min_island", Kind.NUMBER, "FRACTION", "No depot for an island with less weight. Default: 0.01."),
)
SEARCH = group(
    "The search",
    Flag("gap", Kind.NUMBER, "FRACTION", "Stop at this proven gap. Default: 0.001; 0 is optimal."),
    Flag("time_limit", Kind.NUMBER, "SECONDS", "Stop searching then, with the best plan so far."),
    Flag("seed", Kind.WHOLE, "N", "The same seed gives the same plan. Default: 0."),
    Flag("memory", Kind.NUMBER, "GB", "For the search. Default: 60% of what is free, at most 6."),
    Flag("method", Kind.TEXT, "NAME", "auto (default), local-search, fpt, bicriteria or eptas."),
    Flag("epsilon", Kind.NUMBER, "E", "The accuracy of a method other than auto. Default: 0.25."),
    Flag("planar_costs", Kind.SWITCH, "", "Let that method choose by the planarised roads' costs."),
    Flag("scheduler", Kind.ADDRESS, "ADDRESS", "Spread the work over this Dask cluster."),
)
EXTRAS = group(
    "Further results",
    Flag("routes", Kind.SWITCH, "", "With a van: route one day's stops, to check the estimate."),
    Flag(
        "search_areas", Kind.NUMBER, "FRACTION", "Where each new site may move for this much more cost: 0.01."
    ),
)
PRINTING = group(
    "Printing",
    Flag("json", Kind.SWITCH, "", "Print only the summary, as JSON."),
    Flag("quiet", Kind.SWITCH, "", "Show no progress."),
)

K = Flag("k", Kind.WHOLE, "N", "The number of sites, required ones included.")
OUT = Flag("out", Kind.PATH, "DIR", "Save the report, map, tables and study.toml in this folder.")
CONFIG = Flag("config", Kind.PATH, "FILE.toml", "Read flags from this file; those typed override it.")

ROADS = (FILE, AREA, VEHICLE)
STUDY = (PLACES, TABLES, TRIPS, VAN)
QUESTION = (SITE_COSTS, GOAL, SEARCH)
# The arguments that steer a choice of sites, and so mean nothing when the sites are given.
CHOOSING = ("required", "excluded", "min_island", "method", "epsilon", "planar_costs", "scheduler")
