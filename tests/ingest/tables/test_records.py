"""What the columns mean, and what becomes of the user's own."""

import numpy as np
import pandas as pd
import pytest

from geoplan import InputError
from tests.ingest.tables.orders import AMOUNTS, IDS, frame, rows, save


def test_without_a_weight_each_row_counts_once_and_that_is_said(read):
    found = read(frame("parcels"))
    assert found.frame["weight"].tolist() == [1] * 5
    assert "each row counts as 1" in found.notes
    assert read(frame("Parcels"), weight="parcels").frame["weight"].tolist() == AMOUNTS


def test_a_weight_is_never_taken_from_a_namesake(read):
    table = frame("Orders (2024)")
    with pytest.raises(InputError, match=r'no column "Orders \(2025\)".*"Orders \(2024\)"'):
        read(table, weight="Orders (2025)")
    with pytest.raises(InputError, match="could each be the weight"):
        read(frame("Weight (kg)").assign(**{"Weight (lb)": 2}))


def test_own_columns_are_kept_and_never_overwrite_a_result(read, tmp_path):
    table = frame("parcels").assign(weight=9, Cost=2.5, site="old", zip="01234", tract="06075.10", count=3)
    table.to_csv(tmp_path / "t.csv", index=False)
    for source in (table, tmp_path / "t.csv"):
        found = read(source, weight="parcels").frame
        assert found["weight"].tolist() == found["parcels"].tolist() == AMOUNTS
        kept = found.loc[0, ["weight_input", "Cost_input", "site_input", "zip", "tract", "count"]]
        assert kept.tolist() == [9, 2.5, "old", "01234", "06075.10", 3]


def test_an_own_column_is_not_turned_into_numbers_that_could_be_wrong(read, tmp_path):
    (tmp_path / "t.csv").write_text("lat;lon;rent;area\n50.01;10.01;1.200;7.5\n50.02;10.02;950;8\n")
    found = read(tmp_path / "t.csv", "candidates").frame
    assert found[["rent", "area"]].values.tolist() == [["1.200", 7.5], ["950", 8]]


def test_where_ids_come_from(read, tmp_path):
    bare = frame().drop(columns="id")
    assert read(frame().assign(id=range(5, 10))).frame["id"].tolist() == [5, 6, 7, 8, 9]
    assert read(bare.set_axis(list("abcde"))).frame["id"].tolist() == list("abcde")
    assert read(bare.assign(order_id=IDS)).frame["id"].tolist() == IDS
    assert read(bare.assign(ref=IDS), columns={"ref": "id"}).frame["id"].tolist() == IDS
    assert read(bare.assign(name=IDS), "candidates").frame["id"].tolist() == IDS
    assert read(save(tmp_path / "t.csv", [row[1:] for row in rows()])).frame["id"].tolist() == list("12345")


def test_demand_may_repeat_an_id_or_lack_one(read, tmp_path):
    frame().assign(id=["a", "a", None, "b", "c"]).to_csv(tmp_path / "t.csv", index=False)
    found = read(tmp_path / "t.csv")
    assert found.frame["id"].tolist() == ["a", "a", "row 4", "b", "c"]
    assert "id is blank in row 4" in found.notes


def test_the_terms_of_sites(read, tmp_path):
    table = frame("Rent").assign(
        Name=["=1+1", " <b>", None, "7", "倉庫"],
        capacity=["10", "", "unlimited", "2 000", "0"],
        Status=["Required", "", "EXCLUDED", "existing", "candidate"],
    )
    table.to_csv(tmp_path / "t.csv", index=False)
    found = read(tmp_path / "t.csv", "candidates", columns={"Rent": "opening_cost"})
    assert found.frame["name"].tolist() == ["=1+1", "<b>", "1E5", "7", "倉庫"]
    assert found.frame["opening_cost"].tolist() == AMOUNTS
    assert found.frame["capacity"].tolist() == [10, np.inf, np.inf, 2000, 0]
    assert found.frame["status"].tolist() == ["required", "candidate", "excluded", "required", "candidate"]
    assert "blank in row 3: no limit there" in found.notes


def test_formulas_that_were_never_worked_out_are_not_silently_ignored(read, tmp_path):
    path = save(tmp_path / "t.xlsx", [["lat", "lon", "capacity"], [50.01, 10.01, "=2*3"]])
    assert "formulas" in read(path, "candidates").notes


def test_a_misspelt_heading_in_columns_is_pointed_out(read):
    assert '"Rnet"' in read(frame("Rent"), "candidates", columns={"Rnet": "opening_cost"}).notes


def test_a_customer_called_total_is_no_totals_row(read):
    table = pd.DataFrame({"id": ["a", "b", "Total"], "lat": 50.01, "lon": 10.01, "weight": [1, 2, 4]})
    assert read(table).frame["weight"].tolist() == [1, 2, 4]
