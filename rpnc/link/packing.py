"""Between Ethernet frames and data sections. See "Packing" in docs/protocol.md.

A radio frame has one size, so a small Ethernet frame would waste most of it, and a jumbo one would not fit. A packed
section therefore holds chunks, each a whole Ethernet frame or a piece of one. Pieces carry no numbers: they join only
if their sections follow each other, and whoever knows that they do not calls `abandon`.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from rpnc.layers.packed import CHUNK_HEADER_BYTES, MAX_ETHER_BYTES, Chunk, join_chunks, split_chunks
from rpnc.wire import DATA_BYTES, ETHER_HEADER_BYTES

_MAX_CHUNK_BYTES = DATA_BYTES - CHUNK_HEADER_BYTES
# A smaller first piece is not worth making its frame wait for a second section.
_LEAST_PIECE_BYTES = 16


class Section(NamedTuple):
    """One radio frame's data."""

    data: bytes
    packed: bool = False
    frames: int = 1  # Ethernet frames that end in it


class Packer:
    """Takes frames from `source` only as a section needs them, so that the backlog stays in the queue."""

    def __init__(self, source: Callable[[], bytes | None], packing: bool) -> None:
        self._source = source
        self._packing = packing
        # The frame in hand
        self._rest = b""  # what is in no section yet
        self._begun = False  # some of it is in a section

    @property
    def held_frames(self) -> int:
        return 1 if self._rest else 0

    def sections_for(self, frames: int, size_bytes: int) -> int:
        """About how many sections the frame in hand would fill, with so many more of this size in all."""
        frames += self.held_frames
        if not self._packing:
            return frames
        chunks_bytes = size_bytes + len(self._rest) + frames * CHUNK_HEADER_BYTES
        return math.ceil(chunks_bytes / DATA_BYTES)

    def abandon(self) -> int:
        """Forget a frame of which some was sent, since the rest is useless alone. Gives how many frames that was."""
        if not self._begun:
            return 0
        self._rest = b""
        self._begun = False
        return 1

    def section(self, may_split: bool) -> Section | None:
        """Unless `may_split`, only a frame that is too long for any section spans two."""
        if not self._fetch():
            return None
        if not self._begun and _MAX_CHUNK_BYTES < len(self._rest) <= DATA_BYTES:  # it fits, but not behind a header
            return Section(self._cut(DATA_BYTES).data)
        chunks = self._fill(may_split)
        if len(chunks) == 1 and chunks[0].first and chunks[0].last:  # a lone, whole frame needs no header
            return Section(chunks[0].data)
        ending = [chunk for chunk in chunks if chunk.last]
        return Section(join_chunks(chunks), packed=True, frames=len(ending))

    def _fill(self, may_split: bool) -> list[Chunk]:
        """The chunks of one section, beginning with the frame in hand."""
        chunks = []
        room_bytes = _MAX_CHUNK_BYTES  # for the next chunk's data
        while True:
            chunk = self._cut(room_bytes)
            chunks.append(chunk)
            room_bytes -= len(chunk.data) + CHUNK_HEADER_BYTES
            if not self._packing or room_bytes <= 0:
                return chunks
            if not self._fetch() or not self._may_begin(room_bytes, may_split):
                return chunks

    def _fetch(self) -> bool:
        """Have a frame in hand, if any waits."""
        if not self._rest:
            self._rest = self._source() or b""
        return bool(self._rest)

    def _may_begin(self, room_bytes: int, may_split: bool) -> bool:
        """Whether the frame in hand goes into what is left of a section, rather than wait for the next."""
        if len(self._rest) <= room_bytes:
            return True
        if room_bytes < _LEAST_PIECE_BYTES:
            return False
        return may_split or len(self._rest) > DATA_BYTES

    def _cut(self, room_bytes: int) -> Chunk:
        """As much of the frame in hand as fits."""
        is_first = not self._begun
        is_last = len(self._rest) <= room_bytes
        data = self._rest[:room_bytes]
        self._rest = self._rest[room_bytes:]
        self._begun = not is_last
        return Chunk(is_first, is_last, data)


class Unpacker:
    """A peer could send pieces without end, so this holds at most MAX_ETHER_BYTES of an unfinished frame."""

    def __init__(self, drops: Counter[str]) -> None:
        self._drops = drops
        self._partial: bytes | None = None  # the pieces so far

    def abandon(self) -> None:
        """What comes next does not continue the unfinished frame, if there is one."""
        if self._partial is not None:
            self._drops["unfinished_frame"] += 1
            self._partial = None

    def frames(self, section: Section) -> list[bytes]:
        """The Ethernet frames that end in this section."""
        chunks = split_chunks(section.data) if section.packed else [Chunk(first=True, last=True, data=section.data)]
        if not chunks:
            self._drops["bad_packing"] += 1
            self.abandon()
            return []
        frames = []
        for chunk in chunks:
            if frame := self._join(chunk):
                frames.append(frame)
        return frames

    def _join(self, chunk: Chunk) -> bytes | None:
        """Gives the frame that this chunk completes."""
        if chunk.first:
            self.abandon()
            joined = chunk.data
        elif self._partial is not None:
            joined = self._partial + chunk.data
            self._partial = None
        else:
            self._drops["orphan_piece"] += 1
            return None
        if len(joined) > MAX_ETHER_BYTES:
            self._drops["too_long"] += 1
        elif not chunk.last:
            self._partial = joined
        elif len(joined) < ETHER_HEADER_BYTES:
            self._drops["runt"] += 1
        else:
            return joined
        return None
