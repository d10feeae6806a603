import pytest

from rpnc.link import hooks
from rpnc.link.hooks import Hook
from tests.link.pair import SLOT_S


@pytest.fixture
def hook(monkeypatch):
    """Makes hooks that a busy host cannot make late."""
    monkeypatch.setattr(hooks, "_MOST_ALLOWANCE_S", 60)
    made = []

    def make(function, direction="outgoing"):
        made.append(Hook(direction, function, SLOT_S))
        made[-1].start()
        return made[-1]

    yield make
    for each in made:
        each.close()
