"""Which burst of profile `adaptive` is drawn, and what its picture shows."""

import contextlib

import numpy as np
import pytest

from rpnc.apps.pictures.burst_choice import BurstChoice
from rpnc.apps.sniffer import Sniffer
from rpnc.settings import radio_settings
from tests.overheard import amplified, downlink, frames_of, save, uplink


def drawn(path, link, number=None):
    with contextlib.closing(Sniffer(radio_settings(device=f"file:{path}", profile="adaptive"), link)) as sniffer:
        return BurstChoice(sniffer, number).draw("x")


def words(figure):
    """Of the title and the notes."""
    texts = [*figure.texts, *(text for panel in figure.axes for text in panel.texts)]
    return " ".join(" ".join(text.get_text() for text in texts).split())


def test_a_cancelled_collision_shows_each_node_without_the_other(tmp_path):
    figure = drawn(save(tmp_path, uplink(a=0, b=0), uplink(a=2), uplink(a=4, b=1)), "up")
    assert words(figure) == (
        "x, uplink burst 2: a collision, for the relay to cancel "
        "A: 4.9 Mbit/s in 16-QAM at code rate 0.43; 4 of 4 frames ok "
        "B: 1.2 Mbit/s in QPSK at code rate 0.22; 1 of 1 frames ok"
    )
    for panel, levels in zip(figure.axes[-2:], (np.array([1, 3]) / 10**0.5, np.array([0.5**0.5])), strict=True):
        coordinates = np.abs(panel.collections[0].get_offsets()).reshape(-1, 1)
        assert np.abs(coordinates - levels).min(axis=1).mean() < 0.04


@pytest.mark.parametrize(
    ("link", "number", "title"),
    [
        ("up", None, "burst 1: one node alone, for the relay to decode B: 2.4 Mbit/s"),
        ("up", 0, "burst 0: a report without frames"),
        ("down", None, "burst 1: frames that the relay decoded Relay: 2.4 Mbit/s"),
        ("down", 0, "burst 0: a beacon without frames"),
    ],
)
def test_a_burst_with_frames_is_drawn_unless_another_is_asked_for(tmp_path, link, number, title):
    slots = (uplink(a=0, b=0), uplink(a=0, b=2)) if link == "up" else (downlink([]), downlink(frames_of("a", 2)))
    assert title in words(drawn(save(tmp_path, *slots), link, number))


@pytest.mark.parametrize(("link", "title"), [("up", "for the relay to amplify"), ("down", "amplified by the relay")])
def test_an_amplified_collision_says_why_it_cannot_be_read(tmp_path, link, title):
    slot = uplink(for_amplifying=True, a=8, b=8) if link == "up" else amplified(a=8, b=8)
    said = words(drawn(save(tmp_path, slot), link))
    assert title in said and "0 of 8 frames ok" in said and "--set relaying=decode" in said
