"""Slots of profile `adaptive` as a monitor might hear them, and files of them."""

import numpy as np

from rpnc import wire
from rpnc.profiles import get_profile
from rpnc.radio import amplify
from rpnc.radio.mac.adaptive.reports import NodeReport, pack_node_report
from rpnc.radio.phy.adaptive import modulator
from rpnc.radio.phy.adaptive.header import NodeHeader, contents_of
from rpnc.radio.phy.waveform import RMS

PROFILE = get_profile("adaptive")


def frames_of(role, count):
    return [wire.stamp(wire.build(b"%s %d" % (role.encode(), n)), role, n + 1) for n in range(count)]


def _slot(burst):
    return np.pad(burst, (0, PROFILE.grid.slot_samples - burst.size))


def uplink(for_amplifying=False, **counts):
    """So many frames from each node that is named. With 0, it sends only its report."""
    report = pack_node_report(NodeReport(amplify=for_amplifying), slot=0)
    bursts = []
    for role, count in counts.items():
        frames = frames_of(role, count)
        payload = modulator.encode_frames(frames, role, PROFILE)
        bursts.append(modulator.coded_burst(payload, role, NodeHeader(contents_of(frames), report), PROFILE))
    return _slot(sum(bursts))


def amplified(**counts):
    return _slot(amplify(noisy(uplink(for_amplifying=True, **counts), snr_db=40)))


def downlink(frames, slot=0):
    return _slot(modulator.burst(frames, "relay", PROFILE, slot))


def noisy(samples, snr_db):
    deviation = RMS * 10 ** (-snr_db / 20) / 2**0.5
    return (samples + np.random.default_rng(1).normal(0, deviation, (samples.size, 2)) @ [1, 1j]).astype(np.complex64)


def save(folder, *slots, snr_db=30):
    noisy(np.concatenate(slots), snr_db).tofile(folder / "x.cf32")
    return folder / "x.cf32"
