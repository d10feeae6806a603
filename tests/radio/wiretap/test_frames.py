"""Reading a station's frames, and sending through it."""

import json
import stat
from contextlib import ExitStack, closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.sendrecv import sendp, sniff

from rpnc import RPNCError, wire
from rpnc.host import runtime
from rpnc.host.status import Call, query
from rpnc.layers import RPNC, RPNCRadio
from rpnc.radio.sockets import outbox
from rpnc.radio.wiretap import readers
from rpnc.radio.wiretap.client import FrameReader, FrameSender
from rpnc.radio.wiretap.time_order import TimeOrder
from rpnc.radio_header import RadioFrame
from tests.radio.wiretap.support import TappedSimulation
from tests.support import ether, eventually

NETWORKS = {
    "paper": {},
    "wide": {"profile": "wide", "snr": 25},
    "cancelling": {"profile": "adaptive", "snr": 10, "relaying": "decode"},
    "amplifying": {"profile": "adaptive", "snr": 16, "relaying": "amplify"},
}


def frames_by(frames, origin, kind):
    return [frame.frame for frame in frames if frame.origin == origin and wire.kind(frame.frame) == kind]


@pytest.fixture(scope="class")
def sim():
    with TappedSimulation() as sim:
        yield sim


@pytest.mark.parametrize("network", NETWORKS)
def test_a_node_gives_its_peers_frames_and_sends_a_crafted_one_while_its_link_goes_on(network):
    with TappedSimulation(**NETWORKS[network]) as sim, ExitStack() as stack:
        sim.run(20 * sim.grid.slot_s)
        taps = [stack.enter_context(closing(FrameReader(f"virtual-{role}"))) for role in ("a", "b", "relay")]
        sendp(RPNC(seq=77) / ether(b"crafted"), iface="rpnc:virtual-b", verbose=False)
        at_a, at_b, at_relay = sim.read_for(30 * sim.grid.slot_s, *taps)

    recovered = frames_by(at_a, "recovered", "b")
    assert len(recovered) > 15 and set(recovered[-10:]) <= set(frames_by(at_b, "sent", "b"))
    assert sum(b"crafted" in frame.frame for frame in at_a if wire.kind(frame.frame) == "b") == 1
    assert sim.traffic["a"].corrupt == 1  # the crafted frame, which reached the interface
    assert not any(endpoint.counts["sessions_ended"] for endpoint in sim.endpoints.values())
    assert all(frame.levels.snr_db > 5 and frame.link == "down" for frame in at_a if frame.origin != "sent")
    assert bool(frames_by(at_relay, "sent", "xor")) == (network != "amplifying")
    assert ("relaying=decode" in (taps[2].notice or "")) == (network == "amplifying")
    assert min(sim.stations["relay"].status()["forwarded_frames"].values()) > 40


@pytest.mark.parametrize(
    "values",
    [{"profile": "wide", "snr": 25}, {"profile": "adaptive", "snr": 10, "relaying": "decode", "loss": 0.1}],
    ids=["fixed", "adaptive with repairs"],
)
def test_every_frame_is_captured_in_the_order_of_time(values):
    with TappedSimulation(**values) as sim:
        observed, captured = ({role: [] for role in sim.stations} for _ in range(2))
        for role, station in sim.stations.items():
            station.observers.append(observed[role].append)
            sim.wiretaps[role].copy_frames_to(captured[role].append)
        sim.run(25 * sim.grid.slot_s)
    for role, wiretap in sim.wiretaps.items():
        assert len(captured[role]) > len(observed[role]) / 2
        wiretap.close()
        assert observed[role] != captured[role] == sorted(observed[role], key=lambda frame: frame.time_ns)


