"""What the columns mean, and what becomes of the user's own."""

import numpy as np
import pandas as pd
import pytest

from geoplan import InputError
from geoplan.ingest.tables.numbers import column_as_numbers
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.records import site_records
from geoplan.ingest.tables.sources import open_table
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


def sites(source, **arguments):
    table = open_table(source, "candidates", TableOptions())
    return site_records(table, TableOptions(), lambda lon, lat, _: np.isfinite(lon), **arguments)


@pytest.mark.parametrize(
    "code", ["1.10", "007", "1e5", "+4930123", "12345678901234567890", "0.12345678901234567890123", "2.0"]
)
def test_text_that_a_number_would_change_stays_text(tmp_path, code):
    path = save(tmp_path / "t.csv", [["lat", "lon", "tour", "n"], [50, 10, code, 1.5], [50, 10, "2", 2]])
    assert sites(path).frame[["tour", "n"]].values.tolist() == [[code, 1.5], ["2", 2]]


@pytest.mark.parametrize(
    ("text", "rents"),
    [
        ("lat,lon,rent\n50.01,10.01,100.50\n50.02,10.02,7\n", [100.5, 7]),
        ('lat,lon,rent\n50.01,10.01,"1,200"\n50.02,10.02,7\n', [1200, 7]),
        ("lat,lon,rent\n50.01,10.01,1.200\n50.02,10.02,7.000\n", [1.2, 7]),
        ("lat;lon;rent\n50,01;10,01;1.200\n50,02;10,02;7\n", [1200, 7]),
    ],
)
def test_a_column_kept_as_text_can_be_named_later(read, tmp_path, text, rents):
    (tmp_path / "t.csv").write_text(text)
    assert column_as_numbers(read(tmp_path / "t.csv", "candidates").frame, "rent")[0].tolist() == rents


@pytest.mark.parametrize(
    "columns",
    [
        {"FacilityType": [0, 1, 2, 3, None], "Status": 0},
        {"Facility Type": [0, 1, 2, 3, 0]},
        {"FacilityTy": ["0", "1.000000", "2", "3", "0"], "Status": "OK"},
        {"Facility Type": ["Candidate", "Required", "Competitor", "Chosen", ""]},
        {"status": ["candidate", "required", "competitor", "new", ""], "FacilityType": 1},
    ],
)
def test_facility_types(columns):
    table = frame().assign(**columns)
    statuses = ["candidate", "required", "competitor", "candidate", "candidate"]
    assert sites(table, with_competitors=True).frame["status"].tolist() == statuses
    own = sites(table, with_status=False)
    assert own.frame["id"].tolist() == [*IDS[:2], *IDS[3:]]
    assert "left out the competitors in row 2" in own.table.notes[0]


@pytest.mark.parametrize("columns", [{"FacilityType": "clinic"}, {"facility_type": [1, 2, 3, 1, 2]}])
def test_the_users_own_facility_types_are_no_status(columns):
    assert sites(frame().assign(**columns)).frame["status"].tolist() == ["candidate"] * 5


def test_a_row_of_totals_does_not_hide_the_facility_types(tmp_path):
    table = [
        ["id", "lat", "lon", "FacilityType"],
        ["a", 50, 10, 1],
        ["b", 50, 10, 3],
        ["Total", None, None, 4],
    ]
    assert sites(save(tmp_path / "t.csv", table)).frame["status"].tolist() == ["required", "candidate"]


def test_where_locations_and_costs_may_be_left_out(tmp_path):
    path = save(tmp_path / "t.csv", [["id", "opening_cost"], ["a", 2], ["b", None], ["c", 3], ["Total", 5]])
    found = sites(path, located=False, blank_costs=True)
    assert found.frame["opening_cost"].fillna(-1).tolist() == [2, -1, 3]
    assert np.isnan(found.locations.x).all()
    partly = frame().assign(lat=[50, None, 50, 50, 50], lon=[10, None, 10, 10, 10])
    assert np.isnan(sites(partly, located=False).locations.x).tolist() == [False, True, False, False, False]
    with pytest.raises(InputError, match='"lon" is blank in row 1'):
        sites(partly.assign(lat=50), located=False)
