"""The noise of a radio's oscillator. It depends only on the seed and the time, so all who hear the radio agree on it.

One reference drives the sample clock and two synthesisers, of which each makes one carrier.
"""

import math
from enum import Enum

import numpy as np

from rpnc.air import kernels
from rpnc.air.kernels import PHASE_SAMPLES
from rpnc.air.levels import seeded
from rpnc.settings import AirSettings

_QUOTED_AT_HZ = 3.5e9  # the carrier at which `phase_noise_deg` holds
_LOOP_HZ = 100e3  # a synthesiser's phase noise is flat up to here, and falls beyond
# At `wander` 1, the reference's time error after t seconds has the variance _TIME_WALK t + _FREQUENCY_WALK t^3 / 3.
_TIME_WALK = 8.47e-22
_FREQUENCY_WALK = 5.51e-18
_WALK_MEMORY_S = 1000.0  # a process that forgets so slowly is a random walk to any receiver
_FORGOTTEN_MEMORIES = 10  # values that lie so far apart are as good as independent
# The walk of frequency is a sum of waves, two to an octave. The slowest keeps it bounded, as a real crystal's is.
# Above the fastest, the walk of time is far stronger.
_WAVES_HZ = 0.005 * 2 ** (np.arange(30) / 2)
_DRIFT_STEP_S = 1e-3  # a straight line serves for so long
_GAUSSIANS = 1 << 12


class Side(Enum):
    TRANSMIT = "transmit"
    RECEIVE = "receive"


class _Process:
    """Gaussian noise whose correlation falls as exp(-lag / memory), with a value for each whole number.

    Each value is drawn given two others, further out on a coarser grid. So any stretch costs only its own length.
    """

    def __init__(self, rng: np.random.Generator, rms: float, memory_steps: float) -> None:
        levels = max(math.ceil(math.log2(_FORGOTTEN_MEMORIES * memory_steps)), 1)
        distances = 2.0 ** np.arange(levels) / memory_steps  # from a value to each of those two
        self._weights = 0.5 / np.cosh(distances)
        self._spreads = rms * np.sqrt(np.append(np.tanh(distances), 1))
        self._key = int(rng.integers(1 << 62))
        gaussians = rng.standard_normal(_GAUSSIANS)
        self._gaussians = (gaussians - gaussians.mean()) / gaussians.std()

    def values(self, first: int, count: int) -> np.ndarray:
        return kernels.bridged(first, count, self._weights, self._spreads, self._key, self._gaussians)


class Oscillator:
    def __init__(self, settings: AirSettings, name: str, rate_hz: float) -> None:
        self.is_noisy = bool(settings.phase_noise_deg or settings.linewidth_hz or settings.wander)
        self._settings = settings
        self._name = name
        self._rate_hz = rate_hz
        self._step_s = PHASE_SAMPLES / rate_hz
        self._processes: dict[tuple[Side, float], list[_Process]] = {}  # by side and carrier
        self._wave_phases = seeded(settings, name, "drift").uniform(0, math.tau, _WAVES_HZ.size)
        density = 2 * _FREQUENCY_WALK / (math.tau * _WAVES_HZ) ** 4  # one-sided, in square seconds a hertz
        widths_hz = _WAVES_HZ * math.log(_WAVES_HZ[1] / _WAVES_HZ[0])
        self._wave_sizes_s = settings.wander * np.sqrt(2 * density * widths_hz)

    def ahead_s(self, time: float) -> float:
        """How far the walk of frequency has put the radio's clock ahead, at that time of its own."""
        return float(self._drift_s(np.array(time / self._rate_hz)))

    def turn(self, samples: np.ndarray, time: int, side: Side, carrier_hz: float) -> None:
        """Put a carrier's phase on samples that begin at the radio's `time`. Only whole steps are turned, in place."""
        skip = -time % PHASE_SAMPLES
        first = (time + skip) // PHASE_SAMPLES
        count = (samples.size - skip) // PHASE_SAMPLES
        phases = np.zeros(count)
        for process in self._processes_of(side, carrier_hz):
            phases += process.values(first, count)
        if self._settings.wander:
            phases += math.tau * carrier_hz * self._drift_at_steps_s(first, count)
        kernels.rotate(samples[skip:], phases if side is Side.TRANSMIT else -phases)

    def _drift_s(self, times_s: np.ndarray) -> np.ndarray:
        return (np.cos(math.tau * _WAVES_HZ * times_s[..., None] + self._wave_phases) * self._wave_sizes_s).sum(axis=-1)

    def _drift_at_steps_s(self, first: int, count: int) -> np.ndarray:
        stride = math.ceil(_DRIFT_STEP_S / self._step_s)
        corners = np.arange(first - first % stride, first + count + stride, stride)
        return np.interp(np.arange(first, first + count), corners, self._drift_s(corners * self._step_s))

    def _processes_of(self, side: Side, carrier_hz: float) -> list[_Process]:
        if (side, carrier_hz) not in self._processes:
            self._processes[side, carrier_hz] = self._new_processes(side, carrier_hz)
        return self._processes[side, carrier_hz]

    def _new_processes(self, side: Side, carrier_hz: float) -> list[_Process]:
        """Those whose sum is the carrier's phase, in radians."""
        settings = self._settings
        processes = []
        if settings.phase_noise_deg:
            rng = seeded(settings, self._name, side.value, str(carrier_hz), "loop")
            rms_rad = math.radians(settings.phase_noise_deg) * carrier_hz / _QUOTED_AT_HZ
            processes.append(_Process(rng, rms_rad, 1 / (math.tau * _LOOP_HZ * self._step_s)))
        if settings.linewidth_hz:  # that of a path, to which each end brings half
            rng = seeded(settings, self._name, side.value, str(carrier_hz), "line")
            processes.append(self._walk(rng, math.tau * settings.linewidth_hz / 2))
        if settings.wander:
            rng = seeded(settings, self._name, "reference")  # the same for each carrier
            processes.append(self._walk(rng, _TIME_WALK * (settings.wander * math.tau * carrier_hz) ** 2))
        return processes

    def _walk(self, rng: np.random.Generator, variance_per_s: float) -> _Process:
        return _Process(rng, math.sqrt(variance_per_s * _WALK_MEMORY_S / 2), _WALK_MEMORY_S / self._step_s)
