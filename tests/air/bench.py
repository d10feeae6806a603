"""A medium with one sender and one receiver, as the air's tests use it."""

import numpy as np

from rpnc.air.kernels import CHUNK, PAD
from rpnc.air.medium import Medium
from rpnc.settings import Settings

RATE_HZ = 5e6
CARRIER_HZ = 2e9
OTHER_CARRIER_HZ = 1e9


def air(**values):
    return Settings().updated(values).air


def read(medium, radio, count):
    scratch = np.empty(count + 2 * CHUNK, np.complex64)
    return scratch[medium.read(radio, count, scratch) :][:count]


class Bench:
    """A sends and the relay listens. Times count from each radio's start."""

    def __init__(self, carrier_hz=CARRIER_HZ, live=False, **values):
        self.medium = Medium(air(**values), RATE_HZ, live)
        self.sender = self.medium.attach("a", OTHER_CARRIER_HZ, carrier_hz, 0.0)
        self.receiver = self.medium.attach("relay", carrier_hz, None, 0.0)

    def send(self, burst, time=1000):
        padded = np.pad(burst.astype(np.complex64), PAD)
        assert self.medium.transmit(self.sender, self.sender.start + time, padded, 0.0)

    def read(self, count):
        return read(self.medium, self.receiver, count)


def received(burst, sizes=(30_000,), **values):
    """What the relay reads, in pieces of these sizes, when A sends a burst 1000 samples after the start."""
    bench = Bench(**values)
    bench.send(burst)
    return np.concatenate([bench.read(size) for size in sizes])
