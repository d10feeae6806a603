import pytest

from rpnc.lab.socket_exchange import OutboxLevel
from rpnc.profiles import get_profile


def levels(profile, grants):
    """The frames that wait as each slot begins, when the radio takes up to so many in each."""
    level = OutboxLevel(get_profile(profile))
    queued = 0
    found = []
    for granted in grants:
        missing = level.missing_frames(queued)
        level.note_sent(missing)
        found.append(queued + missing)
        queued = max(queued + missing - granted, 0)
    return found


@pytest.mark.parametrize("turns", [[16], [16, 0], [8, 1]])
def test_the_outbox_soon_fills_every_grant(turns):
    assert min(levels("adaptive", turns * 30)[8:]) == 2 * max(turns)


def test_the_outbox_shrinks_when_the_rate_falls():
    assert levels("adaptive", [16] * 20 + [1] * 40)[-1] == 2


def test_a_fixed_profile_keeps_two_full_bursts():
    assert set(levels("wide", [3, 0, 1] * 10)) == {6}
