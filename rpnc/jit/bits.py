"""Between a byte and its bits, for kernels. The bits are the eight bytes of a uint64, each 0 or 1, the lowest first."""

import numpy as np

from rpnc.jit.cache import inline

_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)
# Times this, eight bytes of 0 or 1 leave their bits in the product's top byte.
_PACK = np.uint64(0x0102040810204080)
_TOP_BYTE_SHIFT = np.uint64(56)


@inline
def spread_bits(byte: int) -> np.uint64:
    return _SPREAD[byte]


@inline
def pack_bits(word: np.uint64) -> np.uint64:
    return word * _PACK >> _TOP_BYTE_SHIFT
