import itertools
import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from rpnc.lab.live import Lab
from rpnc.link import hooks
from rpnc.profiles import get_profile
from rpnc.radio.phy.precompile import precompile
from rpnc.settings import Settings
from tests.link.pair import SLOT_S

pytest.register_assert_rewrite("tests.radio.devices.contract")
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")
# These go first, to keep the other processes busy while one compiles the modem.
FOLDERS_WITHOUT_KERNELS = ("host", "link")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run only the tests that take long")


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(config, items):
    wanted = config.getoption("--long")
    others = [item for item in items if bool(item.get_closest_marker("long")) != wanted]
    config.hook.pytest_deselected(items=others)
    items[:] = [item for item in items if item not in others]
    items.sort(key=lambda item: item.path.parent.name not in FOLDERS_WITHOUT_KERNELS)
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


@pytest.fixture(scope="session", autouse=True)
def compiled_modem():
    """On a cold cache, every process that needs a kernel would wait for it. So the first begins at once."""
    if os.environ.get("PYTEST_XDIST_WORKER") == "gw0":
        for name, link in itertools.product(("paper", "wide", "adaptive"), ("up", "down")):
            precompile(get_profile(name), link)


def _air_and_relay():
    with Lab(Settings(), nodes=False) as lab:
        lab.wait_until_up()
        yield lab


@pytest.fixture
def relayed_air():
    """An air and a relay in processes of their own."""
    yield from _air_and_relay()


@pytest.fixture(scope="module")
def shared_air():
    """The same, for all of a module's tests that leave both unharmed."""
    yield from _air_and_relay()


@pytest.fixture
def hook(monkeypatch):
    """Makes hooks that a busy host cannot make late."""
    monkeypatch.setattr(hooks, "_MOST_ALLOWANCE_S", 60)
    made = []

    def make(function, direction="outgoing"):
        made.append(hooks.Hook(direction, function, SLOT_S))
        made[-1].start()
        return made[-1]

    yield make
    for each in made:
        each.close()
