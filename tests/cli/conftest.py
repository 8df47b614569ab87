import shutil

import pytest

from tests.gridtown import orders


@pytest.fixture(scope="session")
def prepared(gridtown, grid_study, tmp_path_factory):
    """The town's files, some faulty ones, and an earlier result in out/."""
    folder = shutil.copytree(gridtown, tmp_path_factory.mktemp("prepared") / "town")
    grid_study.solve(k=1).save(folder / "out")
    weights = orders()["weight"].astype(object)
    orders().assign(weight=weights.mask(weights.index == 3, -2)).to_csv(folder / "negative.csv", index=False)
    orders().assign(weight=weights.mask(weights.index == 3, "many")).to_csv(folder / "text.csv", index=False)
    orders().assign(lon=orders()["lon"] + 1).to_csv(folder / "elsewhere.csv", index=False)
    orders().drop(columns="lat").to_csv(folder / "no_lat.csv", index=False)
    roads = (folder / "city.osm").read_text()
    (folder / "rivers.osm").write_text(roads.replace('k="highway"', 'k="waterway"'))
    return folder


@pytest.fixture(autouse=True)
def town(prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "town"))
    return tmp_path / "town"
