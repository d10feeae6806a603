"""Radios, and what each hears of the others. It has no clock: the caller says what time it is.

"True" time is in seconds since the air began. A radio's own time is a count of its samples.
"""

import cmath
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from rpnc.air import kernels
from rpnc.air.front_end import FrontEnd
from rpnc.air.interpolation import Interpolator
from rpnc.air.kernels import CHUNK, PAD
from rpnc.air.levels import SIGNAL_RMS, amplitude, seeded
from rpnc.air.oscillator import Oscillator, Side
from rpnc.air.paths import measured_taps
from rpnc.air.radio import MAX_ARRIVALS, Arrival, Radio
from rpnc.air.route import Route
from rpnc.errors import DeviceError
from rpnc.settings import AirSettings

MAX_AHEAD_S = 2.0
_LONGEST_READ_S = 0.25  # two of the longest slots and more. A read that is in time can reach so far beyond the buffer.
_TUNING_HZ = 1e5  # radios tuned further apart do not hear each other


def _is_file(channel: str) -> bool:
    return channel.lower().endswith(".npy")


class Medium:
    """One that is `live` must keep up with real time, and so is less exact outside the band that OFDM fills."""

    def __init__(self, settings: AirSettings, rate_hz: float, live: bool = False) -> None:
        self.rate_hz = rate_hz
        self._live = live
        self.radios: list[Radio] = []
        self.counts: Counter[str] = Counter()
        # Faults, for experiments: dead paths as (sender, receiver), and noise on top of the usual.
        self.blocked: set[tuple[str, str]] = set()
        self.jammer_db: float | None = None
        self._routes: dict[tuple[str, str], Route] = {}  # by sender and receiver
        if _is_file(settings.channel):
            measured_taps(settings.channel)  # a bad file is refused now, not at the first burst
        self.settings = settings
        self.change(settings)

    def change(self, settings: AirSettings) -> None:
        """Only a new seed restarts any draw. Radios that are attached keep their errors in ppm.

        Noise and oscillators depend on the seed and the time alone, so making them again leaves them as they were.
        """
        if settings.channel != self.settings.channel and _is_file(settings.channel):
            measured_taps(settings.channel)
        best_snr_db = settings.snr_db + max(settings.gain_a_db, settings.gain_b_db, 0)
        self._interpolator = Interpolator(best_snr_db, quick=self._live)
        self._front_end = FrontEnd(settings)
        self.settings = settings
        self._oscillators: dict[str, Oscillator] = {}

    # Radios and their hosts

    def attach(self, name: str, rx_hz: float, tx_hz: float | None, now_s: float) -> Radio:
        """The name and the seed fix a radio's oscillator, so one that comes back is the same radio."""
        if tx_hz and any(radio.name == name and radio.tx_hz for radio in self.radios):
            raise DeviceError(f"another radio on this air already has role {name}; each role can be taken once")
        rng = seeded(self.settings, name)
        drawn_ppm = rng.uniform(-1, 1) * self.settings.ppm
        start = int(rng.integers(1 << 32))
        pipeline_samples = rng.uniform(45, 165)
        given_ppm = getattr(self.settings, f"ppm_{name}", None)
        error = 1e-6 * (drawn_ppm if given_ppm is None else given_ppm)
        key = int(seeded(self.settings, name, str(rx_hz)).integers(1 << 62))
        radio = Radio(name, rx_hz, tx_hz, self.rate_hz * (1 + error), error, start, pipeline_samples, key)
        radio.position = math.ceil(radio.time_at(now_s))
        self.radios.append(radio)
        return radio

    def detach(self, radio: Radio) -> None:
        self.radios.remove(radio)
        self._oscillators.pop(radio.name, None)

    def _oscillator(self, radio: Radio) -> Oscillator:
        oscillators = self._oscillators  # another thread may call `change`
        if radio.name not in oscillators:
            oscillators[radio.name] = Oscillator(self.settings, radio.name, self.rate_hz)
        return oscillators[radio.name]

    @property
    def _latency_s(self) -> float:
        """Between a radio and its host, each way."""
        return self.settings.latency_ms / 1000

    @property
    def _buffer_s(self) -> float:
        """A reader that falls further behind than this gets an overflow."""
        return self.settings.buffer_ms / 1000

    def ready_s(self, radio: Radio, count: int) -> float:
        """When a radio's next `count` samples have all reached its host."""
        return radio.true_s(radio.position + count) + self._latency_s

    def catch_up(self, radio: Radio, count: int, now_s: float) -> bool:
        """Whether a read of `count` samples comes too late. If so, the radio goes on from now, or from its restart."""
        overflow = now_s - self.ready_s(radio, count) > self._buffer_s
        if overflow:
            radio.position = math.ceil(radio.time_at(now_s + self.settings.restart_ms / 1000))
            if self.settings.restart_ms:  # the stream starts again on any tick of a faster clock
                radio.late_fraction = seeded(self.settings, radio.name, "restart", str(radio.position)).random()
            self.counts["overflows"] += 1
        return overflow

    # Sending

    def _route(self, sender: str, receiver: str) -> Route:
        settings = self.settings  # another thread may call `change`
        route = self._routes.get((sender, receiver))
        if route is None or route.settings.seed != settings.seed:
            route = self._routes[sender, receiver] = Route(settings, sender, receiver)
        elif route.settings is not settings:
            route.change(settings)
        return route

    def arrival_s(self, sender: Radio, receiver: Radio, time: float) -> float:
        """When a sample sent at the sender's `time` gets its stamp from the receiver, by a clock without wander."""
        pipelines_s = (sender.pipeline_samples + receiver.pipeline_samples) / (2 * self.rate_hz)
        delay_s = self._route(sender.name, receiver.name).delay_samples / self.rate_hz
        at_s = sender.true_s(time) + pipelines_s + delay_s
        if self.settings.wander:
            at_s += self._oscillator(receiver).ahead_s(receiver.time_at(at_s)) - self._oscillator(sender).ahead_s(time)
        return at_s

    def transmit(self, sender: Radio, time: int, padded: np.ndarray, now_s: float) -> bool:
        """Keeps `padded`, a burst with PAD spare samples on each side, until every receiver has read past it.

        False if the burst cannot reach the radio by its time, or that is absurdly far off: it is then dropped.
        """
        if not self._latency_s <= sender.true_s(time) - now_s <= MAX_AHEAD_S or not sender.tx_hz:
            self.counts["late_bursts"] += 1
            return False
        self.counts["bursts"] += 1
        padded[:PAD] = padded[-PAD:] = 0
        if self.settings.leakage_db:
            first = time + round(sender.pipeline_samples)
            sender.sending.append(range(first, first + padded.size - 2 * PAD))
        sent = self._front_end.distort(padded)
        oscillator = self._oscillator(sender)
        if oscillator.is_noisy:
            sent = sent.copy()  # the caller may still record its burst
            oscillator.turn(sent, time - PAD, Side.TRANSMIT, sender.tx_hz)
        for receiver in self.radios:
            if abs(receiver.rx_hz - sender.tx_hz) < _TUNING_HZ and (sender.name, receiver.name) not in self.blocked:
                self._carry(sender, receiver, time, sent)
                receiver.forget_before(receiver.time_at(now_s - self._latency_s - self._buffer_s - _LONGEST_READ_S))
        return True

    def _carry(self, sender: Radio, receiver: Radio, time: int, padded: np.ndarray) -> None:
        route = self._route(sender.name, receiver.name)
        if route.loses_burst():
            self.counts["lost_bursts"] += 1
            return
        at_s = self.arrival_s(sender, receiver, time)
        padded = route.echo(padded, at_s, sender.rate_hz)
        assert sender.tx_hz
        offset_hz = sender.tx_hz * (1 + sender.error) - receiver.rx_hz * (1 + receiver.error)
        cycles = offset_hz / receiver.rate_hz
        step = sender.rate_hz / receiver.rate_hz
        interpolator = self._interpolator  # another thread may call `change`
        lead_samples = route.multipath.lead_samples + interpolator.lead_samples
        whole, fraction = divmod(at_s * receiver.rate_hz - lead_samples / step, 1)
        gain = route.gain * cmath.exp(2j * math.pi * (cycles * whole % 1))
        first = receiver.start + int(whole)
        if len(receiver.arrivals) == MAX_ARRIVALS:
            self.counts["crowded_out_bursts"] += 1
        receiver.arrivals.append(Arrival(interpolator.branches(padded), first, fraction, step, gain, cycles))

    # Receiving

    def read(self, radio: Radio, count: int, scratch: np.ndarray) -> int:
        """Render a radio's next samples into `scratch`, which needs two chunks to spare. Gives where they begin."""
        skip = radio.position % CHUNK
        origin = radio.position - skip
        out = scratch[: math.ceil((skip + count) / CHUNK) * CHUNK]
        self._front_end.fill_noise(out, origin, radio, self.jammer_db)
        radio.add_arrivals(out, origin)
        self._add_tone(out, origin)
        oscillator = self._oscillator(radio)
        if oscillator.is_noisy:
            oscillator.turn(out, origin, Side.RECEIVE, radio.rx_hz)
        self._front_end.digitise(out)
        radio.position += count
        radio.forget_before(radio.position)
        return skip

    def _add_tone(self, out: np.ndarray, origin: int) -> None:
        settings = self.settings
        if settings.tone_db is not None:
            cycles = settings.tone_hz / self.rate_hz
            gain = cmath.rect(SIGNAL_RMS * amplitude(settings.tone_db), 2 * math.pi * (cycles * origin % 1))
            kernels.add_tone(out, gain, cycles)

    def precompile(self, settings: AirSettings | None = None) -> None:
        """Compile or load every kernel that its settings use, or those that it is about to get."""
        settings = settings or self.settings
        channel = "rayleigh" if _is_file(settings.channel) else settings.channel  # the same kernel, with no reading
        trial = Medium(replace(settings, loss=0.0, latency_ms=0.0, channel=channel), self.rate_hz, self._live)
        radio = trial.attach("trial", 1e9, 1e9, 0.0)
        trial.transmit(radio, radio.position, np.zeros(3 * PAD, np.complex64), 0.0)
        trial.read(radio, 4 * CHUNK, np.empty(6 * CHUNK, np.complex64))
