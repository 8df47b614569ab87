import pytest

from tests.engine.planar.planes import EXTRACTS, PLANES, real_plane


@pytest.fixture(params=[*PLANES, *EXTRACTS])
def plane(request):
    """Each kind of seeded plane graph, then real extracts."""
    if request.param in PLANES:
        return PLANES[request.param]()
    return real_plane(request.getfixturevalue("real_data") / "osm" / request.param)
