"""Transmitting, in virtual time."""

import numpy as np
import pytest

from tests.radio.devices.contract import BURST, TUNING, TransceiverContract, loud_times
from tests.radio.devices.lockstep import hold_threads
from tests.radio.devices.soapy.models import MODELS, naming
from tests.radio.devices.soapy.support import TRANSCEIVERS, looped, next_samples
from tests.support import eventually

pytestmark = pytest.mark.usrp
on_bladerfs = pytest.mark.parametrize("device", ["bladerf", "bladerf2"], indirect=True)
with_packets = pytest.mark.parametrize("device", ["lime", "bladerf", "bladerf2"], indirect=True)


@pytest.fixture
def queues(monkeypatch):
    return hold_threads(monkeypatch)


@pytest.fixture(params=TRANSCEIVERS)
def device(request, bench, queues):
    with looped(naming(request.param)) as streaming:
        next_samples(streaming)
        yield streaming


class TestContract(TransceiverContract):
    @pytest.fixture(params=TRANSCEIVERS)
    def device(self, request, bench, virtual):
        virtual.paced = True
        with looped(naming(request.param)) as opened:
            yield opened


def hand_over(device, start, samples=BURST):
    device.send(start, samples)
    device.reserve(1)


def heard_whole(device):
    """Send a burst. Gives its delay, if all of it comes back."""
    start = device.now() + 100_000
    hand_over(device, start)
    heard = [time for time in loud_times(device, start + 10_000) if time >= start]
    assert len(heard) == pytest.approx(BURST.size, abs=2) and heard[-1] - heard[0] == len(heard) - 1
    return heard[0] - start


def test_a_burst_written_in_parts_comes_back_whole_and_raises_no_event(bench, device):
    bench.radios[0].faults.extend(["partial", "partial"])
    assert 44 <= heard_whole(device) <= 166
    assert not device.events() and not bench.radios[0].faults


def test_after_an_overflow_the_times_of_both_sides_still_agree(bench, device):
    """A LimeSDR says nothing of the loss, and a USRP's stamps then fall on half a sample."""
    delay = heard_whole(device)
    bench.radios[0].faults.append("overflow")
    loud_times(device, device.now() + 500_000)
    assert [event.kind for event in device.events()] == ["overflow"]
    assert heard_whole(device) == pytest.approx(delay, abs=1)


@pytest.mark.parametrize(
    ("device", "faults", "kind"),
    [
        *((model, ["late"], "late") for model in ("lime", "uhd")),
        *((model, ["held_up"], "late") for model in ("bladerf", "bladerf2")),
        *((model, ["partial", "stuck"], "tx_error") for model in TRANSCEIVERS),
    ],
    indirect=["device"],
)
def test_a_spoilt_burst_is_reported_at_its_time_and_the_next_one_goes_out(bench, device, faults, kind):
    delay = heard_whole(device)
    bench.radios[0].faults.extend(faults)
    start = device.now() + 50_000
    hand_over(device, start)
    assert device.events() == [(kind, start)]
    assert heard_whole(device) == pytest.approx(delay, abs=1)


@on_bladerfs
def test_a_burst_that_turns_late_on_a_bladerf_is_cut_short_and_delays_no_other(bench, device):
    delay = heard_whole(device)
    bench.radios[0].faults.append("held_up")
    start = device.now() + 50_000
    hand_over(device, start, np.tile(BURST, 16))
    hand_over(device, start + 49_000)
    heard = np.array(loud_times(device, start + 60_000)) - start - 49_000
    assert np.count_nonzero(heard < 0) <= 2044 and heard[heard >= 0][0] == pytest.approx(delay, abs=1)
    assert device.events() == [("late", start)]


def test_an_underflow_is_reported(bench, queues):
    with looped("driver=uhd") as device:
        next_samples(device)
        bench.radios[0].faults.append("underflow")
        heard_whole(device)
        assert [event.kind for event in device.events()] == ["tx_error"]


def test_a_burst_that_turns_late_in_the_queue_never_reaches_the_radio(bench, virtual, device):
    start = device.now() + 1000
    device.send(start, BURST)
    virtual.freeze_host(0.01)
    device.reserve(1)
    assert device.events() == [("late", start)]
    assert not loud_times(device, start + 100_000) and not bench.radios[0].tx.spoilt


