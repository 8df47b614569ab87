from typing import NamedTuple

import pytest

from geoplan.ingest.placement import place
from tests.ingest.tables.orders import AMOUNT_OF


class Read(NamedTuple):
    frame: object
    notes: str


@pytest.fixture(params=list(AMOUNT_OF))
def role(request):
    return request.param


@pytest.fixture
def read(grid_roads):
    def read(source, role="demand", **options):
        placement = place(grid_roads, **{"demand": "all", role: source, **options})
        return Read(getattr(placement, role).frame, " ".join(placement.notes))

    return read
