"""An IQ file as a device that only receives, as fast as it is read."""

from pathlib import Path

import numpy as np

from rpnc.errors import DeviceError, InputError
from rpnc.radio.devices.base import Device, Tuning
from rpnc.radio.devices.iqfile import Segment, open_iq
from rpnc.radio.phy.resample import Resampler, shift
from rpnc.settings import RadioSettings

_OCCUPIED = 53 / 64  # of the sample rate
_MAX_STEP = 200
_READ_SAMPLES = 1 << 18


class Playback(Device):
    live = False

    def __init__(self, path: str, tuning: Tuning, settings: RadioSettings, link: str) -> None:
        super().__init__(tuning)
        self.file = open_iq(Path(path).expanduser(), settings.file_format)
        self.read_samples = 0  # of the file's own
        try:
            self._plan(settings, link)
        except InputError:
            self.close()
            raise
        self._swap = settings.swap_iq
        self._segment = self._done = 0
        self._time = self._start(self.file.segments[0])
        self.epoch_ns = self.file.start_ns - round(self._time * 1e9 / tuning.rate_hz)

    def _plan(self, settings: RadioSettings, link: str) -> None:
        file, tuning = self.file, self.tuning
        rate_hz = settings.file_rate_hz or file.rate_hz or tuning.rate_hz
        spare_hz = (rate_hz - _OCCUPIED * tuning.rate_hz) / 2
        if not spare_hz >= 0 or rate_hz > _MAX_STEP * tuning.rate_hz:
            raise InputError(
                f"{file.path} is at {rate_hz / 1e6:g} MS/s, which cannot hold the {tuning.rate_hz / 1e6:g} MS/s signal "
                f"of profile {settings.modem}; check --profile, or give the file's true --rate"
            )
        centre_hz = file.centre_hz if settings.file_centre_hz is None else settings.file_centre_hz
        offset_hz = 0.0 if centre_hz is None else centre_hz - tuning.rx_hz
        if not abs(offset_hz) <= spare_hz + 0.05 * tuning.rate_hz:
            if settings.file_centre_hz is not None or getattr(settings, f"{link}link_hz"):
                raise InputError(
                    f"{file.path} is centred on {(centre_hz or 0) / 1e6:g} MHz and does not reach the {link}link at "
                    f"{tuning.rx_hz / 1e6:g} MHz; check --centre and --{link}link"
                )
            offset_hz = 0.0  # recorded on a carrier of the user's own
        self._cycles, self._step = offset_hz / rate_hz, rate_hz / tuning.rate_hz
        self._resampler = Resampler(self._step) if self._step != 1 else None

    def _start(self, segment: Segment) -> int:
        return round(segment.time / self._step)

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        while self._done >= int(self.file.segments[self._segment].length / self._step):
            if self._segment + 1 == len(self.file.segments):
                raise EOFError(f"the end of {self.file.path}")
            self._segment, self._done = self._segment + 1, 0
        segment = self.file.segments[self._segment]
        count = min(out.size, int(segment.length / self._step) - self._done, int(_READ_SAMPLES / self._step))
        if self._resampler:
            self._resampler.convert(
                self._read(segment, *self._resampler.needs(self._done, count)), self._done, out[:count]
            )
        else:
            out[:count] = self._read(segment, self._done, count)
        time, self._done = self._start(segment) + self._done, self._done + count
        self._time = time + count
        self.read_samples += round(count * self._step)
        return time, count

    def _read(self, segment: Segment, first: int, count: int) -> np.ndarray:
        """With zeros beyond the segment's ends."""
        before = max(-first, 0)
        samples = self.file.read(segment, first + before, min(count - before, segment.length - first - before))
        if samples.size < count:
            samples = np.pad(samples, (before, count - before - samples.size))
        if self._swap:
            np.conjugate(samples, out=samples)  # differs from a swap only by a constant phase
        if self._cycles:
            shift(samples, self._cycles * first % 1, self._cycles)
        return samples

    def send(self, time: int, samples: np.ndarray) -> None:
        raise DeviceError("a file cannot transmit")

    def now(self) -> int:
        return self._time

    def close(self) -> None:
        self.file.close()
