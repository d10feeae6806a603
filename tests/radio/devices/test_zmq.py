"""The zmq device, against small peers. tests/lab/test_flowgraph.py has GNU Radio's."""

import contextlib
import os
import socket
import struct
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from rpnc.apps.doctor import run_checks
from rpnc.device_kinds.zmq import parse_addresses
from rpnc.errors import DeviceError, InputError
from rpnc.radio.devices import open_device
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.zmq import ZmqDevice
from rpnc.settings import Settings, radio_settings
from tests.forking import forked, in_child
from tests.radio.devices.contract import (
    BURST,
    TUNING,
    ReceiverContract,
    TransceiverContract,
    loud_times,
    read,
    read_until,
)
from tests.radio.devices.zmq_peer import DELAY_SAMPLES, Loopback
from tests.support import eventually

pytestmark = pytest.mark.live
LEAD_SAMPLES = 25_000  # half a slot


class Bench:
    """Two addresses, and what is opened on them until the test ends."""

    def __init__(self, stack):
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))  # short, for a socket's sake
        self.rx = f"ipc://{self.folder}/rx"
        self.tx = f"ipc://{self.folder}/tx"
        self._context = zmq.Context()
        stack.callback(self._context.destroy, linger=0)

    def use(self, scheme):
        if scheme == "tcp":
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.tx = f"tcp://127.0.0.1:{free.getsockname()[1]}"
        elif scheme == "abstract":
            self.tx = f"ipc://@{self.folder}"

    def _kept(self, opened):
        return self._stack.enter_context(contextlib.closing(opened))

    def device(self):
        return self._kept(ZmqDevice(DeviceRequest(f"rx={self.rx},tx={self.tx}", TUNING)))

    def monitor(self):
        return self._kept(open_device(radio_settings(device=f"zmq:rx={self.rx}"), "monitor", "up"))

    def loopback(self, **options):
        return self._kept(Loopback(self.rx, self.tx, **options))

    def stream(self):
        """A peer that only gives."""
        return self._kept(Loopback(self.rx, endless=True))

    def source(self):
        source = self._kept(self._context.socket(zmq.REQ))
        source.connect(self.tx)
        return source

    def sink(self, socket_type=zmq.REP):
        sink = self._kept(self._context.socket(socket_type))
        sink.bind(self.rx)
        return sink


@pytest.fixture
def bench():
    with contextlib.ExitStack() as stack:
        yield Bench(stack)


def is_listening(path):
    with socket.socket(socket.AF_UNIX) as caller:
        return caller.connect_ex(str(path)) == 0


def round_trip_samples(device):
    loud_times(device, device.now() + 100_000)
    start = device.now()
    device.send(start, BURST)
    return loud_times(device, start + 200_000)[0] - start


class TestWithGnuRadiosRequests(TransceiverContract):
    @pytest.fixture
    def device(self, bench):
        bench.use("tcp")
        bench.loopback()
        return bench.device()


class TestWithOneByteRequestsAndAnyCount(TransceiverContract):
    @pytest.fixture
    def device(self, bench):
        bench.loopback(terse=True)
        return bench.device()


class TestMonitor(ReceiverContract):
    @pytest.fixture
    def device(self, bench):
        bench.stream()
        return bench.monitor()


# The stream


def test_a_bursts_time_is_its_place_among_zeros_and_no_more_is_sent_than_was_asked(bench):
    bench.stream()
    device = bench.device()
    device.send(30_000, np.array([1, 2j, 3], np.complex64))
    device.send(30_002, BURST)  # it overlaps
    source = bench.source()
    replies = []
    for count in (20_000, 10_001, 0, 9):
        source.send(struct.pack("<I", count))
        read_until(device, lambda: source.poll(0))
        replies.append(source.recv())
    burst = struct.pack("<6f", 1, 0, 0, 2, 3, 0)
    assert b"".join(replies) == bytes(8 * 30_000) + burst + bytes(8 * 7)
    assert device.events() == [("late", 30_002)]


def test_a_loop_runs_no_faster_than_real_time(bench):
    bench.loopback()
    device = bench.device()
    began_s = time.monotonic()
    loud_times(device, 2_000_000)
    assert time.monotonic() - began_s > 0.4 - 0.11  # less what it may catch up


