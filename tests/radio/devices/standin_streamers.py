"""The streamers of the stand-in for UHD. Their times are the air's samples."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

PACKET_SAMPLES = 2040
PIPELINE_SAMPLES = 50  # that are still in the filters when the transmitter goes off: the most of our estimate
_MOST_READ_SAMPLES = 10_000
_RESTART_S = {"n210": 0.0, "b210": 0.0015, "x310": 0.05}  # after an overflow
_POLL_S = 0.0005
_NOTHING = np.empty(0, np.complex64)


def _checked(array):
    assert array.dtype == np.complex64 and array.flags.carray and array.shape != (0,), "UHD would misread this array"
    return array.reshape(-1)


class _Gap(NamedTuple):
    start: int
    end: int
    out_of_sequence: bool  # packets were lost on the way, and the radio itself never stopped


class RxStreamer:
    def __init__(self, usrp):
        self._usrp = usrp
        self._types = usrp.uhd.types
        self._codes = usrp.uhd.types.RXMetadataErrorCode
        self._next = None  # the next sample to give, while it streams
        self._packets_from = 0
        self._gap = None
        self._started_late = False
        self._heard = _NOTHING  # the last that the air gave
        self._heard_from = 0

    def issue_stream_cmd(self, command):
        self._next = self._gap = None
        if command.stream_mode == self._types.StreamMode.start_cont:
            assert not command.stream_now
            start, _ = self._usrp.air_time(command.time_spec)
            self._started_late = start < self._usrp.air_now() or self._usrp.fault("late_start")
            if not self._started_late:
                self._next = self._packets_from = start

    def recv(self, buffer, metadata, timeout):
        usrp = self._usrp
        out = _checked(buffer)
        now = usrp.air_now()
        metadata.out_of_sequence = False
        metadata.time_spec = usrp.spec(0)  # which means nothing unless samples come
        if self._started_late:
            self._started_late = False
            metadata.error_code = self._codes.late
            return 0
        if usrp.fault("stop") or self._next is None:
            self._next = None
            metadata.error_code = self._codes.timeout
            time.sleep(timeout / 10)
            return 0
        self._gap = self._gap or self._find_gap(now, out.size)
        count = min(out.size, self._gap.start - self._next) if self._gap else out.size
        samples = self._read(count) if count else _NOTHING
        if not samples.size:
            metadata.error_code = self._codes.overflow
            metadata.out_of_sequence = self._gap.out_of_sequence
            self._resume()
            return 0
        metadata.error_code = self._codes.none
        metadata.time_spec = self._stamp(self._next)
        out[: samples.size] = samples
        self._next += samples.size
        return samples.size

    def _find_gap(self, now, wanted):
        """A gap part-way gives a short count first, and its error with the next call."""
        usrp = self._usrp
        fault = usrp.fault("overflow", "link_loss")
        start = self._next + (wanted + 1) // 2
        if fault == "link_loss":
            return _Gap(start, start + PACKET_SAMPLES, out_of_sequence=True)
        if fault:
            return self._overflow(start, now)
        if now - self._next <= usrp.recv_buffer_samples:
            return None
        kept = 0 if usrp.model == "b210" else usrp.recv_buffer_samples
        return self._overflow(self._next + kept, now)

    def _overflow(self, start, now):
        usrp = self._usrp
        end = max(start + 1, now) + round(_RESTART_S[usrp.model] * usrp.get_rx_rate())
        return _Gap(start, end, out_of_sequence=usrp.model == "n210")

    def _resume(self):
        self._next = self._packets_from = self._gap.end
        if not self._gap.out_of_sequence:
            self._usrp.phase = self._usrp.restart_phase % self._usrp.divisor
        self._gap = None

    def _read(self, count):
        """Gives no samples if the air's own buffer has run over."""
        while self._heard_from + self._heard.size <= self._next:
            with self._usrp.air_lock:
                first, samples = self._usrp.air.borrow(min(max(count, PACKET_SAMPLES), _MOST_READ_SAMPLES))
            if samples.size:
                self._heard_from = first
                self._heard = samples.copy()
        if self._heard_from > self._next:
            self._gap = self._overflow(self._next, self._heard_from)
            return _NOTHING
        return self._heard[self._next - self._heard_from :][:count]

    def _stamp(self, first):
        """A packet has its first sample's tick. Where a read begins inside one, UHD adds the rest at the rate."""
        fragment = (first - self._packets_from) % PACKET_SAMPLES
        spec = self._usrp.spec(first - fragment)
        spec += self._types.TimeSpec.from_ticks(fragment, self._usrp.get_rx_rate())
        return spec


