from types import SimpleNamespace

import pytest

from geoplan._util import memory
from geoplan.engine.control import make_control
from geoplan.ingest.roads import limits

HOST = 64_000
NO_LIMIT_IN_VERSION_1 = 9223372036854771712


def version_2(folder, limit, use, cached=0):
    stat = f"anon 5\nfile 999\ninactive_file {cached}\nactive_file {cached}"
    return {f"{folder}memory.max": limit, f"{folder}memory.current": use, f"{folder}memory.stat": stat}


def version_1(folder, limit, use, cached=0):
    stat = f"inactive_file 1\ntotal_inactive_file {cached}\ntotal_active_file {cached}"
    files = {"limit_in_bytes": limit, "usage_in_bytes": use, "stat": stat}
    return {f"memory/{folder}memory.{name}": text for name, text in files.items()}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(available=HOST))

    def set_up(membership, files):
        for name, text in ({"membership": membership} | files if membership else {}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return set_up


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        pytest.param(None, {}, HOST, id="not Linux"),
        pytest.param("0::/", version_2("", "max", 300), HOST, id="no limit"),
        pytest.param("0::/", version_2("", 2000, 300), 1700, id="container"),
        pytest.param("0::/", version_2("", 2000, 1900, cached=700), 1500, id="cached files"),
        pytest.param("0::/", version_2("", 2000, 2100), 0, id="over the limit"),
        pytest.param("0::/", version_2("", 10 * HOST, 300), HOST, id="a fuller host"),
        pytest.param("0::/", {"memory.max": 2000}, 2000, id="use unknown"),
        pytest.param(
            "0::/job/step",
            version_2("job/", 900, 500) | version_2("job/step/", 800, 100),
            400,
            id="batch job",
        ),
        pytest.param("5:cpu:/a\n4:memory:/docker/f0", version_1("", 2000, 900, 100), 1300, id="v1 container"),
        pytest.param("4:memory:/a:b\n0::/", version_1("a:b/", 2000, 300), 1700, id="v1 on a host"),
        pytest.param("4:memory:/", version_1("", NO_LIMIT_IN_VERSION_1, 300), HOST, id="v1 without a limit"),
    ],
)
def test_the_tightest_limit_counts(machine, membership, files, expected):
    machine(membership, files)
    assert memory.available_memory() == expected


def test_the_search_and_the_roads_stay_within_a_containers_limit(machine):
    machine("0::/", version_2("", 3000, 1000))
    assert make_control().memory == pytest.approx(1200)
    with pytest.raises(limits.LimitError, match="would fit about 4"):
        limits.check_points(5, "city.osm")
