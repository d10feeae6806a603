"""What the air and its radios say to each other.

A radio opens with one JSON message, and the answer brings a block of shared memory. Samples lie
in that block; the messages on the socket only say where.
"""

import struct

VERSION = 1
RX_SAMPLES = 1 << 20
TX_SAMPLES = 1 << 21
MAX_READ_SAMPLES = RX_SAMPLES - 1024
MAX_LATE_REPORTS = 64

READ, SEND = 0, 1
# kind, count, offset into the transmit area, the burst's time, the monotonic clock when it was sent
REQUEST = struct.Struct("<BIIqd")
# time of the first sample, count, offset, overflow, then the radio's time at a reading of the monotonic clock.
# The times of late bursts follow, as int64.
REPLY = struct.Struct("<qII?dd")
