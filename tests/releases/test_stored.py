"""What a release saved reopens whole. The files were written by that commit, and are never remade.

Each folder has the CSV files that the release wrote beside its archive, and ``trips.csv`` has the edges of
the network before it was saved. All the data is the invented town's.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoplan

RELEASE = Path(__file__).parent / "2b9ce24"
RESULTS = ["plan", "sweep", "comparison"]


@pytest.mark.parametrize("kind", RESULTS)
def test_a_saved_result_reopens_with_its_figures_and_tables(kind):
    plan, then = geoplan.load_plan(RELEASE / kind), json.loads((RELEASE / kind / "summary.json").read_text())
    now = plan.summary()
    for key in then.keys() - {"format_version", "settings", kind}:
        assert now[key] == then[key], key
    assert then["settings"].items() <= now["settings"].items()
    tables = {name: getattr(plan, name) for name in ("sites", "assignments", "unserved")}
    for name, table in (tables | {"alternatives": plan.alternatives()}).items():
        texts = dict.fromkeys(["id", "site", "name", "replacement", "replacement_name"], str)
        written = pd.read_csv(RELEASE / kind / f"{name}.csv", dtype=texts)
        assert len(table) == len(written)
        for column in written.columns.difference(["longitude", "latitude"]):
            if written[column].dtype.kind in "if":
                np.testing.assert_allclose(table[column].astype(float), written[column], 1e-9, 1e-9)
            else:
                assert table[column].fillna("").tolist() == written[column].fillna("").tolist(), column


@pytest.mark.parametrize("kind", RESULTS)
def test_a_reopened_result_is_shown_and_saved_again(kind, tmp_path):
    plan = geoplan.load_plan(RELEASE / kind)
    again = geoplan.load_plan(plan.save(tmp_path))
    assert again.summary() == plan.summary()
    pd.testing.assert_frame_equal(again.sites, plan.sites)
    for site in plan.sites["id"]:
        assert site in str(plan)
        assert site in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("ending", ["osm.pbf", "osm.gz", "gpkg", "parquet", "graphml"])
def test_a_saved_network_reopens_with_the_trips_that_it_had(ending):
    edges = geoplan.load_network(RELEASE / f"network.{ending}").to_geodataframes()[1].reset_index()
    then = pd.read_csv(RELEASE / "trips.csv")
    now = edges[then.columns].astype(float).sort_values(list(then.columns))
    np.testing.assert_allclose(now, then, rtol=1e-6)
