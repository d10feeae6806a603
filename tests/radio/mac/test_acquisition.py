"""What a node believes of the control blocks that it hears."""

import pytest

from rpnc.profiles import PROFILES
from rpnc.radio.mac.acquisition import RelaySearch
from rpnc.radio.phy.control import Control, Correction
from rpnc.radio_header import Measurement
from rpnc.settings import radio_settings

CLEAR = Measurement(snr_db=15.0, cfo_hz=0.0, timing_samples=0.0)


def control(slot, advance_samples=0.0, probes=0):
    return Control(PROFILES["paper"].fingerprint, slot, a=Correction(advance_samples, 0.0, probes))


def search(warnings, **settings):
    return RelaySearch("a", radio_settings(**settings), warnings.__setitem__)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 9}, "waveform is version 9"),
        ({"scheme": "ts"}, "the relay uses ts, this node pnc"),
    ],
)
def test_a_relay_that_disagrees_is_named_and_not_followed(changes, cause):
    warnings = {}
    assert search(warnings, scheme="pnc").lock_on(0, CLEAR, control(5)._replace(**changes)) is None
    assert cause in warnings.pop("relay")
    tracker = search(warnings, scheme="pnc").lock_on(0, CLEAR, control(5))
    assert not tracker.take_control(6, control(6)._replace(**changes))
    assert cause in warnings["relay"]


def test_a_relay_of_another_profile_is_not_locked_on():
    foreign = Control(PROFILES["wide"].fingerprint, slot=6)
    assert search({}).lock_on(0, CLEAR, foreign) is None
    assert not search({}).lock_on(0, CLEAR, control(5)).take_control(6, foreign)


def test_another_slot_number_is_another_relay():
    assert not search({}).lock_on(0, CLEAR, control(5)).take_control(6, control(900))


def test_a_correction_counts_only_while_it_answers_our_own_probes():
    tracker = search({}).lock_on(0, CLEAR, control(5, 100.0, probes=7))
    tracker.take_control(6, control(6, 100.0, probes=7))
    assert tracker.correction is None
    tracker.take_control(7, control(7, 60.0, probes=8))
    assert tracker.correction.advance_samples == 60.0
    tracker.take_control(8, control(8, probes=0))
    assert tracker.correction is None


@pytest.mark.parametrize(("sync", "used"), [("track", [60.0, 67.0, 69.0]), ("paper", [60.0, 60.0, 69.0])])
def test_only_the_papers_rule_keeps_its_advance(sync, used):
    tracker = search({}, sync=sync).lock_on(0, CLEAR, control(0))
    for slot, asked_samples in enumerate([60.0, 67.0, 69.0], 1):
        tracker.take_control(slot, control(slot, asked_samples, probes=slot))
        assert tracker.correction.advance_samples == used[slot - 1]


def test_references_check_the_clock_and_put_off_its_loss():
    tracker = search({}).lock_on(1000, CLEAR, control(5))
    assert not tracker.clock_is_checked and not tracker.is_lost(65) and tracker.is_lost(66)
    tracker.take_reference(9, 1000 + 4 * 50_000, CLEAR)
    assert tracker.clock_is_checked and not tracker.is_lost(69) and tracker.is_lost(70)
