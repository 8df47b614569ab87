import runpy
from pathlib import Path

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
