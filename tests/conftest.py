import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from rpnc.lab.live import Lab
from rpnc.settings import Settings

pytest.register_assert_rewrite("tests.radio.devices.contract")
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run only the tests that take long")


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(config, items):
    wanted = config.getoption("--long")
    others = [item for item in items if bool(item.get_closest_marker("long")) != wanted]
    config.hook.pytest_deselected(items=others)
    items[:] = [item for item in items if item not in others]
    # A live test needs the cores for its own processes, so these run one at a time, when the rest are nearly done.
    live = [item for item in items if item.get_closest_marker("live")]
    for item in live:
        item.add_marker(pytest.mark.xdist_group("live"))
    items[:] = [item for item in items if item not in live] + live


@pytest.fixture(scope="session", autouse=True)
def runtime_folder():
    """The tests' own, so that they never meet a user's processes."""
    with tempfile.TemporaryDirectory(prefix="rpnc-", dir="/tmp") as folder:
        os.environ["RPNC_RUNTIME_DIR"] = folder
        yield folder


@pytest.fixture
def relayed_air():
    """An air and a relay in processes of their own."""
    with Lab(Settings(), nodes=False) as lab:
        lab.wait_until_up()
        yield lab
