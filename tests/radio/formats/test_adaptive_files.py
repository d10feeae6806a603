"""Recordings, written IQ and captures in profile `adaptive`."""

import contextlib
import json

import pytest
from scapy.sendrecv import sniff

from rpnc import RPNCError
from rpnc.apps.misreadings import explain_silence
from rpnc.apps.sniffer import Sniffer
from rpnc.lab.sim import Simulation
from rpnc.layers import RPNC, RPNCSession
from rpnc.radio import write_iq
from rpnc.radio.devices.recorder import Recorder
from rpnc.radio.formats.capture import Capture
from rpnc.radio.mac.adaptive.overhearing import AMPLIFIED, TOO_WEAK
from rpnc.radio.mac.stations import new_node, new_relay
from rpnc.settings import Settings, radio_settings
from tests.overheard import frames_of, save, uplink
from tests.radio.formats.iq import decoded, signal_of_frames


@pytest.mark.parametrize(
    ("name", "role", "count"), [("x.sigmf-meta", "a", 1), ("x.sigmf", "relay", 3), ("x.cs8", "b", 17)]
)
def test_written_frames_decode_again(tmp_path, name, role, count):
    frames = frames_of("b" if role == "b" else "a", count)
    write_iq(tmp_path / name, frames, role, "adaptive")
    stated = {"link": None} if "sigmf" in name else {"profile": "adaptive"}
    assert decoded(tmp_path / name, **stated) == frames


@pytest.mark.parametrize(("profile", "waveform"), [("paper", 1), ("adaptive,slot=5ms", 2)])
def test_a_recording_states_its_waveform_and_an_unknown_one_is_refused(tmp_path, profile, waveform):
    path = tmp_path / "x.sigmf-meta"
    write_iq(path, frames_of("a", 1), profile=profile)
    meta = json.loads(path.read_text())
    assert meta["global"]["rpnc:waveform"] == waveform and decoded(path) == frames_of("a", 1)
    meta["global"]["rpnc:waveform"] = 3
    path.write_text(json.dumps(meta))
    with pytest.raises(RPNCError, match="newer RPNC"):
        decoded(path)


def test_what_a_node_and_the_relay_record_and_capture_opens_again(tmp_path):
    sim = Simulation(Settings().updated({"profile": "adaptive", "snr": 14, "relaying": "decode"}))
    links = {"relay": "up", "a": "down"}
    recorders = {role: Recorder(sim.devices[role], tmp_path / role, False, sim.profile, links[role]) for role in links}
    sim.stations["relay"] = new_relay(recorders["relay"], sim.settings.radio)
    sim.stations["a"] = new_node("a", recorders["a"], sim.settings.radio, sim.stations["a"].port)
    captures = {role: Capture(tmp_path / f"{role}.pcapng", False, patient=True) for role in links}
    for role, capture in captures.items():
        sim.stations[role].observers.append(capture.add)
    assert sim.start()
    for output in (*recorders.values(), *captures.values()):
        output.close()

    for role in links:
        packets = [p for p in sniff(offline=str(tmp_path / f"{role}.pcapng"), session=RPNCSession) if p.status == 0]
        heard = {bytes(p[RPNC]) for p in packets if p.sprintf("%origin%") in ("heard", "separated")}
        assert len(heard) > 50 and heard <= set(decoded(tmp_path / f"{role}.sigmf-meta", link=None))
        coded = [p[RPNC] for p in packets if p[RPNC].kind == "xor"]
        assert coded and all(frame.halves for frame in coded)


def why_silent(path, link="up", profile="adaptive"):
    with contextlib.closing(Sniffer(radio_settings(device=f"file:{path}", profile=profile), link)) as sniffer:
        sniffer.hold_explanations()
        list(sniffer.steps())
        assert not sniffer.kept
        return explain_silence(sniffer, raw=True)


def test_a_wrong_profile_or_link_is_named(tmp_path):
    signal_of_frames().tofile(tmp_path / "paper.cf32")
    assert "use --profile paper" in why_silent(tmp_path / "paper.cf32")
    path = save(tmp_path, uplink(a=3))
    assert "use --profile adaptive" in why_silent(path, profile="paper")
    assert "use --link up" in why_silent(path, link="down")


def test_a_file_of_amplified_collisions_is_known_by_its_headers(tmp_path, caplog):
    path = save(tmp_path, uplink(for_amplifying=True, a=8, b=8))
    assert "use --profile adaptive" in why_silent(path, profile="paper")
    assert why_silent(path) == AMPLIFIED
    assert not caplog.messages


def test_an_idle_link_and_a_weak_one_are_named(tmp_path):
    assert "the link was idle" in why_silent(save(tmp_path, uplink(a=0), uplink(b=0)))
    assert why_silent(save(tmp_path, uplink(a=12), snr_db=10)) == TOO_WEAK.format(link="up")
