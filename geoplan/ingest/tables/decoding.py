"""Which encoding a text file is in."""

import codecs
import re

from geoplan.errors import InputError
from geoplan.ingest.tables.options import spelled
from geoplan.ingest.tables.table import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 100_000
# What another code page looks like when read as Windows-1252: rare signs, or accented letters in a run.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0À-ÏÑ-ÖØ-Üß-ïñ-öø-üœ€£°ºª²«»‘’“”–—…·]|[À-ü]{3}|[£€][^\W\d]|[a-z][À-Ü]|[a-zA-Z][“”–…][a-z]"
)
_SAVE_AGAIN = 'save the file as "CSV UTF-8"'


def find_encoding(name: str, data: bytes, stated: str | None) -> tuple[str, tuple[str, ...]]:
    """An encoding that reads all of ``data``, and a note if it had to be guessed."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding := marked or _wide_encoding(data):
        return _verified(name, data, encoding), ()
    if _decodes(data, "utf-8"):
        # Text in a code page is next to never valid UTF-8, so ``stated`` was meant for another table.
        return _verified(name, data, "utf-8"), ()
    if stated:
        return _verified(name, data, stated), ()
    lenient = data.decode("utf-8", errors="replace")
    if b"\0" in data or len(re.findall("[^\x00-\x7f\ufffd]", lenient)) > lenient.count("\ufffd"):
        _verified(name, data, "utf-8")
    if _NOT_WESTERN.search(data.decode("cp1252", errors="replace")):
        raise _unknown_code_page(name, data)
    note = (
        f"{name} is not Unicode, and was read as Western European text (cp1252), as in "
        f"{_example(data, 'cp1252')}. If that is wrong, name its code page, such as "
        f"{spelled('encoding', 'cp1250')}."
    )
    return "cp1252", (note,)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without its mark shows by a zero beside each ASCII character."""
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _verified(name: str, data: bytes, encoding: str) -> str:
    if b"\0" in data and not encoding.startswith(("utf-16", "utf-32")):
        raise InputError(f"{name} is not a text table, or is damaged. Save it again as CSV or xlsx.")
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(
            f"Line {line} of {name} is not {encoding.removesuffix('-sig')} text: the file is cut off, mixes "
            f"encodings or is in another one. Retype that line, or {_SAVE_AGAIN}."
        ) from None
    return encoding


def _example(data: bytes, encoding: str) -> str:
    text = data.decode(encoding, errors="replace")
    at = next(re.finditer("[^\x00-\x7f]|$", text)).start()
    before, after = (
        re.split('[,;\t|\r\n"]', part) for part in (text[max(0, at - 20) : at], text[at : at + 20])
    )
    return quoted(before[-1] + after[0])


def _unknown_code_page(name: str, data: bytes) -> InputError:
    from charset_normalizer import from_bytes

    lines = data.splitlines()
    foreign = [line for line in lines if not line.isascii()]
    match = from_bytes(b"\n".join(foreign)[:_SAMPLE_BYTES]).best()
    guess = match.encoding if match else "cp1252"
    return InputError(
        f"{name} is not Unicode, and does not say which code page it uses. In {guess}, line "
        f"{lines.index(foreign[0]) + 1} would read {_example(foreign[0], guess)}. Name the right encoding, "
        f"as in {spelled('encoding', guess)}, or {_SAVE_AGAIN}."
    )
