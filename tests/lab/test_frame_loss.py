import pytest

from rpnc.lab.frame_fates import FrameFates
from rpnc.lab.sim import simulate
from rpnc.settings import Settings


def frames(*numbers):
    return [bytes([number]) * 1536 for number in numbers]


def test_only_frames_that_were_sent_while_counting_count_whenever_they_arrive():
    fates = FrameFates(life_s=1.0)
    fates.note_sent(frames(1), 0.0)
    fates.counting = True
    fates.note_sent(frames(2, 3, 4), 0.1)
    fates.note_arrived(frames(1, 2), 0.2)
    fates.counting = False
    fates.note_sent(frames(5), 0.3)
    fates.note_arrived(frames(3), 0.4)
    assert not fates.is_settled(0.4)
    fates.note_arrived(frames(5), 0.5)
    assert fates.is_settled(0.5) and (fates.sent, fates.arrived) == (3, 2)


def test_a_late_repeat_does_not_stand_in_for_a_lost_frame():
    fates = FrameFates(life_s=1.0)
    fates.counting = True
    fates.note_sent(frames(1), 0.0)
    fates.counting = False
    fates.note_sent(frames(1), 1.5)
    fates.note_arrived(frames(1), 1.6)
    assert fates.is_settled(1.6) and (fates.sent, fates.arrived) == (1, 0)


@pytest.mark.parametrize("seconds", [0.05, 0.1, 0.15])
def test_frames_that_a_hop_is_still_repairing_are_not_lost(seconds):
    figures = simulate(Settings().updated({"profile": "adaptive", "snr": 6, "loss": 0.1}), seconds)
    assert figures["delivered_frames"] > 0 and figures["frame_loss"] == 0


def test_the_loss_is_that_of_both_hops():
    assert simulate(Settings().updated({"loss": 0.1, "arq": False}), 2)["frame_loss"] == pytest.approx(0.19, abs=0.04)


def test_a_relay_that_forwards_nothing_loses_all_and_only_the_measured_time_has_drops():
    figures = simulate(Settings().updated({"forward": False, "arq": False}), 0.1)
    assert figures["frame_loss"] == 1 and figures["drops"]["not_forwarded"] == pytest.approx(10, abs=1)
