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
_IN_TRIPLES = 18  # only so many of the narrowest are also tried in threes, which keeps the candidates under 2**11
_NO_DETOUR = DETOURS  # the index of a change that changes nothing


def _candidates() -> np.ndarray:
    """Three indices of detours for each candidate: the best path itself, then single detours, pairs and triples."""
    rows = [(_NO_DETOUR, _NO_DETOUR, _NO_DETOUR)]
    rows += [(one, _NO_DETOUR, _NO_DETOUR) for one in range(DETOURS)]
    rows += [(one, other, _NO_DETOUR) for one, other in itertools.combinations(range(DETOURS), 2)]
    rows += itertools.combinations(range(_IN_TRIPLES), 3)
    return np.array(rows)


CANDIDATES = _candidates()


def _syndrome(frame: bytes) -> int:
    """0 for a frame that passes the plain CRC rule, and XOR_RESIDUE for one that passes the rule of XOR frames."""
    return zlib.crc32(frame[: wire.FCS_AT]) ^ int.from_bytes(frame[wire.FCS_AT :], "little")


def repairs(soft: np.ndarray, scrambling: np.ndarray) -> Iterator[bytes]:
    """Frames near the best path that pass either CRC rule. The caller checks that it is the right rule.

    `soft` is as `viterbi` takes it, and `scrambling` has a bit for each of its pairs.
    """
    bits, flips = near_misses(soft, DETOURS)
    best = np.packbits(bits ^ scrambling, bitorder="little")[: wire.FRAME_BYTES]
    changes = np.zeros((DETOURS + 1, wire.FRAME_BYTES), np.uint8)
    changes[:DETOURS] = np.packbits(flips, axis=1, bitorder="little")[:, : wire.FRAME_BYTES]
    # A change moves the syndrome by its own syndrome, less that of no change, which is XOR_RESIDUE.
    effects = np.array([_syndrome(change.tobytes()) ^ wire.XOR_RESIDUE for change in changes])
    syndromes = np.bitwise_xor.reduce(effects[CANDIDATES], axis=1) ^ _syndrome(best.tobytes())
    passing = (syndromes == 0) | (syndromes == wire.XOR_RESIDUE)
    for chosen in CANDIDATES[passing]:
        yield (best ^ np.bitwise_xor.reduce(changes[chosen])).tobytes()
