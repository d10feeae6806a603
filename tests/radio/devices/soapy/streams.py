"""The receive stream of a stand-in radio."""

import time
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from tests.radio.devices.soapy.models import RX

END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -4, -6, -7
_UHD_FRAMES = 16  # unless the arguments say otherwise
# A bladeRF receives from `setupStream` on. What its own memory kept of that time comes first, and then a gap.
_BLADERF_KEPT_BLOCKS = 5
_BLADERF_GAP_S = 3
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
        buffers = radio.streams[RX].get("buffers", 32)
        if radio.model.driver == "uhd":
            buffers = radio.arguments.get("num_recv_frames", _UHD_FRAMES)
        buffers_s = int(buffers) * self._mtu / radio.rate_hz
        self._holds = (radio.model.holds_s or buffers_s) * self._air.tuning.rate_hz
        self._zero = self._air.now()
        self._kept_blocks = 0
        self._owes_overflow = False
        if radio.model.driver == "bladerf":
            self._zero -= round(_BLADERF_GAP_S * self._air.tuning.rate_hz)
            self._kept_blocks = _BLADERF_KEPT_BLOCKS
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
        if self._kept_blocks or self._owes_overflow:
            return self._read_kept(out)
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

    def _read_kept(self, out):
        """The last block is cut short by the gap, which the read after it reports."""
        if self._owes_overflow:
            self._owes_overflow = False
            return OVERFLOW, None
        first = (_BLADERF_KEPT_BLOCKS - self._kept_blocks) * self._mtu
        self._kept_blocks -= 1
        self._owes_overflow = not self._kept_blocks
        count = self._mtu if self._kept_blocks else self._mtu // 4
        out[:count] = 1 + 1j  # at the gain that the radio had then
        return count, round(first * 1e9 / self._radio.rate_hz)

    def _fetch(self):
        """Gives False if samples were lost. Whatever is waiting comes at once, which spares a slow host."""
        waiting = 0 if self._end is None else self._air.now() - self._end
        wanted = int((self._mtu - self._ready.size) / self._ratio) + 1
        self._radio.tx.radiate()
        with self._radio.lock:
            first, samples = self._air.borrow(min(max(wanted, waiting), 1 << 19))
        for event in self._air.events():
            if event.kind == "late":  # it was in time at the radio, but then waited for a read
                self._radio.tx.note_late(event.time)
        if not samples.size:
            time.sleep(0.001)
            return True
        is_lost = self._end not in (None, first) or waiting > self._holds or self._radio.fault("overflow")
        self._end = first + samples.size
        if is_lost:
            self._raw = self._ready = self._ready[:0]
            if self._radio.model.driver == "uhd":  # its stream starts again on any tick of the master clock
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
