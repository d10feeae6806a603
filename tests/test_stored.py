"""Files as each release stored them. They must open whole in every later one, so never rewrite them."""

import numpy as np
from scapy.layers.inet import TCP
from scapy.sendrecv import sniff

from rpnc import wire
from rpnc.lab.results import read_results
from rpnc.layers import RPNC, RPNCSession
from rpnc.radio import RPNCSocket, demodulate
from rpnc.settings import read_config
from tests.support import ROOT

STORED = ROOT / "tests" / "stored"


def test_capture_version_1():
    a, b = sniff(offline=str(STORED / "capture-1.pcapng"), session=RPNCSession)
    assert (a.time_ns, a.slot, a.snr_db, a.sprintf("%link% %origin%")) == (1_797_000_000_123_456_789, 5, 9.5, "up sent")
    assert (a[TCP].load, a[RPNC].sack, b[TCP].load, b.sprintf("%origin%")) == (b"a", [(11, 2)], b"b", "recovered")


def test_recording_and_waveform_version_1():
    for link, loads in (("up", [b"a", b"b"]), ("down", [b"a"])):
        with RPNCSocket("monitor", f"file:{STORED}/{link}link-1.sigmf-meta") as monitor:
            packets = monitor.sniff()
        assert [packet[TCP].load for packet in packets] == loads
    assert packets[0].slot == 1234


def test_waveform_version_2():
    """Bursts as int8 pairs: A's and B's, what the relay made of their collision, and the relay's own."""
    profile = "adaptive,slot=1.824ms"
    with np.load(STORED / "waveform-2.npz") as stored:
        bursts = {name: stored[name].astype(np.float32).view(np.complex64) for name in stored}
    a = [wire.stamp(wire.build(b"a"), "a", slot_id) for slot_id in (1, 2)]
    b = [wire.stamp(wire.build(b"b"), "b", 1)]
    assert demodulate(bursts["a"], "up", 0, profile).frames == a
    assert demodulate(bursts["b"], "up", 0, profile).frames == b
    assert demodulate(bursts["amplified"], "down", 0, profile, role="b", own=b).frames == a
    assert demodulate(bursts["relay"], "down", 0, profile).frames == b


def test_settings_version_1():
    stored = read_config(STORED / "settings-1.toml")
    assert (stored.radio.uplink_hz, stored.radio.modem.grid.max_frames, stored.link.window, stored.air.snr_db) == (
        915e6,
        4,
        0,
        7,
    )


def test_sweep_results_version_1():
    (row,) = read_results(STORED / "sweep-1.csv")
    assert (row["snr_db"], row["goodput_mbit_s"], row["trials"], row["settings"]) == (9, 1.176, 3, '{"snr_db": 9.0}')


def test_sweep_results_version_2():
    rows = read_results(STORED / "sweep-2.csv")
    assert [(row["snr_db"], row["goodput_mbit_s"]) for row in rows] == [(-0.5, 0), (-0.5, 0), (9, 1.176), (9, 1.176)]
    last = rows[-1]
    assert (last["arq"], last["goodput_mbit_s_ci95"], rows[0]["delay_median_ms"]) == (False, 0.7428, None)
    assert (last["rpnc"], last["channel_digest"]) == ("0.1.0+50fc491cdfc0", "sha256:4abe1adc5327")
