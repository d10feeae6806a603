"""SoapySDR's part in sending timed bursts. Not tried on hardware: see docs/soapy.md."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from rpnc.radio.devices.base import Device, TimedBurst
from rpnc.radio.devices.soapy_packets import Packets
from rpnc.radio.devices.soapy_quirks import Quirks
from rpnc.radio.devices.soapy_receiver import StampedReceiver

WAY_S = 3e-4  # allowed for a burst from `send` to the radio, beyond the latency that receiving shows
_LEAD_IN_S = 50e-6  # of zeros before a burst, while the amplifier wakes
_KEPT_WRITES = 32  # to which a report can be put down
_MAX_REPORTS = 1000  # at one look
_WRITE_TIMEOUT_US = 1_000_000  # longer than any burst is queued ahead, since a write cut short may lose its place
# A bladeRF's buffer holds more than the first, and a multiple of the second.
_TOO_SHORT_PACKET_SAMPLES = 1000
_PACKET_STEP_SAMPLES = 4
_ZERO = np.zeros(1, np.complex64)


class _Written(NamedTuple):
    start: int  # with its zeros
    burst_start: int


class SoapyWriter:
    """For one thread. Its methods block, and raise RuntimeError for a dead radio."""

    def __init__(
        self, device: Device, soapy: Any, radio: Any, stream: Any, clock: StampedReceiver, quirks: Quirks
    ) -> None:
        self._device = device
        self._soapy = soapy
        self._radio = radio
        self._stream = stream
        self._clock = clock
        self._quirks = quirks
        self._way_samples = round(WAY_S * device.tuning.rate_hz)
        self._packets = Packets(quirks.packet_samples, round(_LEAD_IN_S * device.tuning.rate_hz))
        self._must_measure = quirks.packets_may_be_shorter
        self._burst_start = 0  # of the latest, whose tail any tail is
        self._written: deque[_Written] = deque(maxlen=_KEPT_WRITES)
        self._failing_since: int | None = None  # the time of the first write since one went well
        self._rewinds = 0  # of the clock, that the packets have followed

    @property
    def has_tail(self) -> bool:
        return self._packets.has_tail

    @property
    def failing_samples(self) -> int:
        """For how long writes have failed, or one has not returned. Any thread may ask."""
        since = self._failing_since
        return 0 if since is None else self._clock.now() - since

    def _soonest(self) -> int:
        """What is written now for an earlier time comes late."""
        return self._clock.now() + self._clock.latency_samples

    def send(self, pieces: list[TimedBurst]) -> None:
        """A burst, with any probe that follows it."""
        if self._must_measure:
            self._measure_packets()
        packets = self._packets
        if self._rewinds != self._clock.rewinds:
            self._rewinds = self._clock.rewinds
            packets.begin_anew(self._clock.now())
        start = pieces[0].start
        if not packets.shares_packet(start) or packets.end <= self._soonest():
            self.send_tail()
        soonest = self._soonest()
        if start <= soonest or not packets.fits(start):  # it would go out without its head, or at the wrong time
            self._device.report("late", start)
            return
        self._burst_start = start
        self._write_packets(packets.take(pieces, soonest + self._way_samples))

    def send_tail(self) -> None:
        """No burst will share its packet."""
        packets = self._packets
        if not packets.has_tail:
            return
        soonest = self._soonest()
        if packets.end > soonest:
            self._write_packets(packets.take_tail())
        else:  # a converter holds its last sample, so zeros must follow all the same
            self._device.report("late", self._burst_start)
            start = soonest + self._way_samples
            packets.skip_to(start + packets.packet_samples)
            self._write(_ZERO, start)

    def _measure_packets(self) -> None:
        """Nothing tells how long a bladeRF's buffers are. But it refuses a burst that starts in the last one's.

        So a burst of one zero is written, and another is offered ever later until it is taken. If that is at once, as
        SoapyRemote has it, nothing is learnt.
        """
        self._must_measure = False
        first = self._soonest() + self._way_samples
        self._write(_ZERO, first)
        for length in range(_TOO_SHORT_PACKET_SAMPLES, self._quirks.packet_samples + 1, _PACKET_STEP_SAMPLES):
            if self._write(_ZERO, first + length) != self._soapy.SOAPY_SDR_TIME_ERROR:
                break
        self._packets.packet_samples = length if length > _TOO_SHORT_PACKET_SAMPLES else 1
        self._packets.skip_to(first + 2 * length)

    def _write(self, samples: np.ndarray, time: int | None) -> int:
        """Gives a count or an error code. A module that takes only part clears END_BURST itself."""
        flags = self._soapy.SOAPY_SDR_END_BURST
        time_ns = 0
        if time is not None:
            flags |= self._soapy.SOAPY_SDR_HAS_TIME
            time_ns = self._clock.radio_ns(time)
        return self._radio.writeStream(self._stream, [samples], samples.size, flags, time_ns, _WRITE_TIMEOUT_US).ret

    def _write_packets(self, run: TimedBurst) -> None:
        self._written.append(_Written(run.start, self._burst_start))
        if self._failing_since is None:
            self._failing_since = self._clock.now()
        sent = 0
        while sent < run.samples.size:
            packet_start = run.start + sent - sent % self._packets.packet_samples
            taken = self._write(run.samples[sent:], time=None if sent else run.start)
            if taken <= 0:
                is_late = taken == self._soapy.SOAPY_SDR_TIME_ERROR
                self._give_up("late" if is_late else "tx_error", is_open=sent > 0)
                return
            sent += taken
            if not self._quirks.reports_late_bursts and packet_start <= self._soonest():
                self._give_up("late", is_open=sent < run.samples.size)
                break
        self._failing_since = None

    def _give_up(self, cause: str, is_open: bool) -> None:
        """A bladeRF plays late samples at once, and delays all that follow them. So it gets time to play them out."""
        self._device.report(cause, self._burst_start)
        self._packets.skip_to(self._soonest() + 2 * self._packets.packet_samples)
        if is_open:  # a burst left open would take the next one with it
            self._write(_ZERO, time=None)

    def take_reports(self) -> None:
        """A bladeRF keeps a report for every burst until it is read, also for those that went well."""
        if not self._written:
            return
        soapy = self._soapy
        harmless = soapy.SOAPY_SDR_UNDERFLOW if self._quirks.underflows_when_idle else 0
        for _ in range(_MAX_REPORTS):
            status = self._radio.readStreamStatus(self._stream, timeoutUs=0)
            if status.ret in (soapy.SOAPY_SDR_TIMEOUT, soapy.SOAPY_SDR_NOT_SUPPORTED):
                return
            if status.ret == soapy.SOAPY_SDR_TIME_ERROR:
                self._device.report("late", self._burst_of(status))
            elif status.ret < 0 and status.ret != harmless:
                self._device.report("tx_error", self._burst_of(status))

    def _burst_of(self, status: Any) -> int:
        """A LimeSDR dates a report by its stream and not by the burst. So it is put down to the last one begun."""
        is_timed = status.flags & self._soapy.SOAPY_SDR_HAS_TIME
        time = self._clock.time_at(status.timeNs) if is_timed else self._clock.now()
        return max((each for each in self._written if each.start <= time), default=self._written[0]).burst_start
