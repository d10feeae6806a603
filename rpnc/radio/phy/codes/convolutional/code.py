"""The convolutional code as a `Code`."""

from collections.abc import Iterator, Sequence

import numpy as np

from rpnc import wire
from rpnc.profiles import BurstMode
from rpnc.radio.phy.codes.base import Code
from rpnc.radio.phy.codes.convolutional.chain import BitChain
from rpnc.radio.phy.codes.convolutional.repair import repairs
from rpnc.radio.phy.scrambler import scrambling


class ConvolutionalCode(Code):
    """Each frame is one block of the bit chain, padded with zeros to whole symbols."""

    def __init__(self, mode: BurstMode) -> None:
        self._chain = BitChain(mode.tone_bits, mode.code_rate)
        self._padded_bits = mode.frame_symbols * self._chain.symbol_bits

    def encode(self, frames: Sequence[bytes], seed: int) -> np.ndarray:
        return self._chain.encode(frames, scrambling(seed, self._padded_bits))

    def decode(self, soft: np.ndarray, seed: int) -> bytes:
        return self._chain.decode(soft, scrambling(seed, self._padded_bits))[: wire.FRAME_BYTES]

    def second_chance(self, soft: np.ndarray, seed: int) -> Iterator[bytes]:
        return repairs(self._chain.deinterleave(soft), scrambling(seed, self._padded_bits))
