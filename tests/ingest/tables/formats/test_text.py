"""Arrow reads large text files, and must read them as the csv module reads small ones."""

import numpy as np
import pytest

from geoplan import InputError
from geoplan.ingest.tables.formats import text
from geoplan.ingest.tables.options import TableOptions

CELLS = [
    "1.5",
    "007",
    "",
    " a b ",
    '"x,;y"',
    '"two\nlines"',
    '"say ""hi"""',
    '5" pipe',
    '="01"',
    "é",
    "NA",
    "id",
]
ODD_CELLS = [' "a,;b"', '"a"b', '"open', "1,2;3\t4", "\ufeff"]
TOPS = ["", "", "Orders\n\n", "sep=,\n", '"A\ntitle"\n']


def outcome(data):
    try:
        table = text.read_text("t.csv", data, TableOptions())
    except InputError as error:
        return str(error)
    return (
        table.cells.to_csv(),
        list(table.cells.dtypes),
        table.rows.tolist(),
        table.notes,
        table.has_headings,
    )


def random_file(random):
    delimiter, end = random.choice([",", ";", "\t"]), random.choice(["\n", "\r\n", "\r"])
    cells = CELLS + ODD_CELLS * (random.random() < 0.3)
    rows = [["id", "lat", "lon", random.choice(["note", ""])]] * (random.random() < 0.8)
    for _ in range(4):
        row = [random.choice(cells), "50.5", "10.25", random.choice(cells)]
        rows.append(row[: random.choice([4, 2, 0], p=[0.87, 0.03, 0.1])])
    content = random.choice(TOPS) + end.join(map(delimiter.join, rows)) + end * int(random.integers(3))
    return content.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), errors="ignore")


@pytest.mark.parametrize("seed", range(4))
def test_both_readers_agree(seed, monkeypatch):
    random, by_arrow, from_cells = np.random.default_rng(seed), [], text.table_from_cells
    monkeypatch.setattr(text, "table_from_cells", lambda *given: by_arrow.append(1) or from_cells(*given))
    for data in (random_file(random) for _ in range(25)):
        monkeypatch.setattr(text, "LARGE_BYTES", len(data))
        expected = outcome(data)
        monkeypatch.setattr(text, "LARGE_BYTES", 0)
        assert outcome(data) == expected, data
    assert len(by_arrow) >= 8
