"""Warnings and reasons, which are written for the analyst, as a reader of the report needs them.

The rules are general, so that a new warning needs none of its own: keep what happened, and drop the remedy,
the rows and the ids. The workbook has every warning in full.
"""

import re

from geoplan._util.text import OSM_ID
from geoplan.record import PlanRecord
from geoplan.report.content.numbers import exact
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import in_sentence, one_line

# Warnings whose first sentence would still be the analyst's. An empty result is said elsewhere in the page.
_REWRITES = {
    r".*not checked lots.*|The search was interrupted.*|This plan opens \S+ sites.*": "",
    r".* lacks some nodes of (\S+) of its roads.*": r"The map data has only part of \1 of its roads.",
    r".* lacks part of (\S+) outlines of ([^,]+),.*": (
        r"Some \2 (\1) are incomplete in the map data, and were left out."
    ),
    r'There is no "weight" column.*': "The demand data gives no quantities, so each place counts the same.",
    r"(\S+ of the \S+ buildings) state neither.*": r"\1 have no known height, and count as one storey.",
    r"The speed limit is unreadable or implausible on (\S+) .*": (
        r"The speed limit is unreadable or implausible on \1 of the roads, where a plausible one was used."
    ),
    r"The demand lies on (\S+) road networks.*?(a weight of \S+) is off the main one.*": (
        r"The demand lies on \1 road networks that do not connect, such as islands; \2 is off the main one."
    ),
    r".* the street beside .* has no way to the other roads.*": (
        "Some places lie on streets that a vehicle cannot both enter and leave, so their trips end at the "
        "nearest usable street."
    ),
    r"In .*?, a weight of .* is unserved because it is .* road.*": (
        "Some demand lies too far from a usable road to be served."
    ),
    r"Of the \S+ turn restrictions? in .* skipped.*": (
        "Some turn restrictions in the map data could not be applied."
    ),
    r"No open site can reach (\S+) demand point(s?) by road .*, so (a weight of \S+ is unserved).*": (
        r"No depot can reach \1 place\2 by road, so \3."
    ),
    r"(These sites bring .*), less than share=.*": r"\1, which is less than was promised.",
    r"(These sites include .*), more than max_new=(\d+).*": r"\1, more than the \2 allowed.",
    r"Left out (\S+ candidate)(s?) of .* for being .* road.*": r"Left out as too far from a road: \1 site\2.",
}
_INPUTS = {
    "network": "the map data",
    "demand": "the demand data",
    "candidates": "the list of sites",
    "today": "the list of today's depots",
    "travel": "the travel table",
}
_FILE = re.compile(r"(?P<stem>[^<>]+?)(\.[A-Za-z]\w{1,7}){1,2}")
_SENTENCE_END = re.compile(r"(?<=[.!?]) (?=[A-Z])")
_FLAG = r"(?<![\w<!-])--[a-z][a-z-]*"
_IDENTIFIER = r"\b[a-z][a-z0-9]*(?:_[a-z0-9]+)+\b"
_REMEDY = re.compile(
    rf"^(If|To|For|Pass|Give|Set|Check|Load|Remove|Use|Name|Add|Correct|Raise)\b|{_FLAG}|\w=|{_IDENTIFIER}"
)
_CLAUSE_WITH_CODE = rf"[;:,] [^;:,]*(?:{_FLAG}|\b[a-z_]+=[\"'(A-Z\d]).*"
_ASIDE_WITH_CODE = rf" \((?:[^()]*(?:{_FLAG}|{OSM_ID}|\d{{7}})|'[^()]*',)[^()]*\)"
_LIST_OF_IDS = rf"'?{OSM_ID}'?(?:(?:, | and )'?{OSM_ID}'?)*(?: and [\d,]+ (?:more|others?))?"
_SPARE_DECIMALS = r"\d+(?:,\d{3})+\.\d+"
_ROADS_IN_GENERAL = {"roads", "road", "network", "streets", "map", "city", "extract", "graph", "data", "osm"}


def plain_warnings(record: PlanRecord) -> list[str]:
    return list(dict.fromkeys(filter(None, (plain_warning(each, record) for each in record.warnings))))


def plain_warning(warning: str, record: PlanRecord) -> str:
    terms, text = Terms.of(record), one_line(warning)
    initial = text[:1]
    for pattern, words in _REWRITES.items():
        if found := re.fullmatch(pattern, text):
            text = found.expand(words)
            break
    for name, words in _INPUTS.items():
        if _FILE.fullmatch(file := str(record.settings.get(name))):
            text = text.replace(file, words)
    first, *others = _SENTENCE_END.split(re.sub(_ASIDE_WITH_CODE, "", text))
    text = " ".join([re.sub(_CLAUSE_WITH_CODE, ".", first), *(s for s in others if not _REMEDY.search(s))])
    text = re.sub(
        r"a weight of (\d+(?:[,.]\d+)*(?: out of \d+(?:[,.]\d+)*)?)",
        lambda found: f"demand of {re.sub(_SPARE_DECIMALS, _whole, found[1])} {terms.weight_unit}".strip(),
        re.sub(_LIST_OF_IDS, "some places", text),
    )
    text = _without_arguments(text, terms)
    return text if text[:1] == initial else text[:1].upper() + text[1:]


def _whole(number: re.Match[str]) -> str:
    return f"{float(number[0].replace(',', '')):,.0f}"


def source_name(name: object) -> str:
    """A file by its title: "orders_2025.csv" gives "the file “orders 2025”"."""
    file = _FILE.fullmatch(one_line(name))
    return f"the file “{in_sentence(file['stem'].replace('_', ' '))}”" if file else in_sentence(name)


def reason(text: object, terms: Terms) -> str:
    """Why demand is unserved."""
    return _without_arguments(re.sub(rf" \({_IDENTIFIER}\)", "", one_line(text)), terms)


def _without_arguments(text: str, terms: Terms) -> str:
    words = {
        "farther than max_snap": "too far",
        "max_snap": "the distance allowed",
        "max_travel": terms.promise if terms.has_promise else "the travel limit",
        "unserved_penalty": "the price of leaving it unserved",
        "min_island": "the share that earns an island a depot",
        "shift_minutes": "the length of a shift",
        "floor_m2": "floor space",
    }
    return re.sub(
        rf"farther than max_snap|{_IDENTIFIER}",
        lambda found: words.get(found[0], found[0].replace("_", " ")),
        text,
    )


def place(record: PlanRecord) -> str:
    """The region, if the roads' source names one: "isle_of_man-latest.osm.pbf" gives "Isle of Man"."""
    source = one_line(record.settings.get("network") or "")
    if not (file := _FILE.fullmatch(source)):
        return "" if source.startswith("the ") else source
    words = [
        w for w in re.split(r"[\W\d_]+", file["stem"]) if w.lower() not in {"", "latest", *_ROADS_IN_GENERAL}
    ]
    return " ".join(word if word in ("of", "de", "la") else word[0].upper() + word[1:] for word in words)


def price(value: float, terms: Terms) -> str:
    """A rate that the user typed, unrounded."""
    # Money has cents or none.
    return terms.price(re.sub(r"(\.\d)$", r"\g<1>0", exact(value))) if terms.money else exact(value)
