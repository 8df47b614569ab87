"""The headings and codes of road layers, by vendor. docs/road-layers.md lists the same for users.

The sources are HERE's NAVSTREETS manual, TomTom's MultiNet specification, the Census Bureau's MAF/TIGER
feature class codes, osm2po.config, Ordnance Survey's RoadLink specifications, and New York's CSCL metadata.
"""

from typing import NamedTuple

from geoplan.ingest.roads.tag_values import KM_PER_MILE


class Code(NamedTuple):
    """A column of codes, which is read only beside one of the headings in ``beside``, if there are any.

    ``meanings`` maps a pattern of values to tags; a bare word is a class. ``is_class`` says that the column
    gives every line's class, so that a value outside ``meanings`` deserves a warning.
    """

    headings: str
    meanings: dict[str, str]
    beside: str = ""
    is_class: bool = False


_HERE = "linkid dirtravel speedcat"
# A later column refines the class that an earlier one gave.
CODES = (
    Code(
        "funcclass",
        {"1": "trunk", "2": "primary", "3": "secondary", "4": "tertiary", "5": "residential"},
        _HERE,
        is_class=True,
    ),
    Code("contracc", {"y": "motorway"}, _HERE),
    Code("ramp", {"y": "motorway_link"}, _HERE),
    Code("ferrytype", {"b|r": "ferry"}, _HERE),
    Code("private", {"y": "access=private"}, _HERE),
    Code("arauto", {"n": "motorcar=no"}),
    Code("artrucks", {"n": "hgv=no"}),
    Code("arpedest", {"n": "foot=no"}),
    # The middle of each of HERE's bands.
    Code(
        "speedcat",
        {str(band): f"maxspeed={kmh}" for band, kmh in enumerate((130, 115, 95, 80, 60, 40, 20, 8), 1)},
        "linkid dirtravel funcclass",
    ),
    Code(
        "frc",
        {"0": "motorway", "1": "trunk", "2": "primary", "3": "secondary", "4": "tertiary"}
        | {"5": "unclassified", "6|7": "residential", "8": "service", "-1": "road"},
        is_class=True,
    ),
    Code("fow", {"10": "primary_link", "14": "pedestrian", "15": "footway", "19": "steps"}, "frc"),
    Code("feattyp", {"4130": "ferry", "4165": "no"}, "frc"),
    Code(
        "mtfcc",
        {"s1100": "motorway", "s1200": "primary", "s1400": "residential", "s1500": "track"}
        | {"s1630": "motorway_link", "s1640": "unclassified", "s1710": "footway", "s1720": "steps"}
        | {"s1730|s1780": "service", "s1740|s1750": "service access=private", "s1810": "track"}
        | {"s1820": "cycleway", "s1830": "bridleway", "l4165": "ferry", r"[a-rt-z]\d{4}": "no"},
        is_class=True,
    ),
    Code(
        "clazz",
        {"11": "motorway", "12": "motorway_link", "13": "trunk", "14": "trunk_link", "15": "primary"}
        | {"16": "primary_link", "21": "secondary", "22": "secondary_link", "31": "tertiary"}
        | {"32": "residential", "41": "road", "42|43": "unclassified", "51": "service", "62": "pedestrian"}
        | {"63": "living_street", "71": "track", "72": "path", "81": "cycleway", "91": "footway"}
        | {"92": "steps"},
        "kmh reversecost",
        is_class=True,
    ),
    Code(
        "routehierarchy roadfunction function",
        {"motorway": "motorway", "a road primary": "trunk", "a road": "primary"}
        | {"b road( primary)?": "secondary", "minor road": "tertiary", "local road": "residential"}
        | {"(local|secondary) access road": "service", "restricted .*": "service access=destination"},
        is_class=True,
    ),
    Code("formofway", {"slip road": "primary_link", "guided busway": "no", "track": "track"}),
    Code(
        "rwtype",
        {"1|11|13": "road", "2": "motorway", "3": "road bridge=yes", "4": "road tunnel=yes", "5|6": "path"}
        | {"7": "steps", "8|10": "service", "9": "motorway_link", "12": "no", "14": "ferry"},
        "trafdir physicalid",
        is_class=True,
    ),
)

