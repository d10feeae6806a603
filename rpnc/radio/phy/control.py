"""The control block that ends each downlink burst. docs/waveform.md has its bytes.

It tells a node whether it has the relay's profile. So it is always BPSK with the convolutional code at rate 1/2,
whatever the frames use.
"""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from rpnc.radio.phy.codes.convolutional.chain import BitChain
from rpnc.radio.phy.scrambler import scrambling
from rpnc.radio.phy.waveform import SENDERS, VERSION

SCHEMES = ("pnc", "ts")
CONTROL_TONE_BITS = 1
CONTROL_SYMBOLS = 14  # it is sent twice
SLOT_MODULUS = 1 << 32

_CORRECTION = struct.Struct(">HBB")  # advance, back-off, probes
_BODY = struct.Struct(">BBBHI4s4s")  # version, scheme, pace, fingerprint, slot, A's correction, B's
CONTROL_BYTES = _BODY.size
_CRC = struct.Struct("<I")
_STEPS_A_SAMPLE = 48
_EARLIEST_SAMPLES = -128  # the advance that is sent as 0
_STEPS_A_DB = 4

_CHAIN = BitChain(CONTROL_TONE_BITS, "1/2")
_SEED = SENDERS["relay"].seed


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


def _pack_correction(correction: Correction) -> bytes:
    advance_steps = round((correction.advance_samples - _EARLIEST_SAMPLES) * _STEPS_A_SAMPLE)
    backoff_steps = round(correction.backoff_db * _STEPS_A_DB)
    return _CORRECTION.pack(advance_steps, backoff_steps, correction.probes)


def _unpack_correction(packed: bytes) -> Correction:
    advance_steps, backoff_steps, probes = _CORRECTION.unpack(packed)
    return Correction(advance_steps / _STEPS_A_SAMPLE + _EARLIEST_SAMPLES, backoff_steps / _STEPS_A_DB, probes)


def pack_control(control: Control) -> bytes:
    return _BODY.pack(
        control.version,
        SCHEMES.index(control.scheme),
        control.pace,
        control.fingerprint,
        control.slot % SLOT_MODULUS,
        _pack_correction(control.a),
        _pack_correction(control.b),
    )


def unpack_control(body: bytes) -> Control:
    version, scheme_number, pace, fingerprint, slot, a, b = _BODY.unpack(body)
    # A block of another version may hold any values here, and must still be read as far as its version.
    scheme = SCHEMES[scheme_number % len(SCHEMES)]
    return Control(fingerprint, slot, scheme, max(pace, 1), _unpack_correction(a), _unpack_correction(b), version)


def encode_twice(body: bytes) -> np.ndarray:
    """A short message and its CRC-32, which together fill whole symbols, as planes: int8 (symbol, 1, data tone)."""
    block = body + _CRC.pack(zlib.crc32(body))
    planes = _CHAIN.encode([block], scrambling(_SEED, 8 * len(block)))
    # The second copy runs backwards, so each bit rides on two distant tones.
    return np.concatenate([planes, planes[:, :, ::-1]])


def decode_twice(soft: np.ndarray) -> bytes | None:
    """The message, from planes of soft bits. None if the CRC fails."""
    copy_symbols = len(soft) // 2
    first_copy = soft[:copy_symbols]
    second_copy = soft[copy_symbols:, :, ::-1]
    combined = (first_copy >> 1) + (second_copy >> 1)  # halved, so that the sum fits in int8
    block = _CHAIN.decode(combined, scrambling(_SEED, copy_symbols * _CHAIN.symbol_bits))
    body, crc = block[: -_CRC.size], block[-_CRC.size :]
    return body if crc == _CRC.pack(zlib.crc32(body)) else None


def encode_control(control: Control) -> np.ndarray:
    """As planes of coded bits: int8 (CONTROL_SYMBOLS, 1, data tone)."""
    return encode_twice(pack_control(control))


def decode_control(soft: np.ndarray) -> Control | None:
    """From planes of soft bits. None if the CRC fails."""
    body = decode_twice(soft)
    return unpack_control(body) if body else None
