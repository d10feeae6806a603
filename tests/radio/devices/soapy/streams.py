"""The two streams of a stand-in radio."""

import time
from collections import deque
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from tests.radio.devices.soapy.models import RX, TX

END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -4, -6, -7
_PIPELINE_SAMPLES = 50  # are still in the filters when the transmitter goes off
_LIME_PACKET_SAMPLES = 1020
_CONTEXT_SAMPLES = 32  # at least, on each side of what is resampled


class Reception:
    """The air's samples, in blocks and at the radio's rate. Its times are the air's."""

    def __init__(self, radio):
        self._radio = radio
        self._air = radio.air
        self._ratio = Fraction(round(radio.rate_hz), round(self._air.tuning.rate_hz))
        self._context = (
            0 if self._ratio == 1 else self._ratio.denominator * -(-_CONTEXT_SAMPLES // self._ratio.denominator)
        )
        self._mtu = radio.getStreamMTU(RX)
        buffers_s = radio.streams[RX].get("buffers", 32) * self._mtu / radio.rate_hz
        self._holds = (radio.model.holds_s or buffers_s) * self._air.tuning.rate_hz
        self._zero = self._air.now()
        self._off_grid_ns = 0
        self._raw = np.empty(0, np.complex64)  # kept for the resampler
        self._ready = np.empty(0, np.complex64)
        self._end = None  # of what the air has given
        self._given = 0

    def stamp_ns(self, air_time):
        return round(Fraction(air_time - self._zero, round(self._air.tuning.rate_hz)) * 10**9) + self._off_grid_ns

    def air_time(self, stamp_ns):
        return self._zero + round(Fraction(stamp_ns - self._off_grid_ns, 10**9) * round(self._air.tuning.rate_hz))

    def read(self, out):
        """Gives a count or a code, and any stamp."""
        radio = self._radio
        assert out.size >= self._mtu, "the rest of a block may come without its time"
        while self._ready.size < self._mtu:
            if not self._fetch() and radio.model.reports_loss:
                return OVERFLOW, None
        if radio.fault("rewind"):
            self._zero += 10**6
        is_stamped = "unstamped" not in radio.arguments and not radio.fault("no_stamp")
        stamps = {
            "hardware": self.stamp_ns(self._end - self._ready.size),
            "host": round(self._given * 1e9 / radio.rate_hz),
        }
        out[: self._mtu] = self._ready[: self._mtu]
        self._ready = self._ready[self._mtu :]
        self._given += self._mtu
        return self._mtu, stamps.get(radio.model.stamps) if is_stamped else None

    def _fetch(self):
        """Gives False if samples were lost. Whatever is waiting comes at once, which spares a slow host."""
        waiting = 0 if self._end is None else self._air.now() - self._end
        wanted = int((self._mtu - self._ready.size) / self._ratio) + 1
        with self._radio.lock:
            first, samples = self._air.borrow(min(max(wanted, waiting), 1 << 19))
        late = (event for event in self._air.events() if event.kind == "late")
        self._radio.tx.reports.extend((TIME_ERROR, self.stamp_ns(event.time)) for event in late)
        if not samples.size:
            time.sleep(0.001)
            return True
        is_lost = self._end not in (None, first) or waiting > self._holds or self._radio.fault("overflow")
        self._end = first + samples.size
        if is_lost:
            self._raw = self._ready = self._ready[:0]
            if self._radio.kind == "uhd":  # its stream starts again on any tick of the master clock
                self._off_grid_ns += round(0.5e9 / self._radio.rate_hz)
        else:
            self._ready = np.concatenate([self._ready, self._resampled(samples)])
        return not is_lost

    def _resampled(self, samples):
        """By scipy, so that the driver's resampler is not checked against itself."""
        if not self._context:
            return samples
        up, down = self._ratio.as_integer_ratio()
        raw = np.concatenate([self._raw, samples])
        usable = max(raw.size - 2 * self._context, 0) // down * down
        self._raw = raw[usable:]
        converted = resample_poly(raw[: usable + 2 * self._context], up, down, window=("kaiser", 7.0))
        return converted[self._context * up // down :][: usable * up // down].astype(np.complex64)


class Transmission:
    """A burst goes to the air once it is whole."""

    def __init__(self, radio):
        self._radio = radio
        self._pieces = []
        self._start = 0
        self._free_from = 0  # the end of the last burst, with the zeros that fill its last packet
        self.reports = deque()  # each a code and a stamp
        self.bursts = []  # all that went out

    def write(self, samples, flags, stamp_ns):
        radio = self._radio
        assert bool(flags & HAS_TIME) != bool(self._pieces), "the first piece, and no other, must have a time"
        assert flags & END_BURST
        if not self._pieces:
            self._start = radio.rx.air_time(stamp_ns)
            if (radio.kind == "lime" and stamp_ns <= 0) or (radio.kind == "bladerf" and self._is_late()):
                return TIME_ERROR
        elif radio.fault("stuck"):
            return TIMEOUT
        count = samples.size
        if radio.kind == "bladerf":
            count = min(count, radio.getStreamMTU(TX))
        if radio.fault("partial"):
            count //= 3
        self._pieces.append(samples[:count].copy())
        if count == samples.size:
            self._finish(np.concatenate(self._pieces))
        return count

    def _is_late(self):
        return self._start < max(self._radio.air.now(), self._free_from) or self._radio.fault("late")

    def _finish(self, burst):
        radio = self._radio
        self._pieces = []
        if self._is_late():
            dated = radio.air.now() + 777 if radio.kind == "lime" else self._start
            self.reports.append((TIME_ERROR, radio.rx.stamp_ns(max(dated, self._start))))
            return
        packet = {"lime": _LIME_PACKET_SAMPLES, "bladerf": radio.getStreamMTU(TX)}.get(radio.kind, 1)
        self._free_from = self._start + -(-burst.size // packet) * packet
        if radio.kind == "bladerf":  # twelve bits, which wrap round
            steps = (burst.view(np.float32) * 2048).astype(int)
            burst = ((steps + 2048) % 4096 / 2048 - 1).astype(np.float32).view(np.complex64)
        with radio.lock:
            radio.air.send(self._start, burst[:-_PIPELINE_SAMPLES])
        if radio.kind == "lime":  # it has nothing more to send
            self.reports.append((UNDERFLOW, radio.rx.stamp_ns(self._free_from)))
        else:
            self.reports.append((UNDERFLOW if radio.fault("underflow") else 0, radio.rx.stamp_ns(self._free_from)))
        self.bursts.append(burst.size)

    def status(self):
        return self.reports.popleft() if self.reports else (TIMEOUT, None)
