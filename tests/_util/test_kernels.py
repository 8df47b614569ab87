import errno
import runpy
import tempfile
from pathlib import Path

import numba
import platformdirs
import pytest

SOURCE = """
from geoplan._util.kernels import kernel

@kernel
def double(number):
    return 2 * number
"""


def test_a_cache_that_names_a_module_of_an_earlier_release_is_compiled_afresh(tmp_path):
    (script := tmp_path / "kernels.py").write_text(SOURCE)
    first = runpy.run_path(str(script))["double"]
    assert first(2) == 4
    [index] = Path(first.stats.cache_path).glob("*.nbi")
    index.write_bytes(index.read_bytes().replace(b"numba.core.types", b"numba.core.typos"))
    assert runpy.run_path(str(script))["double"](3) == 6
    assert b"typos" not in index.read_bytes()


@pytest.fixture
def read_only_install(tmp_path, monkeypatch):
    """Files stand where the folders would be made, which stops the administrator too."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda _: str(tmp_path / "home" / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (script := tmp_path / "kernels.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(script))["double"]


def test_a_read_only_install_without_a_home_compiles_once(read_only_install, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert read_only_install()(2) == 4
    again = read_only_install()
    assert again(3) == 6
    assert again.stats.cache_hits
    assert numba.config.CACHE_DIR == ""


def test_with_nowhere_to_write_kernels_still_run(read_only_install, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "home"))
    assert read_only_install()(2) == 4


def test_a_full_disk_neither_stops_a_kernel_nor_revives_its_earlier_code(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (script := tmp_path / "kernels.py").write_text(SOURCE)
    assert runpy.run_path(str(script))["double"](2) == 4
    script.write_text(SOURCE.replace("2 *", "20 *"))
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._save_data", full)
    for _ in range(2):
        assert runpy.run_path(str(script))["double"](2) == 40
