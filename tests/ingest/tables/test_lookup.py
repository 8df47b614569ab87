"""Demand that is placed by its postcode or zone."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from geoplan import InputError
from geoplan.ingest.placement import place
from geoplan.ingest.snapping import rows
from tests.ingest.snapping.sketch import block, network, points, trips

CODES = points(
    (100, 0), (200, 0), (300, 0), (0, 0), Postcode=["01234", "SW1A 1AA", "2000", "unused"], city="X"
)
SITE = points((0, 0))


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return network(tmp_path_factory.mktemp("block"), block(0))


def orders(*codes, **columns):
    return pd.DataFrame({"postcode": codes, "weight": np.arange(len(codes)) + 1.0} | columns)


def metres(placement):
    return pytest.approx(1000 * trips(placement)[0], rel=0.01)


@pytest.mark.parametrize("in_files", [False, True])
def test_zeros_case_and_spaces_do_not_spoil_the_match(roads, in_files, tmp_path):
    demand, lookup = orders(1234, " sw1a1aa", "9999", 2000.0, None, "001234", city="X"), CODES.copy()
    lookup.loc[3, "lat"] = 99.999999
    if in_files:
        demand.to_excel(tmp_path / "orders.xlsx", index=False)
        lookup.to_csv(tmp_path / "codes.csv", index=False)
        demand, lookup = tmp_path / "orders.xlsx", tmp_path / "codes.csv"
    placement = place(roads, demand=demand, candidates=SITE, lookup=lookup)
    assert metres(placement) == [100, 200, 300, 100]
    assert placement.off_road["weight"].tolist() == [3, 5]
    assert set(placement.off_road["reason"]) == {"no match in the lookup table"}
    (note,) = placement.notes
    assert '("9999")' in note
    assert "a weight of 8 out of 21" in note


def test_an_exact_match_comes_first_and_own_coordinates_before_either(roads):
    lookup = points((100, 0), (200, 0), zip=["01", "1"])
    demand = orders("1", "01", "001", "01").join(points((300, 0))[["lon", "lat"]].set_axis([3]))
    columns = {"postcode": "lookup", "zip": "lookup"}
    placement = place(roads, demand=demand, candidates=SITE, lookup=lookup, columns=columns)
    assert metres(placement) == [200, 100, 300]
    assert placement.off_road["postcode"].tolist() == ["001"]


@pytest.mark.parametrize("most", [10**6, 0])
def test_rows_in_a_zone_load_its_streets_as_the_zone_itself_would(roads, most, monkeypatch):
    monkeypatch.setattr(rows, "_MOST_SHARED_SPOTS", most)
    corners = [((-9, -9), (409, 90)), ((-9, 300), (200, 409)), ((200, 300), (409, 409))]
    shapes = [shapely.MultiPoint(points(*pair)[["lon", "lat"]].to_numpy()).envelope for pair in corners]
    lookup = gpd.GeoDataFrame({"postcode": ["s", "n", "n"]}, geometry=shapes, crs=4326)
    demand = orders(*"nsnnsq", id=list("abcdef")).assign(weight=[0, 2, 3, 4, 5, 6])
    placed = place(roads, demand=demand, candidates=SITE, lookup=lookup)
    whole = place(roads, demand=lookup.dissolve("postcode").assign(weight=7), candidates=SITE)
    clients = placed.demand.frame
    assert clients.groupby("id")["weight"].sum().tolist() == pytest.approx([0, 2, 3, 4, 5])
    assert np.bincount(placed.demand.node, clients["weight"]) == pytest.approx(
        np.bincount(whole.demand.node, whole.demand.frame["weight"])
    )


@pytest.mark.parametrize(
    ("demand", "lookup", "message"),
    [
        (orders("7"), CODES, 'No "postcode" of the demand table, such as "7", is in the lookup table'),
        (orders("2000"), CODES.rename(columns={"Postcode": "zip"}), "no column of codes that .* share"),
        (orders("2000"), CODES.drop(columns="lat"), "no coordinates in the lookup table"),
        (orders("2000"), CODES.assign(Postcode="2000"), "has several places in rows 0"),
        (orders("2000", zone=[1]), CODES.assign(zone=range(4)), '"postcode" and "zone" could each join'),
        (orders("2000", "7").assign(weight=[0, 1]), CODES, "No demand with any weight"),
        (orders("2000").join(SITE[["lon", "lat"]]), CODES, "has nothing to place"),
        ("all", CODES, "Leave out lookup"),
    ],
)
def test_a_lookup_that_cannot_work_says_why(roads, demand, lookup, message):
    with pytest.raises(InputError, match=message):
        place(roads, demand=demand, lookup=lookup)
