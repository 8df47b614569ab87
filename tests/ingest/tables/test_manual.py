import re
from pathlib import Path

import pytest

from geoplan import InputError

PAGE = (Path(__file__).parents[3] / "docs" / "tables.md").read_text(encoding="utf-8")


def example(language):
    return re.search(f"```{language}\n(.*?)\n```", PAGE, re.DOTALL)[1]


def test_the_code_runs(gridtown, monkeypatch, capsys):
    monkeypatch.chdir(gridtown)
    exec(example("python"), {})
    assert "Quarry" in capsys.readouterr().out


def test_the_table_is_read(read, tmp_path):
    (tmp_path / "orders.csv").write_text(example("csv"))
    assert read(tmp_path / "orders.csv").frame[["id", "weight"]].values.tolist() == [
        ["007", 1250],
        ["008", 40],
    ]


def test_the_message_is_a_real_one(read, tmp_path):
    (tmp_path / "orders.csv").write_text("lat,lon,weight\n50,10,\n0,0,1\n10,50,1\n50,10,\n")
    with pytest.raises(InputError) as raised:
        read(tmp_path / "orders.csv")
    assert str(raised.value) == example("text")
