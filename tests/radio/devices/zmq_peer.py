"""The other end of a zmq device. Like GNU Radio's blocks, it never repeats a request."""

import struct
import threading

import numpy as np
import zmq

DELAY_SAMPLES = 100
NOISE = np.complex64(0.01j)  # the contract wants no sample to be 0


class Loopback:
    """It gives back what it takes, after `delay_samples`. With `endless`, it also gives when it has taken nothing.

    With `terse`, it is srsRAN: its requests are one byte, and it answers with any count, even 0.
    """

    def __init__(self, rx, tx=None, delay_samples=DELAY_SAMPLES, terse=False, endless=False):
        self.to_lose_samples = 0  # the next so many that it takes
        self._held = np.zeros(delay_samples, np.complex64)
        self._terse = terse
        self._endless = endless
        self._random = np.random.default_rng(1)
        self._context = zmq.Context()
        self._sink = self._context.socket(zmq.REP)
        self._sink.bind(rx)
        self.rx = self._sink.last_endpoint.decode()
        self._source = self._context.socket(zmq.REQ)
        if tx:
            self._source.connect(tx)
            self._ask()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _ask(self):
        self._source.send(b"\xff" if self._terse else struct.pack("<I", 8191))

    def _run(self):
        while not self._stopping:
            sockets = [self._source, self._sink] if self._held.size or self._endless else [self._source]
            ready, _, _ = zmq.select(sockets, [], [], 0.02)
            if self._source in ready:
                self._take()
            if self._sink in ready:
                self._give()

    def _take(self):
        samples = np.frombuffer(self._source.recv(), np.complex64)
        lost = min(self.to_lose_samples, samples.size)
        self.to_lose_samples -= lost
        if not self._endless:
            self._held = np.concatenate([self._held, samples[lost:]])
        self._ask()

    def _give(self):
        (count,) = struct.unpack("<I", self._sink.recv())
        if self._terse:
            count = self._random.choice([0, 1, 777, 10**6])
        if self._endless:
            self._held = np.zeros(count, np.complex64)
        self._sink.send(self._held[:count] + NOISE)
        self._held = self._held[count:]

    def close(self):
        self._stopping = True
        self._thread.join()
        self._context.destroy(linger=0)
