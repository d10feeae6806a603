"""What every format is turned into: segments of samples, each with what the file says about it."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from rpnc.radio.formats.iq.samples import Layout
from rpnc.radio.formats.iq.source import Source


class Facts(NamedTuple):
    """What is stated about some samples. None is not stated."""

    rate_hz: float | None = None
    centre_hz: float | None = None
    time_ns: int | None = None  # since the Unix epoch


class Hint(NamedTuple):
    """Facts about a whole file, which are less sure than those of a segment."""

    origin: str  # where they stand, in words for the user
    facts: Facts
    centre_rounding_hz: float = 0.0  # the true centre may lie so far to either side


class Segment(NamedTuple):
    """Samples that lie side by side in the file. A rate or centre that it does not state stays as it was."""

    first_byte: int
    length: int | None = None  # in samples; None is up to the end of the file
    facts: Facts = Facts()
    dated_sample: int = 0  # the one that the time belongs to, counted from the first
    lost: int | None = None  # how many samples are missing before it, if the file counts them


class IqFile:
    """Read once, in order. A format may look at the source between segments, to find the next."""

    def __init__(self, source: Source, layout: Layout, segments: Iterable[Segment]) -> None:
        self.source = source
        self.layout = layout
        self.real = layout.real  # its samples have no Q
        self.raw = False  # nothing but its name or the user tells its sample type
        self.swapped = False  # it says that Q comes before I
        self.hints: list[Hint] = []  # the surest first
        self.owner = ExitStack()  # of every file that was opened for it
        self._segments = iter(segments)
        self._left: int | None = 0  # samples in this segment; None is up to the end of the file

    def next_segment(self) -> Segment | None:
        segment = next(self._segments, None)
        if segment:
            self.source.skip_to(segment.first_byte)
            self._left = segment.length
        else:
            self.source.peek(1)  # a compressed file's checksum comes last
        return segment

    def read(self, count: int) -> np.ndarray:
        """The segment's next samples, as complex64. There are none at its end."""
        if self._left == 0:
            return np.zeros(0, np.complex64)
        if self._left is not None:
            count = min(count, self._left)
            self._left -= count
        return self.layout.decode(self.source.read_array(count * self.layout.sample_bytes))

    def close(self) -> None:
        self.owner.close()
