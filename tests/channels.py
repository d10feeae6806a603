"""A plain numpy channel, so that the modem's tests do not lean on the air."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from rpnc import wire
from rpnc.profiles import get_profile
from rpnc.radio.phy.modulator import modulate
from rpnc.radio.phy.receiver import demodulate

START = 200
MOST_LOSS = 0.1  # of frames, where a sensitivity is given


def random_frame(rng, role):
    frame = wire.build(rng.bytes(1500), flags=wire.FLAG_S)
    return wire.stamp(frame, "a" if role == "relay" else role, int(rng.integers(1, 256)))


def rayleigh(rng):
    taps = (rng.normal(size=(4, 2)) @ [1, 1j]) * 10 ** (-4.3 * np.arange(4) / 20)
    return taps / np.linalg.norm(taps)


def moving_taps(rng, doppler_hz, times_s):
    """Four Rayleigh taps at each time, by Clarke's model: (tap, time). Their power is 1 on average, and fades."""
    powers = 10 ** (-0.43 * np.arange(4))
    shifts_hz = doppler_hz * np.cos(rng.uniform(0, 2 * np.pi, (4, 16, 1)))
    knots_s = np.linspace(times_s[0], times_s[-1], 200)
    waves = np.exp(2j * np.pi * (shifts_hz * knots_s + rng.random((4, 16, 1))))
    taps = waves.sum(axis=1) * np.sqrt(powers / powers.sum() / 16)[:, None]
    return np.array([np.interp(times_s, knots_s, tap) for tap in taps])


@dataclass
class Path:
    gain_db: float = 0.0
    phase_deg: float | None = None
    cfo_hz: float = 0.0
    delay: float = 0.0
    ppm: float = 0.0
    linewidth_hz: float = 0.0
    taps: object = None  # a function of the generator
    doppler_hz: float | None = None  # gives `moving_taps`
    rician_k_db: float | None = None  # with those, a direct path that is so much stronger than they are
    fading: bool = True  # if not, they keep a power of 1, as the air's do by default

    def carry(self, burst, rng, rate_hz, size):
        x = np.zeros(size, np.complex64)
        x[START : START + burst.size] = burst
        n = np.arange(size)
        if self.taps:
            x = np.convolve(x, self.taps(rng))[:size]
            x *= np.sqrt(np.sum(np.abs(burst) ** 2) / np.sum(np.abs(x) ** 2))
        if self.doppler_hz is not None:
            taps = moving_taps(rng, self.doppler_hz, n / rate_hz)
            if self.rician_k_db is not None:
                direct = 10 ** (self.rician_k_db / 10)
                taps[0] += direct**0.5
                taps /= (direct + 1) ** 0.5
            if not self.fading:
                taps /= np.linalg.norm(taps, axis=0)
            x = sum(np.roll(x, lag) * tap for lag, tap in enumerate(taps))
        if self.delay or self.ppm:
            # A Taylor series in the delay that the clock error adds, by derivatives from the FFT.
            slope = -2j * np.pi * fft.fftfreq(size)
            spectrum, more = fft.fft(x) * np.exp(slope * self.delay), n * self.ppm * 1e-6
            x, factor = fft.ifft(spectrum), 1.0
            for order in range(1, 3 + int(12 * abs(more[-1])) if self.ppm else 1):
                spectrum, factor = spectrum * slope, factor * more / order
                x = x + fft.ifft(spectrum) * factor
        phase = rng.uniform(0, 2 * np.pi) if self.phase_deg is None else np.radians(self.phase_deg)
        if self.cfo_hz:
            phase = phase + 2 * np.pi * self.cfo_hz / rate_hz * n
        if self.linewidth_hz:
            phase = phase + np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * self.linewidth_hz / rate_hz), size))
        return x * np.exp(1j * phase) * 10 ** (self.gain_db / 20)


def noise(rng, size, snr_db):
    return rng.standard_normal(2 * size, np.float32).view(np.complex64) * 0.2 * 10 ** (-snr_db / 20) / 2**0.5


def slot(rng, snr_db, paths, profile="paper", counts=None):
    """Received samples, and the frames sent by role."""
    chosen = get_profile(profile)
    size = fft.next_fast_len(chosen.mode.payload_samples + 2000)
    sent = {
        role: [random_frame(rng, role) for _ in range((counts or {}).get(role, chosen.mode.frames))] for role in paths
    }
    samples = sum(
        path.carry(modulate(sent[role], role, profile), rng, chosen.grid.rate_hz, size) for role, path in paths.items()
    )
    return (samples + noise(rng, size, snr_db)).astype(np.complex64), sent


def expected(sent):
    first, *rest = sent.values()
    return [wire.xor(*pair) for pair in zip(first, rest[0], strict=True)] if rest else first


def frame_loss(snr_db, paths, profile="paper", slots=40, spoil=None, separate=False, seed=1):
    """The share of frames that `demodulate` does not give back. A wrong frame fails the test."""
    rng, outcomes = np.random.default_rng(seed), []
    for _ in range(slots):
        samples, sent = slot(rng, snr_db, paths, profile)
        link = "down" if "relay" in paths else "up"
        got = demodulate(spoil(samples, rng) if spoil else samples, link, START, profile, separate)
        for position, frame in enumerate(expected(sent)):
            pairs = (
                [(got.separated[role], sent[role][position]) for role in "ab"] if separate else [(got.frames, frame)]
            )
            assert all(not frames or frames[position] in (None, truth) for frames, truth in pairs)
            outcomes.append(all(frames and frames[position] for frames, _ in pairs))
    return 1 - np.mean(outcomes)


def least_db(loss, low_db, high_db, step_db):
    """The lowest level, by bisection, at which `loss` of it is at most MOST_LOSS."""
    while high_db - low_db > step_db:
        middle_db = (low_db + high_db) / 2
        if loss(middle_db) > MOST_LOSS:
            low_db = middle_db
        else:
            high_db = middle_db
    return high_db