def _delayed(samples, fraction):
    turns = np.exp(-2j * np.pi * fraction * np.fft.fftfreq(samples.size))
    return np.fft.ifft(np.fft.fft(samples) * turns).astype(np.complex64)


class TxStreamer:
    def __init__(self, usrp):
        self._usrp = usrp
        self._codes = usrp.uhd.types.TXMetadataEventCode
        self._messages = deque(maxlen=1000)
        self._queued = deque()  # ranges of time, until they have been played
        self._pipeline = _NOTHING
        self._end = 0  # of all that was sent
        self._burst_start = None  # while one is open
        self._fraction = 0.0  # of a sample, by which the burst is off the receiver's grid
        self.bursts = []  # the ranges of time in which the transmitter was on
        self.sends = []  # the start and the size of each
        self.blocked = False  # whether one has had to wait for room

    def send(self, buffer, metadata, timeout):
        samples = _checked(buffer)
        assert metadata.has_time_spec, "an untimed packet would go out at once"
        assert metadata.start_of_burst == (self._burst_start is None), "a burst was left open, or begun twice"
        at, fraction = self._usrp.air_time(metadata.time_spec)
        self.sends.append((at, samples.size))
        if not samples.size:
            assert metadata.end_of_burst and not metadata.start_of_burst, "its flags would override the next send's"
            if self._await_room(PACKET_SAMPLES, timeout):  # one zero goes out, in a packet of its own
                self._queue(self._end, np.zeros(1, np.complex64))
                self._close()
            return 0
        assert metadata.start_of_burst or (at, fraction) == (self._end, self._fraction), "the rest must follow on"
        self._fraction = fraction
        count = self._accept(at, samples, timeout)
        if count == samples.size and metadata.end_of_burst:
            self._close()
        return count

    def _accept(self, at, samples, timeout):
        fault = self._usrp.fault("partial", "stuck", "late")
        if fault in ("partial", "stuck"):
            samples = samples[: samples.size // 3]
        count = 0
        while count < samples.size:
            part = samples[count:][: self._usrp.send_buffer_samples // 2]
            if not self._await_room(part.size, timeout):
                break
            self._queue(at + count, part, passed=at + samples.size // 2 if fault == "late" else 0)
            count += part.size
        if fault == "stuck":
            self._wait_for(lambda: False, timeout)
        return count

    def _await_room(self, count, timeout):
        def has_room():
            return self._unplayed() + count <= self._usrp.send_buffer_samples

        if not has_room():
            self.blocked = True
        return self._wait_for(has_room, timeout)

    def _wait_for(self, condition, timeout):
        """The timeout runs on the air's clock, which may be virtual."""
        deadline = self._usrp.air_now() + timeout * self._usrp.get_tx_rate()
        while not condition():
            if self._usrp.air_now() > deadline:
                return False
            time.sleep(_POLL_S)
        return True

    def _unplayed(self):
        now = self._usrp.air_now()
        while self._queued and self._queued[0].stop <= now:
            self._queued.popleft()
        return sum(run.stop - max(run.start, now) for run in self._queued)

    def _queue(self, at, samples, passed=0):
        """Late packets are discarded, so a slightly late burst goes out without its head."""
        passed = max(passed, self._usrp.air_now(), self._end)
        late = range(at, min(passed, at + samples.size), PACKET_SAMPLES)
        if self._burst_start is None:
            self._burst_start = at
        elif late:
            self._messages.append((self._codes.underflow, at))
            self._pipeline = _NOTHING
        self._messages.extend((self._codes.time_error, packet) for packet in late)
        self._end = at + samples.size
        self._queued.append(range(at, self._end))
        self._play(np.concatenate([self._pipeline, samples[len(late) * PACKET_SAMPLES :]]))

    def _play(self, samples):
        """They end where the burst does so far. The last leave the pipeline only when more come after them."""
        start = self._end - samples.size
        out = samples[:-PIPELINE_SAMPLES]
        self._pipeline = samples[-PIPELINE_SAMPLES:]
        if out.size:
            with self._usrp.air_lock:
                self._usrp.air.send(start, _delayed(out, self._fraction) if self._fraction else out)

    def _close(self):
        self.bursts.append(range(self._burst_start, self._end))
        self._messages.append((self._codes.burst_ack, self._end))
        self._burst_start = None
        self._pipeline = _NOTHING

    def recv_async_msg(self, metadata, timeout):
        # A packet that was in time here may yet reach the air late, having waited for a read.
        late = (event for event in self._usrp.air.events() if event.kind == "late")
        self._messages.extend((self._codes.time_error, event.time) for event in late)
        if not self._messages:
            return False
        metadata.event_code, at = self._messages.popleft()
        metadata.has_time_spec = True
        metadata.time_spec = self._usrp.spec(at)
        return True
