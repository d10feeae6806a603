"""Between one frame's bytes and its points."""

import functools
from typing import NamedTuple

import numpy as np

from rpnc.jit.bits import pack_bits, spread_bits
from rpnc.jit.bounds import require
from rpnc.jit.cache import kernel
from rpnc.jit.simd import load, splat, total
from rpnc.profiles import MAX_FRAMES, AdaptiveProfile
from rpnc.radio.phy.adaptive.layout import pseudo_random
from rpnc.radio.phy.adaptive.qam import LANES, to_points, to_soft_bits
from rpnc.radio.phy.codes.ldpc.decoder import decode
from rpnc.radio.phy.codes.ldpc.encoder import encode
from rpnc.radio.phy.codes.ldpc.graph import FRAME_BITS
from rpnc.radio.phy.codes.ldpc.rate_matching import place_soft_bits, rows_for, select_bits
from rpnc.wire import FRAME_BYTES

# Most frames need far fewer. Stopping at 12 would cost about 0.3 dB, and going on would gain at most 0.1.
_MOST_ITERATIONS = 30
_QPSK_BITS = 2  # no denser frame can be decoded under another of equal power


class Guess(NamedTuple):
    frame: bytes
    is_codeword: bool  # if so, it is all but surely what was sent, whatever its CRC says


# Each of these two joins its steps in one call, because a call from Python takes as long as the shorter steps do.


@kernel
def _encode(frame: np.ndarray, scrambling: np.ndarray, rows: int, tone_bits: int, tones: int) -> np.ndarray:
    require(frame.size == FRAME_BYTES and scrambling.size == FRAME_BYTES)
    words = np.empty(FRAME_BYTES, np.uint64)
    for i in range(FRAME_BYTES):
        words[i] = spread_bits(frame[i] ^ scrambling[i])
    sent = select_bits(encode(words.view(np.int8), rows), tone_bits * tones)
    return to_points(sent.reshape(tone_bits, tones))


@kernel
def _decode(
    points: np.ndarray, snrs: np.ndarray, scrambling: np.ndarray, rows: int, tone_bits: int
) -> tuple[np.ndarray, bool]:
    """Gives no bytes if the SNR is under Shannon's limit. A hopeless frame would take every iteration."""
    require(scrambling.size == FRAME_BYTES)
    summed = splat(0.0, LANES)
    for at in range(0, snrs.size - LANES + 1, LANES):
        summed += load(snrs, at, LANES)
    mean_snr = total(summed) / (snrs.size // LANES * LANES)
    if not snrs.size * np.log2(1 + mean_snr) > FRAME_BITS:
        return np.empty(0, np.uint8), False

    soft = to_soft_bits(points, snrs, tone_bits)
    bits, is_codeword, _ = decode(place_soft_bits(soft.ravel(), rows), _MOST_ITERATIONS, True)
    words = bits.view(np.uint64)
    frame = np.empty(FRAME_BYTES, np.uint8)
    for i in range(FRAME_BYTES):
        frame[i] = pack_bits(words[i]) ^ scrambling[i]
    return frame, is_codeword


class FrameCode:
    """For one sender's burst of so many frames. Each position has a scrambling of its own."""

    def __init__(self, sender: str, frames: int, profile: AdaptiveProfile) -> None:
        self.tones = profile.frame_tones(frames)
        self.data_bits = profile.data_bits(frames)
        self._tone_bits = profile.tone_bits(frames)
        self._rows = rows_for(self.tones * self._tone_bits)
        self._scrambling = _scrambling(sender)
        self._is_marked = sender == "b" and self._tone_bits <= _QPSK_BITS

    def _toggle_mark(self, points: np.ndarray) -> np.ndarray:
        """In place. Two words of one code, at equal power and phase, would not tell which of them is whose."""
        if self._is_marked:
            points[self.tones // 2 :] *= -1
        return points

    def encode(self, frame: bytes, position: int) -> np.ndarray:
        """The frame's points: complex64 (tone)."""
        octets = np.frombuffer(frame, np.uint8)
        return self._toggle_mark(_encode(octets, self._scrambling[position], self._rows, self._tone_bits, self.tones))

    def decode(self, points: np.ndarray, snrs: np.ndarray, position: int) -> Guess:
        """The likeliest frame, from what `equalise` gives. It is empty if there is no hope. It spoils `points`."""
        self._toggle_mark(points)
        frame, is_codeword = _decode(points, snrs, self._scrambling[position], self._rows, self._tone_bits)
        return Guess(frame.tobytes(), is_codeword)


@functools.cache
def _scrambling(sender: str) -> list[np.ndarray]:
    return np.split(pseudo_random(f"{sender} frames", MAX_FRAMES * FRAME_BYTES), MAX_FRAMES)
