import ipaddress
import os
import socket
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of real cities and published instances."""
    folder = Path(os.environ.get("GEOPLAN_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real test data is absent: set GEOPLAN_TEST_DATA to its folder")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"real_data", "browser"} & set(item.fixturenames):
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr}"
    return report


def is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@pytest.fixture(autouse=True, scope="session")
def only_loopback():
    connect, resolve = socket.socket.connect, socket.getaddrinfo

    def guarded_connect(self, address):
        if isinstance(address, tuple) and not is_loopback(address[0]):
            raise ConnectionRefusedError(f"tests stay on loopback, not {address[0]}")
        return connect(self, address)

    def guarded_resolve(host, *args, **kwargs):
        if host and not is_loopback(host):
            raise socket.gaierror(f"tests stay on loopback, not {host}")
        return resolve(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", guarded_connect)
        patch.setattr(socket, "getaddrinfo", guarded_resolve)
        yield


@pytest.fixture(scope="session")
def gridtown(tmp_path_factory):
    """A folder with the invented town's city.osm.pbf, orders.csv, lots.csv and today.csv."""
    from tests.gridtown import write_town

    return write_town(tmp_path_factory.mktemp("gridtown"))


@pytest.fixture(scope="session")
def grid_roads(gridtown):
    import geoplan

    return geoplan.load_network(gridtown / "city.osm.pbf")


@pytest.fixture(scope="session")
def grid_study(grid_roads):
    import geoplan
    from tests.gridtown import lots, orders

    return geoplan.Study(grid_roads, demand=orders(), candidates=lots())
