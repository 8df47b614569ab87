import warnings

import pytest

from geoplan import GeoplanWarning
from tests.engine.planar.planes import EXTRACTS, PLANES, real_plane


@pytest.fixture(params=[*PLANES, *EXTRACTS])
def plane(request):
    """Each kind of seeded plane graph, then real extracts."""
    if request.param in PLANES:
        return PLANES[request.param]()
    with warnings.catch_warnings(action="ignore", category=GeoplanWarning):
        return real_plane(request.getfixturevalue("real_data") / "osm" / request.param)
