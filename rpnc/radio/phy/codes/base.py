"""What the modulator and the decoder know of a code."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np


class Code(ABC):
    """Everything between a frame's bytes and the bits on its tones, for one `BurstMode`.

    That is padding, scrambling, the code itself, puncturing and interleaving. On the tones' side, one frame is
    "planes": a C-contiguous int8 array (mode.frame_symbols, mode.tone_bits, DATA_TONES).

    - Coded bits are 0 or 1.
    - Soft bits run from -127 to 127: positive for a 1, and 0 for no knowledge. They are log-likelihood ratios
      times a gain, which is 6 in a weak burst and less in a strong one.
    - `seed` is the sender's 7-bit scrambler seed. Frames are often mostly zeros, so a code must scramble.

    The relay decodes a collision as if it were one frame. So a code must be linear in the frame and the seed together:
    `encode([a], s) ^ encode([b], t)` is `encode([a xor b], s ^ t)`.

    Threads share one instance, so it keeps no state between calls. It leaves its arguments as they are.
    """

    @abstractmethod
    def encode(self, frames: Sequence[bytes], seed: int) -> np.ndarray:
        """The coded bits of whole frames: each one's planes, one after the other along the first axis."""

    @abstractmethod
    def decode(self, soft: np.ndarray, seed: int) -> bytes:
        """The likeliest frame for one frame's soft bits.

        It is a whole frame even if decoding fails, because the receiver refines its channels from a wrong frame too.
        """

    @abstractmethod
    def second_chance(self, soft: np.ndarray, seed: int) -> Iterable[bytes]:
        """Other frames to try, perhaps none, after the one from `decode` has failed its CRC. This may be slow.

        The caller takes the first whose CRC and slot IDs are right. Each frame that is tried against the CRC, here or
        by the caller, adds to the chance of accepting a wrong one. docs/waveform.md states the bound.
        """
