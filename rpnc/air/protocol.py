"""What the air and its radios say to each other.

A radio opens with one JSON message, and the answer brings a block of shared memory, of which only
the pages in use are real. It is rows of samples: the first for what the radio receives, and each
other one a cell for a burst. A row is long enough for the longest burst that the radio announced.
The messages on the socket only say where samples lie.
"""

import struct

VERSION = 1
ROW_SAMPLES = 1 << 20  # at least
CELLS = 48
ROWS = 1 + CELLS
PAD_SAMPLES = 160  # left free on each side of a burst
MAX_READ_SAMPLES = ROW_SAMPLES - 1024
MAX_LATE_REPORTS = 64
_MAX_BURST_SAMPLES = 10_000_000  # the longest slot at the highest rate

READ, SEND = 0, 1
# kind, count, the burst's cell and time, the monotonic clock when it was sent
REQUEST = struct.Struct("<BIIqd")
# Time of the first sample, count, offset, overflow, a bit for each cell that the air still needs, then the
# radio's time at a reading of the monotonic clock. The times of late bursts follow, as int64.
REPLY = struct.Struct("<qII?Qdd")


def row_samples(burst_samples: int) -> int:
    """The length of the rows for a radio whose bursts have at most so many samples."""
    return max(min(burst_samples, _MAX_BURST_SAMPLES) + 2 * PAD_SAMPLES, ROW_SAMPLES)