def test_a_source_is_kept_awake_through_a_stall_and_gets_every_sample(bench):
    """GNU Radio's sleeps after 100 ms without a sample. Sources that sleep in turns make the loop crawl."""
    sink, source = bench.sink(), bench.source()
    device = bench.device()
    read_until(device, lambda: sink.poll(0))
    sink.recv()
    sink.send(bytes(8 * 1000))
    read_until(device, lambda: device.now() > LEAD_SAMPLES)
    counts = []
    began_s = time.monotonic()
    while sum(counts) < device.now():
        source.send(b"\xff")
        while not source.poll(5):
            read(device)
        counts.append(len(source.recv()) // 8)
    assert counts == [LEAD_SAMPLES + 1000 - 16] + [1] * 16
    assert time.monotonic() - began_s > 0.5  # two sleeps


def test_a_reply_that_is_no_whole_samples_is_refused_and_one_that_is_not_finite_is_zeroed(bench):
    sink = bench.sink()
    device = bench.monitor()
    read_until(device, lambda: sink.poll(0))
    sink.recv()
    sink.send(struct.pack("<4f", np.nan, 1, 2, np.inf))
    assert eventually(lambda: read(device).tolist()) == [1j, 2]
    sink.recv()
    sink.send(bytes(19 + 80))  # with Pass Tags
    with pytest.raises(DeviceError, match=r"99 bytes.*Pass Tags"):
        read_until(device, lambda: False)


def test_bursts_that_nobody_takes_are_bounded_and_the_user_is_told(bench):
    bench.stream()
    device = bench.device()
    for number in range(70):
        device.send(LEAD_SAMPLES + number * BURST.size, BURST)
    assert [event.kind for event in device.events()] == ["tx_error"] * 6
    loud_times(device, 2_100_000)
    assert f"nothing takes the samples from tx={bench.tx}" in device.problem


# Restarts


def test_a_peer_may_come_late_and_restart(bench):
    device = bench.device()
    for events in ([], [("restart", 0)]):
        read_until(device, lambda: device.problem)
        assert f"no samples come from rx={bench.rx}" in device.problem
        assert device.events() == events and device.now() == LEAD_SAMPLES
        peer = bench.loopback()
        assert round_trip_samples(device) == DELAY_SAMPLES and device.problem is None
        peer.close()


@pytest.mark.parametrize("scheme", ["ipc", "tcp"])
def test_a_peer_whose_request_died_with_our_last_run_is_made_to_ask_again(bench, scheme):
    bench.use(scheme)
    source = bench.source()
    first = bench.device()
    source.send(b"\xff")
    read_until(first, lambda: source.poll(0))
    assert len(source.recv()) == 8 * LEAD_SAMPLES
    source.send(b"\xff")
    read(first)  # it takes the request, but has nothing more to send
    first.close()
    second = bench.device()
    read_until(second, lambda: source.poll(0))
    assert source.recv() == b""
    source.send(b"\xff")
    read_until(second, lambda: source.poll(0))
    assert len(source.recv()) == 8 * LEAD_SAMPLES


@pytest.mark.parametrize("shift_samples", [-12_345, 54_321])
def test_realigning_undoes_a_loss_or_a_surplus(bench, shift_samples):
    """To a node, the relay is a loop that holds one lead."""
    bench.loopback(delay_samples=LEAD_SAMPLES + shift_samples)
    device = bench.device()
    assert round_trip_samples(device) == LEAD_SAMPLES + shift_samples
    # A starved peer can seem to have run dry, and then a node tries again.
    eventually(lambda: device.realign() or round_trip_samples(device) == LEAD_SAMPLES, 20)


def test_realigning_gives_up_on_a_peer_that_does_not_wait_for_us(bench):
    bench.stream()
    device = bench.device()
    device.send(LEAD_SAMPLES, BURST)
    device.realign()
    source = bench.source()
    source.send(b"\xff")
    read_until(device, lambda: source.poll(0))
    assert np.flatnonzero(np.frombuffer(source.recv(), np.complex64))[0] == LEAD_SAMPLES


@pytest.mark.parametrize(("limit", "value"), [("_OPEN_LOOP_SAMPLES", 200_000), ("_OPEN_LOOP_S", 0.05)])
def test_a_peer_that_runs_free_is_named_once_the_relay_fails_to_hear_us(bench, monkeypatch, limit, value):
    monkeypatch.setattr("rpnc.radio.devices.zmq._OPEN_LOOP_SAMPLES", 10**12)
    monkeypatch.setattr(f"rpnc.radio.devices.zmq.{limit}", value)
    monkeypatch.setattr("rpnc.radio.devices.zmq._DRAINED_READS", 100)  # a host that stalls is not to end the wait
    bench.loopback(endless=True)
    device = bench.device()
    loud_times(device, 300_000)
    assert "runs free" not in str(device.problem)
    read_until(device, lambda: device.realign() or "can only listen" in str(device.problem))


def test_a_loop_that_has_lost_every_sample_starts_again(bench, monkeypatch):
    monkeypatch.setattr("rpnc.radio.devices.zmq.RECV_TIMEOUT_S", 0.005)  # so that silence is judged sooner
    peer = bench.loopback()
    device = bench.device()
    loud_times(device, 10_000)
    peer.to_lose_samples = LEAD_SAMPLES + DELAY_SAMPLES + 6000
    read_until(device, lambda: device.now() > 200_000)
    assert peer.to_lose_samples == 0


# Forks


@pytest.mark.parametrize("scheme", ["ipc", "abstract", "tcp"])
def test_a_forked_child_neither_disturbs_the_device_nor_keeps_its_address(bench, scheme):
    bench.use(scheme)
    bench.loopback()
    device = bench.device()
    assert round_trip_samples(device) == DELAY_SAMPLES
    in_child(device.close)
    with pytest.raises(EOFError):
        in_child(lambda: read(device))
    assert round_trip_samples(device) == DELAY_SAMPLES
    started = bench.folder / "started"
    with forked(lambda: started.touch() or time.sleep(60)):
        eventually(started.exists)
        device.close()
        bench.device()


# Bad input


@pytest.mark.parametrize("socket_type", [zmq.PUB, zmq.PUSH, zmq.REQ])
def test_a_sink_of_another_type_is_named_and_may_be_replaced(bench, socket_type, monkeypatch):
    monkeypatch.setattr("rpnc.radio.devices.zmq.RECV_TIMEOUT_S", 0.02)  # so that silence is judged sooner
    sink = bench.sink(socket_type)
    device = bench.device()
    read_until(device, lambda: f"rx={bench.rx} refuses a REQ socket" in str(device.problem))
    sink.close()
    eventually(lambda: not is_listening(bench.folder / "rx"))
    bench.loopback()
    read_until(device, lambda: not device.problem)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("", "needs an rx address"),
        ("tx=ipc://x", "needs an rx address"),
        ("tcp://127.0.0.1:1", "does not know"),
        ("rx=ipc://x,rx=ipc://y", "twice"),
        ("rx=ipc://x,tx=ipc://x", "the same"),
        ("rx=127.0.0.1:2000", "no address"),
        ("rx=tcp://127.0.0.1:65536", "no address"),
        ("rx=ipc://x,tx=tcp://127.0.0.1:*", "no address"),
        ("rx=ipc://x,tx=tcp://127.0.0.1:0", "no address"),
        ("rx=ipc://x,tx=ipc://*", "no address"),
        ("rx=ipc://x,tx=", "no address"),
        ("rx=ipc://x", "without a tx address cannot transmit.*use role monitor"),
    ],
)
def test_bad_arguments_are_named(argument, message):
    with pytest.raises(InputError, match=message):
        open_device(radio_settings(device=f"zmq:{argument}"), "a", "down")


