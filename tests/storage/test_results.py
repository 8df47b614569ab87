"""Saving where it is hard: odd paths, a full disk, very wide tables, and damage afterwards."""

import random
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

import geoplan
from geoplan.storage import archive, results
from tests.gridtown import contents, lots, orders


@pytest.fixture(scope="module")
def plan(grid_study):
    return grid_study.solve(k=2)


@contextmanager
def room_for(size):
    """Past this size, writing a file fails as on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def layer(folder, name):
    return pyogrio.read_dataframe((folder / "plan.gpkg").read_bytes(), layer=name)


@pytest.mark.filterwarnings("ignore:.*non conformant file extension")
@pytest.mark.parametrize(
    "name", ["final!v2", "old.zip!/a;b?", "tab\there", "zip:/ 100% #1 {é} 'a\\b'", "~draft"]
)
def test_any_folder_name_is_taken_literally(plan, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert plan.save(name) == Path(name)
    assert layer(tmp_path / name, "sites")["id"].tolist() == plan.sites["id"].tolist()
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {tmp_path / name}


def test_a_full_disk_is_named_and_changes_nothing(plan, tmp_path):
    before = contents(plan.save(tmp_path))
    largest = max(map(len, before.values()))
    # The last is one page short of the GeoPackage, of which GDAL says nothing.
    for size in (0, largest // 2, len(before["plan.gpkg"]) - 4096):
        with pytest.raises(geoplan.InputError, match=r"too large|full disk"), room_for(size):
            plan.save(tmp_path)
        assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["report.html", "sites.csv", "plan.xlsx", "plan.geoplan", "summary.json"])
def test_whichever_file_does_not_fit(plan, tmp_path, monkeypatch, name):
    @contextmanager
    def with_one_file_on_a_full_device(*arguments):
        with replacing(*arguments) as draft:
            (draft / name).symlink_to("/dev/full")
            yield draft
            pytest.fail(f"Writing {name} seemed to succeed.")

    if not Path("/dev/full").exists():
        pytest.skip("needs Linux's /dev/full")
    replacing = results.replacing
    monkeypatch.setattr(results, "replacing", with_one_file_on_a_full_device)
    with pytest.raises(geoplan.InputError, match="No space left"):
        plan.save(tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*non conformant file extension")
def test_columns_past_a_geopackages_limit_go_on_in_a_second_layer(grid_roads, tmp_path):
    days = pd.DataFrame({f"day{day}": day for day in range(2000)}, index=range(3))
    plan = geoplan.Study(grid_roads, orders().head(3).join(days), lots()).solve(k=1)
    first, second = (layer(plan.save(tmp_path), name) for name in ("assignments", "assignments_2"))
    assert {"site", "minutes"} <= set(first)
    assert first.merge(second, on="id")[days.columns].to_numpy().tolist() == days.to_numpy().tolist()


def same(found, value):
    if isinstance(value, tuple):
        return all(same(*pair) for pair in zip(found, value, strict=True))
    return found.equals(value) if isinstance(value, pd.DataFrame | pd.Series) else found == value


def test_a_damaged_archive_never_loads_with_other_values(plan, tmp_path):
    path = plan.save(tmp_path) / archive.ARCHIVE
    whole, intact, rng = path.read_bytes(), archive.read_plan(tmp_path), random.Random(0)
    with zipfile.ZipFile(path) as members:
        directory = members.start_dir
    # Checksums cover the members but not the directory, whose entries give a member's compression at 10.
    changes = [(directory + 10, method) for method in (8, 12, 14)]
    places = rng.sample(range(directory), 25) + rng.sample(range(directory, len(whole)), 25)
    for at, bits in changes + [(at, 1 << rng.randrange(8)) for at in places]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ bits]) + whole[at + 1 :])
        try:
            loaded = archive.read_plan(tmp_path)
        except geoplan.InputError as error:
            assert "damaged" in str(error)
            continue
        for name, value in vars(intact).items():
            assert same(getattr(loaded, name), value), name
