"""Whole numbers of a few bits each, packed from the top bit of the first byte down."""


class BitWriter:
    def __init__(self, size_bytes: int) -> None:
        self._size_bytes = size_bytes
        self._free_bits = 8 * size_bytes
        self._packed = 0

    def put(self, value: int, bits: int) -> None:
        assert 0 <= value < 1 << bits
        self._free_bits -= bits
        self._packed |= value << self._free_bits

    def __bytes__(self) -> bytes:
        return self._packed.to_bytes(self._size_bytes, "big")


class BitReader:
    def __init__(self, packed: bytes) -> None:
        self._left_bits = 8 * len(packed)
        self._packed = int.from_bytes(packed, "big")

    def get(self, bits: int) -> int:
        self._left_bits -= bits
        return (self._packed >> self._left_bits) & ((1 << bits) - 1)

    def get_flag(self) -> bool:
        return self.get(1) == 1
