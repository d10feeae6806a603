"""A frame's last chance: list decoding, with the CRC choosing from the list.

Viterbi's errors are short detours from the true path, which lost narrowly. The CRC is affine, so
each near miss changes its syndrome by a known amount, and combinations cost one XOR to try.
"""

import itertools
import zlib
from collections.abc import Iterator

import numpy as np

from rpnc import wire
from rpnc.radio.phy.codes.convolutional.near_misses import near_misses

DETOURS = 48
_IN_TRIPLES = 18
# Indices into the detours; the index DETOURS stands for none. There are 1993 rows, under 2**11.
CANDIDATES = np.array(
    [
        (*chosen, *[DETOURS] * (3 - size))
        for size, among in ((0, 0), (1, DETOURS), (2, DETOURS), (3, _IN_TRIPLES))
        for chosen in itertools.combinations(range(among), size)
    ]
)


def _syndrome(frame: bytes) -> int:
    return zlib.crc32(frame[: wire.FCS_AT]) ^ int.from_bytes(frame[wire.FCS_AT :], "little")


def repairs(soft: np.ndarray, scrambling: np.ndarray) -> Iterator[bytes]:
    """Frames near the best path that pass either CRC rule. The caller checks that it is the right rule."""
    bits, flips = near_misses(soft, DETOURS)
    best = np.packbits(bits ^ scrambling, bitorder="little")[: wire.FRAME_BYTES]
    changes = np.zeros((DETOURS + 1, wire.FRAME_BYTES), np.uint8)
    changes[:DETOURS] = np.packbits(flips, axis=1, bitorder="little")[:, : wire.FRAME_BYTES]
    effects = np.array([_syndrome(change.tobytes()) ^ wire.XOR_RESIDUE for change in changes])
    syndromes = np.bitwise_xor.reduce(effects[CANDIDATES], axis=1) ^ _syndrome(best.tobytes())
    for chosen in CANDIDATES[(syndromes == 0) | (syndromes == wire.XOR_RESIDUE)]:
        yield (best ^ np.bitwise_xor.reduce(changes[chosen])).tobytes()
