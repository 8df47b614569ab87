"""Keeping user text as text. Pages are escaped by Jinja; every other way out is here."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from geoplan._util.text import OSM_ID

# Surrogates come from file names that are not UTF-8, and cannot be written.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# What HTML, Jinja or a JavaScript template string would act on. JSON itself escapes quotes and backslashes.
_ACTIVE_IN_SCRIPT = "<>&'{}$`"
_FORMULA_START = r"[=+\-@\t\r]"
_SIGNED_NUMBER = r"[+-][0-9]+(?:\.[0-9]+)?"
# Excel reads _xHHHH_ as a character, so text that looks like that has its underscore escaped.
_ACTIVE_IN_WORKBOOK = re.compile("[&<>\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_LONGEST_CELL = 32_767


def one_line(text: object) -> str:
    """With a space for each control character, which could break a label or command a terminal."""
    return _CONTROL.sub(" ", str(text))


def label(name: object, identifier: object) -> str:
    """What to call a place: its name, or else its id, unless that is OpenStreetMap's."""
    text = one_line(identifier if pd.isna(name) or not str(name).strip() else name)
    return "Unnamed site" if re.fullmatch(OSM_ID, text) else text


def labels(*frames: pd.DataFrame) -> list[str]:
    """Labels for the rows of frames with ``name`` and ``id``.

    Places that share a name are told apart by id, or by a count where the id is a long number, as a
    junction's is, or OpenStreetMap's.
    """
    ids = [identifier for frame in frames for identifier in frame["id"]]
    names = list(map(label, (name for frame in frames for name in frame["name"]), ids))
    uses, seen = Counter(names), Counter[str]()
    for row, name in enumerate(names):
        seen[name] += 1
        if not re.fullmatch(rf"{OSM_ID}|\d{{5,}}", identifier := one_line(ids[row])):
            names[row] += f" ({identifier})" * (uses[name] > 1)
        elif seen[name] > 1:
            names[row] += f" ({seen[name]})"
    return names


def joined(parts: Sequence[str]) -> str:
    """As a list in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def in_sentence(text: object) -> str:
    """Isolate right-to-left text, which would otherwise pull the figures beside it out of order."""
    line = one_line(text)
    right_to_left = any(unicodedata.bidirectional(sign) in ("R", "AL", "RLO", "RLE") for sign in line)
    return f"\u2068{line}\u2069" if right_to_left else line


def for_script(value: object) -> str:
    """A JavaScript expression for a JSON value, inert in a script element and under folium's Jinja passes."""
    literal = json.dumps(json.dumps(value, separators=(",", ":"), allow_nan=False))
    for sign in _ACTIVE_IN_SCRIPT:
        literal = literal.replace(sign, f"\\u{ord(sign):04x}")
    return f"JSON.parse({literal})"


def for_csv(texts: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = texts.str.match(_FORMULA_START, na=False) & ~texts.str.fullmatch(_SIGNED_NUMBER, na=False)
    return texts.mask(formula, "'" + texts[formula]) if formula.any() else texts


def is_plain_in_workbook(texts: pd.Series) -> bool:
    """True only if `for_workbook` would change none of them."""
    active = texts.str.contains("[&<>\x00-\x1f\ufffe\uffff]|_x", na=False)
    return not (active.any() or (texts.str.len() > _LONGEST_CELL).any())


def for_workbook(text: str) -> str:
    """The XML content of a text cell, cut where Excel would refuse the file."""
    if len(text) > _LONGEST_CELL:
        text = text[: _LONGEST_CELL - 1] + "…"
    return _ACTIVE_IN_WORKBOOK.sub(lambda sign: _ENTITIES.get(sign[0], f"_x{ord(sign[0]):04X}_"), text)
