"""The control block that ends each downlink burst."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from rpnc.radio.phy.codes.convolutional.chain import coding, scrambling
from rpnc.radio.phy.waveform import SENDERS, VERSION

SCHEMES = ("pnc", "ts")
CONTROL_SYMBOLS = 14  # seven symbols of BPSK 1/2, sent twice
SLOT_MODULUS = 1 << 32
_BODY = struct.Struct(">BBBHIHBBHBB")
_TIMING_STEPS = 48  # a sample
_EARLIEST_SAMPLES = -128
_POWER_STEPS = 4  # a dB
_CODING = coding(1, "1/2")
_SCRAMBLING = scrambling(SENDERS["relay"].seed, 8 * (_BODY.size + 4))


class Correction(NamedTuple):
    """What the relay asks of one node. The values are absolute, so a missed block does no harm."""

    advance_samples: float = 0.0
    backoff_db: float = 0.0
    probes: int = 0  # how many it has heard, modulo 256: tells a node that the rest is fresh


class Control(NamedTuple):
    fingerprint: int
    slot: int = 0
    scheme: str = "pnc"
    pace: int = 1  # nodes may use one in so many of their slots
    a: Correction = Correction()
    b: Correction = Correction()
    version: int = VERSION


def encode_control(control: Control) -> np.ndarray:
    """As planes of coded bits."""
    nodes = [
        value
        for node in (control.a, control.b)
        for value in (
            round((node.advance_samples - _EARLIEST_SAMPLES) * _TIMING_STEPS),
            round(node.backoff_db * _POWER_STEPS),
            node.probes,
        )
    ]
    scheme = SCHEMES.index(control.scheme)
    body = _BODY.pack(control.version, scheme, control.pace, control.fingerprint, control.slot % SLOT_MODULUS, *nodes)
    planes = _CODING.encode([body + struct.pack("<I", zlib.crc32(body))], _SCRAMBLING)
    # The second copy runs backwards, so each bit rides on two distant tones.
    return np.concatenate([planes, planes[:, :, ::-1]])


def decode_control(soft: np.ndarray) -> Control | None:
    first, second = soft[: CONTROL_SYMBOLS // 2], soft[CONTROL_SYMBOLS // 2 :, :, ::-1]
    block = _CODING.decode((first >> 1) + (second >> 1), _SCRAMBLING)
    if block[-4:] != struct.pack("<I", zlib.crc32(block[:-4])):
        return None
    version, scheme, pace, fingerprint, slot, *nodes = _BODY.unpack(block[:-4])
    a, b = (
        Correction(nodes[i] / _TIMING_STEPS + _EARLIEST_SAMPLES, nodes[i + 1] / _POWER_STEPS, nodes[i + 2])
        for i in (0, 3)
    )
    return Control(fingerprint, slot, SCHEMES[scheme & 1], max(pace, 1), a, b, version)
