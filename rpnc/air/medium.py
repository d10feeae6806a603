"""Radios, and what each hears of the others. It has no clock: the caller says what time it is.

"True" time is in seconds since the air began. A radio's own time is a count of its samples.
"""

import cmath
import math
import zlib
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rpnc.air import kernels
from rpnc.air.interpolation import interpolators
from rpnc.air.kernels import CHUNK, ECHO_SAMPLES, PAD
from rpnc.air.paths import Multipath, measured_taps
from rpnc.air.radio import MAX_ARRIVALS, Arrival, Radio
from rpnc.errors import DeviceError
from rpnc.settings import AirSettings

SIGNAL_RMS = 0.2  # what levels are measured against
MAX_AHEAD_S = 2.0
_TUNING_HZ = 1e5  # radios tuned further apart do not hear each other


def _amplitude(level_db: float) -> float:
    return 10 ** (level_db / 20)


@dataclass
class _Path:
    rng: np.random.Generator
    gain: complex
    delay_s: float
    multipath: Multipath


class Medium:
    def __init__(self, settings: AirSettings, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.radios: list[Radio] = []
        self.counts: Counter[str] = Counter()
        # Faults, for experiments: dead paths as (sender, receiver), and noise on top of the usual.
        self.blocked: set[tuple[str, str]] = set()
        self.jammer_db: float | None = None
        self._paths: dict[tuple[str, str], _Path] = {}
        self.settings = settings
        self.change(settings)
        noise = self._rng("noise").standard_normal(2 * kernels.NOISE_SAMPLES).view(complex)
        noise = (noise - noise.mean()) / noise.std()
        self._noise = np.concatenate([noise, noise[:CHUNK]]).astype(np.complex64)

    def change(self, settings: AirSettings) -> None:
        """Radios that are attached keep their oscillators."""
        if settings.channel.lower().endswith(".npy"):
            measured_taps(settings.channel)  # a bad file is refused now, not at the first burst
        self._filters = interpolators(settings.snr_db + max(settings.gain_a_db, settings.gain_b_db, 0))
        same_paths = replace(self.settings, snr_db=settings.snr_db) == settings
        self.settings, self._paths = settings, self._paths if same_paths else {}

    @property
    def _buffer_s(self) -> float:
        """A reader that falls further behind than this gets an overflow."""
        return self.settings.buffer_ms / 1000

    def _rng(self, *names: str) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *(zlib.crc32(name.encode()) for name in names)])

    def attach(self, name: str, rx_hz: float, tx_hz: float | None, now_s: float) -> Radio:
        """The name and the seed fix a radio's oscillator, so one that comes back is the same radio."""
        if tx_hz and any(radio.name == name and radio.tx_hz for radio in self.radios):
            raise DeviceError(f"another radio on this air already has role {name}; each role can be taken once")
        rng = self._rng(name)
        drawn_ppm, start, pipeline = (
            rng.uniform(-1, 1) * self.settings.ppm,
            rng.integers(1 << 32),
            rng.uniform(45, 165),
        )
        given_ppm = getattr(self.settings, f"ppm_{name}", None)
        error = 1e-6 * (drawn_ppm if given_ppm is None else given_ppm)
        key = int(self._rng(name, str(rx_hz)).integers(1 << 62))
        radio = Radio(name, rx_hz, tx_hz, self.rate_hz * (1 + error), error, int(start), pipeline, key)
        radio.position = math.ceil(radio.time_at(now_s))
        self.radios.append(radio)
        return radio

    def detach(self, radio: Radio) -> None:
        self.radios.remove(radio)

    def _path(self, sender: str, receiver: str) -> _Path:
        paths = self._paths
        if (sender, receiver) not in paths:
            rng, ends = self._rng(sender, receiver), {sender, receiver} & {"a", "b"}
            gain_db = sum(getattr(self.settings, f"gain_{end}_db") for end in ends)
            delay = sum(getattr(self.settings, f"delay_{end}_samples") for end in ends)
            gain = cmath.rect(_amplitude(gain_db), rng.uniform(0, 2 * math.pi))
            paths[sender, receiver] = _Path(rng, gain, delay / self.rate_hz, Multipath(self.settings, rng))
        return paths[sender, receiver]

    def arrival_s(self, sender: Radio, receiver: Radio, time: float) -> float:
        """When a sample sent at the sender's `time` gets its stamp from the receiver."""
        pipelines_s = (sender.pipeline_samples + receiver.pipeline_samples) / (2 * self.rate_hz)
        return sender.true_s(time) + pipelines_s + self._path(sender.name, receiver.name).delay_s

    def transmit(self, sender: Radio, time: int, padded: np.ndarray, now_s: float) -> bool:
        """Keeps `padded`, a burst with PAD spare samples on each side, until every receiver has read past it.

        False if the burst's time has passed, or is absurdly far off: it is then dropped.
        """
        if not 0 <= sender.true_s(time) - now_s <= MAX_AHEAD_S or not sender.tx_hz:
            self.counts["late_bursts"] += 1
            return False
        self.counts["bursts"] += 1
        padded[:PAD] = padded[-PAD:] = 0
        for receiver in self.radios:
            if abs(receiver.rx_hz - sender.tx_hz) < _TUNING_HZ and (sender.name, receiver.name) not in self.blocked:
                self._carry(sender, receiver, time, padded)
                stale = receiver.time_at(now_s - 2 * self._buffer_s)
                while receiver.arrivals and receiver.arrivals[0].end < stale:
                    receiver.arrivals.popleft()
        return True

    def _carry(self, sender: Radio, receiver: Radio, time: int, padded: np.ndarray) -> None:
        path, settings = self._path(sender.name, receiver.name), self.settings
        if settings.loss and path.rng.random() < settings.loss:
            self.counts["lost_bursts"] += 1
            return
        at_s = self.arrival_s(sender, receiver, time)
        if settings.channel != "flat" or settings.linewidth_hz:
            phases = np.ones(padded.size // ECHO_SAMPLES + 1, np.complex64)
            if settings.linewidth_hz:
                step_rad = math.sqrt(2 * math.pi * settings.linewidth_hz * ECHO_SAMPLES / self.rate_hz)
                phases[:] = np.exp(1j * np.cumsum(path.rng.normal(0, step_rad, phases.size)))
            before, after = (path.multipath.taps(at_s + later) for later in (0, padded.size / self.rate_hz))
            padded = kernels.echo(padded, before, after, phases)
        assert sender.tx_hz
        offset_hz = sender.tx_hz * (1 + sender.error) - receiver.rx_hz * (1 + receiver.error)
        whole, fraction = divmod(at_s * receiver.rate_hz - path.multipath.lead_samples, 1)
        gain = path.gain * cmath.exp(2j * math.pi * (offset_hz * at_s % 1))
        step, cycles = sender.rate_hz / receiver.rate_hz, offset_hz / receiver.rate_hz
        if len(receiver.arrivals) == MAX_ARRIVALS:
            self.counts["crowded_out_bursts"] += 1
        receiver.arrivals.append(Arrival(padded, receiver.start + int(whole), fraction, step, gain, cycles))

    def catch_up(self, radio: Radio, count: int, now_s: float) -> bool:
        """Whether a read of `count` samples comes too late. If so, the radio goes on from now."""
        overflow = now_s - radio.true_s(radio.position + count) > self._buffer_s
        if overflow:
            radio.position = math.ceil(radio.time_at(now_s))
            self.counts["overflows"] += 1
        return overflow

    def read(self, radio: Radio, count: int, scratch: np.ndarray) -> int:
        """Render a radio's next samples into `scratch`, which needs two chunks to spare. Gives where they begin."""
        first_chunk, skip = divmod(radio.position, CHUNK)
        out, origin = scratch[: -(-(skip + count) // CHUNK) * CHUNK], first_chunk * CHUNK
        jammer = 0.0 if self.jammer_db is None else _amplitude(self.jammer_db)
        level = SIGNAL_RMS * math.hypot(_amplitude(-self.settings.snr_db), jammer)
        kernels.fill_noise(out, first_chunk, radio.noise_key, self._noise, level)
        for x in radio.arrivals:
            if x.first - PAD < origin + out.size and x.end >= origin:
                shape = (x.first - origin, x.fraction, x.step, x.gain, x.cycles)
                kernels.add_burst(out, x.padded, self._filters, *shape)
        self._spoil(out, origin)
        radio.position += count
        while radio.arrivals and radio.arrivals[0].end < radio.position - CHUNK:
            radio.arrivals.popleft()
        return skip

    def _spoil(self, out: np.ndarray, origin: int) -> None:
        settings = self.settings
        if settings.tone_db is not None:
            cycles = settings.tone_hz / self.rate_hz
            gain = cmath.rect(SIGNAL_RMS * _amplitude(settings.tone_db), 2 * math.pi * (cycles * origin % 1))
            kernels.add_tone(out, gain, cycles)
        skew = cmath.rect(_amplitude(settings.iq_gain_db), math.radians(settings.iq_phase_deg))
        dc = 0j if settings.dc_db is None else cmath.rect(SIGNAL_RMS * _amplitude(settings.dc_db), 1.0)
        limit = 1.0 if settings.clip_db is None else SIGNAL_RMS * _amplitude(settings.clip_db)
        clips = settings.clip_db is not None or settings.adc_bits is not None
        if skew != 1 or dc or clips:
            kernels.front_end(out, (1 - skew) / (1 + skew), dc, limit if clips else math.inf)
        if settings.adc_bits is not None:
            flat, step = out.view(np.float32), limit / (2 ** (settings.adc_bits - 1) - 0.5)
            flat /= step
            np.floor(flat, out=flat)
            flat += 0.5
            flat *= step

    def precompile(self) -> None:
        """Compile or load every kernel that these settings use."""
        trial = Medium(self.settings, self.rate_hz)
        radio = trial.attach("trial", 1e9, 1e9, 0.0)
        for _ in range(1000):  # until one escapes the loss
            if not radio.arrivals:
                trial.transmit(radio, radio.position, np.zeros(3 * PAD, np.complex64), 0.0)
        trial.read(radio, 4 * CHUNK, np.empty(6 * CHUNK, np.complex64))
