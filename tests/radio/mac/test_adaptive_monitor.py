"""What a monitor gives, counts and explains in profile `adaptive`."""

import contextlib

import pytest

from rpnc import wire
from rpnc.apps.sniffer import Sniffer
from rpnc.lab.sim import Simulation
from rpnc.radio import RPNCSocket
from rpnc.radio.mac.adaptive.overhearing import AMPLIFIED, NOT_CANCELLED, TOO_WEAK
from rpnc.radio.mac.monitor import Findings
from rpnc.radio.mac.stations import new_monitor
from rpnc.radio_header import LINKS
from rpnc.settings import Settings, radio_settings
from tests.overheard import amplified, downlink, frames_of, save, uplink


def listen(path, link):
    """Gives the monitor, and all that it told."""
    told = []
    with contextlib.closing(Sniffer(radio_settings(device=f"file:{path}", profile="adaptive"), link)) as sniffer:
        (monitor,) = sniffer.group.stations
        monitor.observers.append(told.append)
        list(sniffer.steps())
    return monitor, told


def monitored(**values):
    """A saturated link, with monitors of both links as a socket has them."""
    sim = Simulation(Settings().updated({"profile": "adaptive"} | values))
    findings = Findings()
    for link in LINKS:
        sim.stations[link] = new_monitor(link, sim.add("monitor", link=link).device, sim.settings.radio, findings)
    assert sim.start()
    return sim


def test_it_gives_what_the_relay_hears_and_sends_with_the_same_slots():
    sim = monitored(snr=10, relaying="decode")
    told = {name: [] for name in ("relay", *LINKS)}
    for name, frames in told.items():
        sim.stations[name].observers.append(frames.append)
    sim.run(0.15)

    def inner(frames):
        """The good ones, less those of the slots at the edges, which only some stations have served."""
        slots = range(told["up"][0].slot + 5, told["up"][-1].slot - 1)
        return {(f.link, f.slot, f.position, f.frame) for f in frames if f.slot in slots and f.status == "ok"}

    at_relay = inner(told["relay"])
    assert len(at_relay) > 60 and len(at_relay ^ inner(told["up"] + told["down"])) <= 4
    assert {frame.origin for frame in told["up"]} == {"separated"}
    assert "xor" in {wire.kind(frame.frame) for frame in told["down"]}
    assert not sim.stations["down"].status()["warnings"]


def test_an_amplifying_link_is_counted_and_explained_once(caplog):
    sim = monitored(snr=22, relaying="amplify")
    sim.run(0.05)
    for link in LINKS:
        drops = sim.stations[link].drops
        assert drops["amplified_collision"] > max(100, 5 * drops["bad_fcs"])
    assert sim.stations["down"].status()["warnings"]["amplified"] == AMPLIFIED
    assert caplog.messages.count(AMPLIFIED) == 1


def test_the_uplink_gives_both_nodes_frames_in_the_order_of_time(tmp_path):
    monitor, told = listen(save(tmp_path, uplink(a=0, b=0), uplink(a=2, b=0), uplink(a=1, b=3)), "up")
    a, b = frames_of("a", 2), frames_of("b", 3)
    assert [(f.frame, f.origin, f.users) for f in told[:2]] == [(frame, "heard", ("a",)) for frame in a]
    assert {(f.frame, f.origin, f.users) for f in told[2:]} == {(frame, "separated", ("a", "b")) for frame in a[:1] + b}
    assert [f.time_ns for f in told] == sorted(f.time_ns for f in told)
    assert monitor.slots == {"report": 1, "a": 1, "collision": 1} and not monitor.drops


def test_the_downlink_gives_every_position_and_what_can_be_read_of_amplified_bursts(tmp_path):
    a, b = frames_of("a", 9), frames_of("b", 1)
    decoded = [wire.xor(a[0], b[0]), a[1]]
    slots = (downlink([], slot=7), downlink(decoded, slot=8), amplified(a=9), amplified(a=3, b=1))
    monitor, told = listen(save(tmp_path, *slots), "down")
    assert [f.frame for f in told[:-4]] == decoded + a and told[0].slot == 8
    assert {(f.frame, f.origin) for f in told[-4:]} == {(frame, "separated") for frame in a[:3] + b}
    assert monitor.slots == {"beacon": 1, "relay": 1, "amplified": 2}
    assert not monitor.drops and not monitor.findings.explanations


@pytest.mark.parametrize("link", LINKS)
def test_a_hopeless_amplified_collision_is_not_even_tried(tmp_path, link):
    slot = uplink(for_amplifying=True, a=8, b=7) if link == "up" else amplified(a=8, b=7)
    monitor, told = listen(save(tmp_path, slot), link)
    assert not told and monitor.frames_decoded == 0
    assert monitor.drops == {"amplified_collision": 15}


def test_a_sockets_status_explains_amplified_collisions(tmp_path):
    with RPNCSocket("monitor", f"file:{save(tmp_path, amplified(a=8, b=8))}", link="down", profile="adaptive") as sock:
        assert not sock.sniff()
        status = sock.status()
    assert status["warnings"] == {"amplified": AMPLIFIED} and status["drops"]["radio"] == {"amplified_collision": 16}


@pytest.mark.parametrize(
    ("counts", "snr_db", "explanation"),
    [
        ({"a": 12}, 10, TOO_WEAK.format(link="up")),
        ({"a": 12, "b": 1}, 10, TOO_WEAK.format(link="up")),
        ({"a": 6, "b": 6}, 30, NOT_CANCELLED),
    ],
)
def test_other_losses_are_bad_frames_with_their_own_explanation(tmp_path, counts, snr_db, explanation):
    monitor, _ = listen(save(tmp_path, uplink(**counts), snr_db=snr_db), "up")
    assert monitor.drops == {"bad_fcs": 12}
    assert list(monitor.status()["warnings"].values()) == [explanation]


def test_a_rare_loss_gets_no_warning(tmp_path):
    monitor, _ = listen(save(tmp_path, uplink(a=2), uplink(a=2), uplink(a=12), snr_db=10), "up")
    assert monitor.drops == {"bad_fcs": 12} and not monitor.findings.explanations