def test_frames_wait_neither_for_ever_nor_for_a_clock_that_began_anew():
    taken = []
    order = TimeOrder(lambda frame: taken.append(frame.time_ns // 10**9))

    def add(*times_s):
        for time_s in times_s:
            order.add(RadioFrame(b"", "up", time_s * 10**9, 0, 0, ()))

    add(110, 101, 109)
    order.release(100 * 10**9)
    assert taken == [101]
    order.release(3 * 10**9)
    add(4, 5)
    order.release(5 * 10**9)
    assert taken == [101, 109, 110, 4]
    add(*[6] * 5000)
    assert len(order) == 4096 and len(taken) == 5005 - 4096


class TestOneNetwork:
    def test_a_reader_gets_what_the_station_observes_and_leaves_no_observer_behind(self, sim):
        station, observed = sim.stations["a"], []
        assert not station.observers
        with closing(FrameReader("virtual-a")) as reader:
            station.observers.append(observed.append)
            (read,) = sim.read_for(0.1, reader)
            station.observers.remove(observed.append)
        observed.sort(key=lambda frame: frame.time_ns)
        assert len(read) > 20 and list(map(bytes, read)) == list(map(bytes, observed[: len(read)]))
        assert {frame.origin for frame in observed[len(read) :]} <= {"sent"}  # not yet on the air
        eventually(lambda: not station.observers)

    def test_scapy_sniffs_it_by_name_with_metadata(self, sim):
        packets = sniff(iface="rpnc:virtual-relay", count=4, timeout=20, started_callback=lambda: sim.run(0.05))
        heard = [packet for packet in packets if packet[RPNCRadio].origin == 0]
        assert len(packets) == 4 and heard and heard[0][RPNC].kind == "xor" and 18 < heard[0].snr_db < 22
        with pytest.raises(RPNCError, match="lfilter"):
            sniff(iface="rpnc:virtual-relay", filter="tcp")
        with pytest.raises(RPNCError, match=r"put RPNC\(\) / before it"):
            sendp(ether(), iface="rpnc:virtual-a", verbose=False)

    def test_a_stopped_or_killed_reader_loses_only_its_own_frames_and_they_are_counted(self, sim, monkeypatch):
        monkeypatch.setattr(readers, "READER_FRAMES", 20)
        wiretap = sim.wiretaps["b"]
        with ExitStack() as stack:
            quick, stopped, killed = (stack.enter_context(closing(FrameReader("virtual-b"))) for _ in range(3))
            delivered = len(sim.traffic["b"].numbers)
            (first,) = sim.read_for(1.0, quick)
            killed.close()
            eventually(lambda: wiretap.status()["readers"] == 2)
            later, caught_up = sim.read_for(0.1, quick, stopped)
        assert len(sim.traffic["b"].numbers) - delivered > 100 and not quick.lost_frames
        assert len(caught_up) + stopped.lost_frames == len(first + later) and stopped.lost_frames > 50
        assert wiretap.drops()["reader_gone"] == 20 and wiretap.drops()["reader_too_slow"] > stopped.lost_frames

    def test_the_relay_sends_a_crafted_frame_in_a_free_slot(self, sim, monkeypatch):
        for traffic in sim.traffic.values():
            monkeypatch.setattr(traffic, "sending", False)
        crafted = RPNC(slot_a=9, fcs=0) / ether(b"wrong")
        with closing(FrameReader("virtual-b", keep_bad=True)) as keeping, closing(FrameReader("virtual-b")) as plain:
            sendp(crafted, iface="rpnc:virtual-relay", verbose=False)
            kept, good = sim.read_for(0.3, keeping, plain)
        assert [frame.frame for frame in kept if frame.status != "ok"] == [bytes(crafted)]
        assert len(good) == len(kept) - 1

    def test_sendp_is_no_reader(self, sim, monkeypatch):
        monkeypatch.setattr(readers, "MAX_READERS", 0)
        assert sendp(RPNC(), iface="rpnc:virtual-a", verbose=False, return_packets=True)
        sim.run(0.05)

    def test_readers_and_crafted_frames_are_bounded(self, sim, monkeypatch):
        monkeypatch.setattr(outbox, "OUTBOX_FRAMES", 2)
        monkeypatch.setattr(outbox, "_FULL_WAIT_S", 0)
        eventually(lambda: not sim.wiretaps["a"].status()["readers"])
        with ExitStack() as stack:
            for _ in range(readers.MAX_READERS):
                stack.enter_context(closing(FrameReader("virtual-a")))
            with pytest.raises(RPNCError, match="16 readers already"):
                FrameReader("virtual-a")
            sender = stack.enter_context(closing(FrameSender("virtual-a")))
            sender.send(wire.BEACON), sender.send(wire.BEACON)
            with pytest.raises(RPNCError, match="none is leaving"):
                sender.send(wire.BEACON)
        sim.run(0.1)
        assert not sim.wiretaps["a"].status()["crafted_waiting"]

    @settings(max_examples=40)
    @given(
        request_=st.binary(min_size=1)
        | st.sampled_from([b"[" * 50_000, b"[]", b'{"request": []}'])
        | st.sampled_from(["frames", "send", "glimpses", "other"]).map(lambda it: json.dumps({"request": it}).encode()),
        more=st.binary(min_size=1),
    )
    @pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
    def test_nonsense_costs_only_its_own_connection(self, sim, request_, more):
        with closing(Call("virtual-a", 20)) as call:
            call.connection.send(request_)
            if call.connection.recv(999) and b"send" in request_:
                call.connection.send(more)
                with pytest.raises(ValueError, match="1536 bytes"):
                    call.reply()
        assert query("virtual-a", 20)["state"] == "sync"
        assert stat.S_IMODE(runtime.socket_path("virtual-a", "status").stat().st_mode) == 0o600


def test_a_node_says_which_snrs_are_end_to_end():
    with TappedSimulation(**NETWORKS["amplifying"]) as sim, closing(FrameReader("virtual-a")) as reader:
        (frames,) = sim.read_for(3 * sim.grid.slot_s, reader)
    assert {RPNCRadio(bytes(frame)).snr_path for frame in frames if frame.origin == "recovered"} == {"end_to_end"}
    assert sim.stations["a"].status()["snr_path"] == {"relay": "last_hop", "a": "end_to_end", "b": "end_to_end"}
    assert sim.stations["relay"].status()["snr_path"] == {"a": "last_hop", "b": "last_hop"}
