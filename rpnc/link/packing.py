"""Between Ethernet frames and data sections."""

from collections import Counter
from collections.abc import Callable

from rpnc.layers.packed import CHUNK_HEADER_BYTES, MAX_ETHER_BYTES, Chunk, join_chunks, split_chunks
from rpnc.link.arq import Section
from rpnc.wire import DATA_BYTES, ETHER_HEADER_BYTES

# A smaller first piece is not worth making its frame wait for a second section.
_LEAST_PIECE_BYTES = 16


class Packer:
    """Takes frames from `source` only as a section needs them."""

    def __init__(self, source: Callable[[], bytes | None], packing: bool) -> None:
        self._source, self._packing = source, packing
        self._rest = b""
        self._begun = False

    @property
    def held_frames(self) -> int:
        return int(bool(self._rest))

    def abandon(self) -> int:
        """Forget a frame of which some was sent. Gives how many that was."""
        lost = self._begun
        self._rest, self._begun = b"" if lost else self._rest, False
        return int(lost)

    def section(self, may_split: bool) -> Section | None:
        """Unless `may_split`, only a frame that is too long for any section spans two."""
        chunks: list[Chunk] = []
        room = DATA_BYTES
        while room > CHUNK_HEADER_BYTES and (self._packing or not chunks):
            self._rest = self._rest or self._source() or b""
            room -= CHUNK_HEADER_BYTES
            size = len(self._rest)
            if not chunks and not self._begun and size <= DATA_BYTES:
                room = max(room, size)  # alone, it needs no chunk header
            splits = not chunks or (room >= _LEAST_PIECE_BYTES and (may_split or size > DATA_BYTES))
            if not size or (size > room and not splits):
                break
            chunks.append(Chunk(not self._begun, size <= room, self._rest[:room]))
            self._rest, self._begun, room = self._rest[room:], size > room, room - size
        if len(chunks) == 1 and chunks[0].first and chunks[0].last:
            return Section(chunks[0].data)
        return Section(join_chunks(chunks), True, sum(chunk.last for chunk in chunks)) if chunks else None


class Unpacker:
    """Holds at most MAX_ETHER_BYTES of an unfinished frame."""

    def __init__(self, drops: Counter[str]) -> None:
        self._drops = drops
        self._partial: bytes | None = None

    def abandon(self) -> None:
        """The next section does not follow the last."""
        self._drops["unfinished_frame"] += self._partial is not None
        self._partial = None

    def frames(self, section: Section) -> list[bytes]:
        chunks = split_chunks(section.data) if section.packed else [Chunk(True, True, section.data)]
        if not chunks:
            self._drops["bad_packing"] += 1
            self.abandon()
            return []
        frames = []
        for first, last, data in chunks:
            if first:
                self.abandon()
            elif self._partial is None:
                self._drops["orphan_piece"] += 1
                continue
            whole, self._partial = (self._partial or b"") + data, None
            if len(whole) > MAX_ETHER_BYTES:
                self._drops["too_long"] += 1
            elif not last:
                self._partial = whole
            elif len(whole) < ETHER_HEADER_BYTES:
                self._drops["runt"] += 1
            else:
                frames.append(whole)
        return frames
