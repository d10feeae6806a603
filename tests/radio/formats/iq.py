"""Three frames as samples, the ways to store them, and what is heard from a file."""

import contextlib
import functools
import json
import struct
import tempfile

import numpy as np
from scipy import signal

from rpnc.apps.sniffer import Sniffer
from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket, write_iq
from rpnc.settings import radio_settings
from tests.support import ether

FRAMES = [bytes(RPNC(slot_a=n + 1, seq=n) / ether(b"%d" % n)) for n in range(3)]
SLOT, BURST = 50_000, 41_280  # in samples
UPLINK_HZ = 2_585_000_000
NOON_S = 1_777_636_800  # 2026-05-01T12:00:00Z


@functools.cache
def signal_of_frames():
    """From the first sample of the first burst to the last of the last."""
    with tempfile.TemporaryDirectory() as folder:
        write_iq(f"{folder}/clean.cf32", FRAMES)
        clean = np.fromfile(f"{folder}/clean.cf32", np.complex64)[: 2 * SLOT + BURST]
    return (clean + np.random.default_rng(1).normal(0, 0.02, (clean.size, 2)) @ [1, 1j]).astype(np.complex64)


@functools.cache
def tuned_above(hz):
    """The same, as a radio records it at 10 MS/s when it is tuned so far above the carrier."""
    wide = signal.resample_poly(signal_of_frames(), 2, 1)
    return (wide * np.exp(-2j * np.pi * hz / 1e7 * np.arange(wide.size))).astype(np.complex64)


def as_type(samples, component):
    component, values = np.dtype(component), samples.view(np.float32).clip(-0.99, 0.99).astype(float)
    half = 2.0 ** (8 * component.itemsize - 1)
    return (values if component.kind == "f" else values * half + half * (component.kind == "u")).astype(component)


def core(**values):
    return {f"core:{key}": value for key, value in values.items()}


def save_pair(folder, data, *captures, stem="x", **about):
    meta = {
        "global": core(**{"datatype": "cf32_le", "sample_rate": 5e6} | about),
        "captures": captures,
        "annotations": [],
    }
    (folder / f"{stem}.sigmf-meta").write_text(json.dumps(meta))
    (folder / (about.get("dataset") or f"{stem}.sigmf-data")).write_bytes(bytes(data))
    return folder / f"{stem}.sigmf-meta"


def chunk(name, body, order="<"):
    return name + struct.pack(order + "I", len(body)) + body + bytes(len(body) % 2)


def wav_header(length, rate_hz=5_000_000, before=b"", magic=b"RIFF", bits=16):
    order = ">" if magic == b"RIFX" else "<"
    layout = chunk(b"fmt ", struct.pack(order + "HHIIHH", 1, 2, rate_hz, rate_hz * bits // 4, bits // 4, bits), order)
    return magic + bytes(4) + b"WAVE" + layout + before + b"data" + struct.pack(order + "I", length % 2**32)


def gnuradio_header(length, rate_hz=5e6, time=(0, 0.0), centre_hz=None, kind=5):
    def dictionary(**entries):
        pairs = (b"\x09\x07\x02" + struct.pack(">H", len(key)) + key.encode() + entries[key] for key in entries)
        return b"".join(pairs) + b"\x06"

    extras = dictionary(rx_freq=struct.pack(">Bd", 4, centre_hz)) if centre_hz else dictionary()
    sizes = {"strt": struct.pack(">BQ", 11, 149 + len(extras)), "bytes": struct.pack(">BQ", 11, length)}
    clock = {
        "rx_rate": struct.pack(">Bd", 4, rate_hz),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, time[0], 4, time[1]),
    }
    types = {name: struct.pack(">Bi", 3, value) for name, value in (("type", kind), ("size", 8), ("version", 0))}
    return dictionary(**sizes, **clock, cplx=b"\0", **types) + extras


def decoded(path, link="up", **values):
    with RPNCSocket("monitor", f"file:{path}", link=link, **values) as monitor:
        return [bytes(packet[RPNC]) for packet in monitor.sniff()]


def times_ms(path, since_s=NOON_S, **values):
    """Of the frames, which must all be there."""
    frames = []
    with contextlib.closing(Sniffer(radio_settings(device=f"file:{path}", **values), "up")) as sniffer:
        sniffer.group.stations[0].observers.append(frames.append)
        list(sniffer.steps())
    assert [item.frame for item in frames] == FRAMES
    return [round((item.time_ns - since_s * 10**9) / 1e6, 3) for item in frames]