@given(st.lists(st.sampled_from(["rx=", "tx=", ",", "tcp://", "ipc://", "x", ":1", ":", "=", " ", "\0", "é"])))
def test_any_text_gives_addresses_that_it_holds_or_a_clear_error(pieces):
    text = "".join(pieces)
    with contextlib.suppress(InputError):
        addresses = parse_addresses(text)
        assert addresses.rx in text and addresses.rx.startswith(("tcp://", "ipc://"))


@pytest.mark.parametrize("scheme", ["ipc", "abstract", "tcp"])
def test_an_address_in_use_is_refused_and_stays_with_its_owner(bench, scheme):
    bench.use(scheme)
    device = bench.device()
    with pytest.raises(DeviceError, match="in use"):
        bench.device()
    bench.loopback()
    assert round_trip_samples(device) == DELAY_SAMPLES


def test_binding_deletes_no_file(bench):
    (bench.folder / "tx").write_text("precious")
    with pytest.raises(DeviceError, match="no socket"):
        bench.device()
    assert (bench.folder / "tx").read_text() == "precious"


@pytest.mark.parametrize(
    ("key", "path", "message"),
    [("tx", "absent/x", "cannot bind.*No such file"), ("tx", "x" * 200, "too long"), ("rx", "x" * 200, "too long")],
)
def test_an_impossible_path_is_named(bench, key, path, message):
    setattr(bench, key, f"ipc://{bench.folder}/{path}")
    with pytest.raises(DeviceError, match=message):
        bench.device()


def test_a_monitor_binds_nothing(bench):
    with contextlib.closing(open_device(radio_settings(device=f"zmq:rx={bench.rx},tx={bench.tx}"), "monitor", "up")):
        assert not os.listdir(bench.folder)


def test_the_doctor_streams_and_names_a_missing_library(bench, monkeypatch):
    bench.loopback()
    settings = Settings().updated({"device": f"zmq:rx={bench.rx},tx={bench.tx}"})
    checks = {check.name: check for check in run_checks(settings)}
    assert checks["pyzmq"].verdict == checks["radio"].verdict == "ok"
    monkeypatch.setitem(sys.modules, "zmq", None)
    checks = {check.name: check for check in run_checks(settings)}
    assert checks["pyzmq"].verdict == "fail" and "pip install pyzmq" in checks["radio"].remedy


def test_the_doctor_says_that_the_peer_is_silent(bench):
    checks = {check.name: check for check in run_checks(Settings().updated({"device": f"zmq:rx={bench.rx}"}))}
    assert checks["radio"].verdict == "fail" and checks["radio"].remedy.startswith("start the flowgraph")
