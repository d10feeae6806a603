"""The receiving half of the ARQ: it puts sections in order, and knows what to tell the sender."""

from collections import Counter

from rpnc import wire
from rpnc.layers.numbers import WIDE_BLOCKS, WIDE_COUNT_BITS
from rpnc.link.packing import Section

# Where frames get lost, so do ACKs. After a gap or a duplicate, the ACK therefore goes out this many times.
_ACK_REPEATS = 3
# At 16 frames a slot, one slot can bring more runs than a header names, and the sender would take the rest for lost.
# So wide frames take turns with this many pages of blocks, which hold three slots' runs at a loss of one in ten.
WIDE_PAGES = 4
_PAGE_REPEATS = 2  # as far as the slot has room
_LONGEST_WIDE_RUN = (1 << WIDE_COUNT_BITS) - 1


class Reception:
    """`reach` is the largest window that a sender can have. Numbers are unwrapped."""

    def __init__(self, reach: int, wide: bool, drops: Counter[str]) -> None:
        self._reach = reach
        self._page_blocks = WIDE_BLOCKS if wide else wire.SACK_BLOCKS
        self._most_blocks = WIDE_PAGES * WIDE_BLOCKS if wide else wire.SACK_BLOCKS
        self._longest_run = _LONGEST_WIDE_RUN if wide else reach
        self._drops = drops
        self.expected_seq = 0
        self.acks_owed = 0
        self._held: dict[int, Section] = {}  # by seq: those that wait behind a gap, the most recently heard last
        self._pages: list[wire.Sack] | None = None  # None after a change, until they are needed
        self._pages_sent = 0  # since that change

    def take(self, seq: int, section: Section) -> list[Section]:
        """Gives the sections that are now in order."""
        if seq == self.expected_seq and not self._held:  # nothing is missing
            self.expected_seq += 1
            self.acks_owed = max(self.acks_owed, 1)
            return [section]
        self.acks_owed = _ACK_REPEATS
        self._pages = None
        self._pages_sent = 0
        if seq >= self.expected_seq + self._reach:  # no sender is so far ahead: this is an old number
            self._drops["duplicate"] += 1
        elif seq in self._held:
            self._drops["duplicate"] += 1
            # The sender may have missed its SACK block. As the most recently heard, it leads the next ones.
            self._held[seq] = self._held.pop(seq)
        else:
            self._held[seq] = section
        ready = []
        while self.expected_seq in self._held:
            ready.append(self._held.pop(self.expected_seq))
            self.expected_seq += 1
        return ready

    @property
    def missing_seq(self) -> int | None:
        """The frame that later ones wait for, if any do."""
        return self.expected_seq if self._held else None

    @property
    def owes_pages(self) -> bool:
        """Whether there is more to say than one frame holds, and it has not been said often enough."""
        pages = len(self._current_pages())
        return pages > 1 and self._pages_sent < _PAGE_REPEATS * pages

    def next_sack(self) -> wire.Sack:
        """The blocks for a frame that is about to leave."""
        if self.acks_owed:
            self.acks_owed -= 1
        pages = self._current_pages()
        page = pages[self._pages_sent % len(pages)]
        self._pages_sent += 1
        return page

    def _current_pages(self) -> list[wire.Sack]:
        if self._pages is None:
            blocks = [(run.start, len(run)) for run in self._recent_runs()]
            starts = range(0, len(blocks), self._page_blocks)
            self._pages = [blocks[start : start + self._page_blocks] for start in starts] or [[]]
        return self._pages

    def _recent_runs(self) -> list[range]:
        """The runs of held frames to report.

        There may be more runs than there is room for, and always naming the lowest would hide every new arrival
        from the sender. So those with the most recently heard frames come first (RFC 2018, section 4).
        """
        runs: list[range] = []
        unnamed = set(self._held)
        for seq in reversed(self._held):
            if seq in unnamed:
                runs.append(self._run_around(seq, unnamed))
                unnamed.difference_update(runs[-1])
                if not unnamed or len(runs) == self._most_blocks:
                    break
        return runs

    def _run_around(self, seq: int, among: set[int]) -> range:
        start = seq
        stop = seq + 1
        while start - 1 in among and stop - start < self._longest_run:
            start -= 1
        while stop in among and stop - start < self._longest_run:
            stop += 1
        return range(start, stop)