OSM_CLASS_HEADINGS = ("fclass", "class", "roadclass", "type", "roadtype", "tagvalue")
OSM_CLASS_SPELLINGS = {r"^track_grade\d$": "track", "^unknown$": "road"}

VAGUE_HEADINGS = ("direction", "dir", "flow")
DIRECTION_HEADINGS = (
    *("oneway", "onewaydir", "onewaydircode", "dirtravel", "diroftravel", "traveldir", "traveldirection"),
    *("trafdir", "trafficdir", "trafficdirection", "directionality", *VAGUE_HEADINGS),
)
COMPASS = "[nsew]|[ns][ew]|north|south|east|west"
# The rules close a "reversible" road in both directions.
DIRECTION_WORDS = {
    **dict.fromkeys(["ft", "forward", "from", "with", "in direction", "indirection"], "yes"),
    **dict.fromkeys(["tf", "backward", "to", "against", "reversed"], "-1"),
    **dict.fromkeys(["in opposite direction", "inoppositedirection"], "-1"),
    **dict.fromkeys(["b", "both", "tw", "two-way", "two way", "both directions", "bothdirections"], "no"),
    "nv": "reversible",
}

# Where there are two headings, the first is along the line and the second against it.
COST_PAIRS = (("cost", "reversecost"), ("costs", "reversecosts"), ("ftminutes", "tfminutes"))
KMH_PER_UNIT: dict[tuple[str, ...], float] = {
    ("ftkph", "tfkph"): 1,
    ("ftmph", "tfmph"): KM_PER_MILE,
    ("kmh",): 1,
    ("kph",): 1,
    ("mph",): KM_PER_MILE,
}
UNITS_PER_HOUR: dict[tuple[str, ...], float] = {
    ("ftminutes", "tfminutes"): 60,
    ("costs", "reversecosts"): 3600,
}
LIMIT_HEADINGS = {
    "maxspeed": "speedlimit spdlimit spdlim postedspeed speedlimitmph speedlimitkph",
    "maxspeed:forward": "maxspeedforward frspdlim",
    "maxspeed:backward": "maxspeedbackward tospdlim",
}
LEVEL_PAIRS = (
    *(("fzlev", "tzlev"), ("fzlevel", "tzlevel"), ("refzlevel", "nrefzlevel"), ("felev", "telev")),
    *(("fromlevel", "tolevel"), ("frmlvlco", "tolvlco"), ("fromlevelcode", "tolevelcode")),
    ("startgradeseparation", "endgradeseparation"),
)

# Headings that suggest each kind of column, and the remedy if one is not understood.
LOOKALIKES = {
    "directions": (
        r".*(oneway|1way|twoway|einbahn|sentido|fahrtricht|rijricht).*|sens(decirculation)?|(traf|trav|flow|driv)\w*"
        r"(dir|flow)\w*|dir(ection)?(of)?(trav|traf|flow|code)\w*|direction\w*|dir|flow|r(ev(erse)?)?cost",
        "give a column oneway of yes (along the line), -1 (against it) and no",
    ),
    "speeds or times": (
        r".*(speed|spd|kph|kmh|mph|tempo|vitesse|velocid|geschw|minutes|traveltime|drivetime).*|cost|vmax|seconds",
        "give the speeds in a column speed_kph or speed_mph",
    ),
    "classes": (
        r".*(class|clazz|hierarchy).*|(road|rd|rw|way|highway)(type?|cat\w*|function)|func\w*|tagid|fcc|cfcc|frc|"
        r"mtfcc|fsystem|featurecode\w*",
        "give OpenStreetMap's classes in a column highway",
    ),
    "levels": (
        r".*(zlev|gradesep|nodelevel).*|(f|t|fr|frm|from|to|start|end)?(z?level|lvl|elev)\w{0,5}",
        "give the levels of each line's ends in columns f_zlev and t_zlev",
    ),
}