def test_a_probe_joins_its_burst_and_the_next_slots_burst_still_fits(bench, device):
    """The gaps are those of a full slot of `max`, with a long round trip."""
    start = device.now() + 100_000
    probe = BURST[:320]
    probe_start = start + BURST.size + 128 + 800
    device.send(start, BURST)
    hand_over(device, probe_start, probe)
    hand_over(device, probe_start + probe.size + 512)
    assert len(loud_times(device, start + 20_000)) == pytest.approx(2 * BURST.size + probe.size, abs=6)
    assert not device.events()


@pytest.mark.parametrize("message_samples", [256, 512, 1024, 2048])
def test_a_bladerf_refuses_no_burst_whatever_its_firmware_and_cable(bench, queues, monkeypatch, message_samples):
    monkeypatch.setitem(MODELS, "bladerf", MODELS["bladerf"]._replace(message_samples=message_samples))
    if message_samples == 1024:  # USB 2 with the new firmware, whose buffers are doubled too
        monkeypatch.setattr("rpnc.radio.devices.soapy_setup._BLADERF_TX_BUFFER_SAMPLES", 2048)
    with looped("driver=bladerf") as device:
        next_samples(device)
        delay = heard_whole(device)
        refused = bench.radios[0].tx.refused
        starts = device.now() + 20_000 + (BURST.size + 200) * np.arange(12)
        for start in starts.tolist():
            hand_over(device, start)
        heard = np.array(loud_times(device, starts[-1] + 10_000))
        assert heard[np.diff(heard, prepend=0) > 1] == pytest.approx(starts + delay, abs=1)
        assert heard.size == pytest.approx(12 * BURST.size, abs=24)
        assert not device.events() and bench.radios[0].tx.refused == refused


def leave_a_tail(device):
    """Gives the start of the second of two bursts, whose last samples fill no packet."""
    start = device.now() + 50_000
    hand_over(device, start)
    hand_over(device, start + BURST.size + 200, BURST[:2500])
    return start + BURST.size + 200


@with_packets
def test_a_tail_leaves_in_time_while_the_station_is_busy(virtual, queues, device):
    start = leave_a_tail(device)
    while device.now() < start + 10_000:
        virtual.freeze_host(1e-4)
        queues[0].time_out()
    assert len(loud_times(device, start + 10_000)) == pytest.approx(BURST.size + 2500, abs=4)
    assert not device.events()


@with_packets
def test_a_tail_that_turns_late_is_dropped_and_reported(bench, virtual, queues, device):
    start = leave_a_tail(device)
    virtual.freeze_host(0.02)
    queues[0].time_out()
    assert device.events() == [("late", start)]
    heard = loud_times(device, start + 100_000)
    assert BURST.size < len(heard) < BURST.size + 2400 and heard[-1] < start + 2500
    assert not bench.radios[0].tx.spoilt


def test_bursts_go_out_after_the_clock_has_gone_back(bench, queues):
    with looped("driver=uhd") as device:
        loud_times(device, 1_100_000)
        heard_whole(device)
        bench.radios[0].faults.append("rewind")
        next_samples(device, 20_000)
        next_samples(device)
        assert [event.kind for event in device.events()] == ["restart"]
        heard_whole(device)


def test_peaks_are_clipped_and_do_not_wrap_round(device):
    start = device.now() + 20_000
    hand_over(device, start, np.concatenate([BURST, 2.5 * BURST]))
    first, samples = next_samples(device, 80_000)
    quiet, loud = (samples[start - first + at :][:100].mean() for at in (2900, 3300))
    assert loud / quiet == pytest.approx(2, abs=0.1)


def test_a_full_queue_drops_bursts_and_says_so(bench):
    with looped("driver=lime") as device:
        next_samples(device)
        with bench.radios[0].lock:  # the radio takes nothing meanwhile
            for slot in range(1, 41):
                device.send(device.now() + slot * 50_000, BURST)
            assert {event.kind for event in device.events()} == {"tx_error"}


def test_a_radio_whose_writes_go_on_failing_is_reopened(bench, virtual, monkeypatch):
    monkeypatch.setattr("rpnc.radio.devices.soapy.RECV_TIMEOUT_S", 0)
    with looped("driver=bladerf", TUNING._replace(name="relay")) as device:
        next_samples(device)
        bench.radios[0].faults.append("jammed")
        device.send(device.now() + 50_000, BURST)
        assert eventually(device.events)[0].kind == "tx_error"
        virtual.freeze_host(2.1)
        device.recv(np.empty(9, np.complex64))
        assert device.problem == "the radio has stopped: its transmitter takes no samples"
        next_samples(device)
        assert len(bench.radios) == 2 and not device.problem
