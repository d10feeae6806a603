"""Transmitting, in virtual time."""

import numpy as np
import pytest

from tests.radio.devices.contract import BURST, TransceiverContract, loud_times
from tests.radio.devices.soapy.support import TRANSCEIVERS, looped, next_samples
from tests.support import eventually

pytestmark = pytest.mark.usrp


@pytest.fixture(params=TRANSCEIVERS)
def device(request, bench):
    with looped(f"driver={request.param}") as streaming:
        next_samples(streaming)
        yield streaming


class TestContract(TransceiverContract):
    @pytest.fixture(params=TRANSCEIVERS)
    def device(self, request, bench, virtual):
        virtual.paced = True
        with looped(f"driver={request.param}") as opened:
            yield opened


def hand_over(device, radio, bursts):
    """Wait until the radio has so many in all. Virtual time would outrun the driver's thread."""
    device.reserve(1)
    eventually(lambda: len(radio.tx.bursts) == bursts and not radio.tx.reports)


def heard_whole(device, radio, bursts=1):
    """Send a burst. Gives its delay, if all of it comes back."""
    start = device.now() + 100_000
    device.send(start, BURST)
    hand_over(device, radio, bursts)
    heard = [time for time in loud_times(device, start + 10_000) if time >= start]
    assert len(heard) == pytest.approx(BURST.size, abs=2) and heard[-1] - heard[0] == len(heard) - 1
    return heard[0] - start


def test_a_burst_written_in_parts_comes_back_whole_and_raises_no_event(bench, device):
    bench.radios[0].faults.extend(["partial", "partial"])
    assert 44 <= heard_whole(device, bench.radios[0]) <= 166
    assert not device.events()


def test_after_an_overflow_the_times_of_both_sides_still_agree(bench, device):
    """A LimeSDR says nothing of the loss, and a USRP's stamps then fall on half a sample."""
    radio = bench.radios[0]
    delay = heard_whole(device, radio)
    radio.faults.append("overflow")
    loud_times(device, device.now() + 500_000)
    assert [event.kind for event in device.events()] == ["overflow"]
    assert heard_whole(device, radio, bursts=2) == pytest.approx(delay, abs=1)


@pytest.mark.parametrize(("faults", "kind"), [(["late"], "late"), (["partial", "stuck"], "tx_error")])
def test_a_spoilt_burst_is_reported_at_its_time_and_the_next_one_goes_out(bench, device, faults, kind):
    radio = bench.radios[0]
    radio.faults.extend(faults)
    start = device.now() + 50_000
    device.send(start, BURST)
    device.reserve(1)
    (event,) = eventually(device.events)
    assert event.kind == kind and -300 < event.time - start <= 0
    spoilt_bursts = 0 if kind == "late" else 1
    heard_whole(device, radio, bursts=spoilt_bursts + 1)


def test_an_underflow_is_reported(bench):
    with looped("driver=bladerf") as device:
        next_samples(device)
        bench.radios[0].faults.append("underflow")
        heard_whole(device, bench.radios[0])
        assert [event.kind for event in eventually(device.events)] == ["tx_error"]


def test_a_burst_that_turns_late_in_the_queue_never_reaches_the_radio(bench, virtual, device):
    device.send(device.now() + 1000, BURST)
    virtual.freeze_host(0.01)
    bench.radios[0].faults.append("late")
    device.reserve(1)
    assert [event.kind for event in eventually(device.events)] == ["late"] and bench.radios[0].faults


def test_a_probe_joins_its_burst_and_the_next_slots_burst_still_fits(bench, device):
    """The gaps are those of a full slot of `wide`. With its zeros, the first just exceeds a bladeRF's usual buffer."""
    start = device.now() + 100_000
    probe = BURST[:720]
    probe_start = start + BURST.size + 128
    device.send(start, BURST)
    device.send(probe_start, probe)
    device.reserve(BURST.size)
    device.send(probe_start + probe.size + 1200, BURST)
    hand_over(device, bench.radios[0], bursts=2)
    assert len(loud_times(device, start + 20_000)) == pytest.approx(2 * BURST.size + probe.size, abs=6)
    assert not device.events()


def test_peaks_are_clipped_and_do_not_wrap_round(bench, device):
    start = device.now() + 20_000
    device.send(start, np.concatenate([BURST, 2.5 * BURST]))
    hand_over(device, bench.radios[0], bursts=1)
    first, samples = next_samples(device, 50_000)
    quiet, loud = (samples[start - first + at :][:100].mean() for at in (2900, 3300))
    assert loud / quiet == pytest.approx(2, abs=0.1)


def test_a_full_queue_drops_bursts_and_says_so(bench, device):
    with bench.radios[0].lock:  # the radio takes nothing meanwhile
        for slot in range(1, 41):
            device.send(device.now() + slot * 50_000, BURST)
        assert {event.kind for event in device.events()} == {"tx_error"}
