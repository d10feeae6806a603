"""Recording what a device receives, as SigMF."""

import datetime
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from rpnc import __version__
from rpnc.errors import InputError
from rpnc.radio.devices.base import Device, Event
from rpnc.radio.phy.profile import Profile
from rpnc.radio.phy.waveform import VERSION
from rpnc.spool import Spool, refuse_existing

RECORDING_VERSION = 1
_QUEUE_BYTES = 64 << 20
_MAX_GAPS = 10_000  # the metadata is rewritten at each


def sigmf_pair(path: Path) -> tuple[Path, Path]:
    """The metadata's and the samples' paths."""
    stem = path.with_suffix("") if path.suffix.lower().startswith(".sigmf") else path
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")


def write_meta(path: Path, profile: Profile, link: str, captures: list[dict[str, Any]]) -> None:
    """In one step, and without a checksum, so that it fits the samples whenever the writer stops."""
    from sigmf import SigMFFile

    about = {
        "core:datatype": "cf32_le",
        "core:sample_rate": profile.rate_hz,
        "core:recorder": f"RPNC {__version__}",
        "core:extensions": [{"name": "rpnc", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
        "rpnc:profile": str(profile),
        "rpnc:link": link,
        "rpnc:waveform": VERSION,
    }
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_text(SigMFFile({"global": about, "captures": captures, "annotations": []}).dumps())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class Recorder(Device):
    """Passes a device through. Lost samples, whether the device or the disk lost them, begin a new capture."""

    def __init__(self, device: Device, path: Path, overwrite: bool, profile: Profile, link: str) -> None:
        super().__init__(device.tuning)
        self._device, self.live = device, device.live
        meta, data = sigmf_pair(path)
        refuse_existing(meta, overwrite)
        self.spool = Spool(data, overwrite, max(_QUEUE_BYTES // (8 * profile.slot_samples), 4), not device.live)
        self._write_meta = functools.partial(write_meta, meta, profile, link)
        self._captures: list[dict[str, Any]] = []
        self._written = 0
        self._next: int | None = None
        try:
            self._write_meta([{"core:sample_start": 0}])
        except OSError as error:
            self.spool.close()
            raise InputError(f"cannot write {meta}: {error.strerror}") from None

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        time, count = self._device.recv(out)
        self.epoch_ns, self.problem = self._device.epoch_ns, self._device.problem
        if count and (time == self._next or self._begin_capture(time)):
            kept = self.spool.put(out[:count].tobytes())
            self._written += kept * count
            self._next = time + count if kept else None
        return time, count

    def _begin_capture(self, time: int) -> bool:
        captures = [capture for capture in self._captures if capture["core:sample_start"] < self._written]
        if len(captures) >= _MAX_GAPS:
            self.spool.drops["too_many_gaps"] += 1
            return False
        when = datetime.datetime.fromtimestamp(self.epoch_ns / 1e9 + time / self.tuning.rate_hz, datetime.timezone.utc)
        place = {"core:sample_start": self._written, "core:global_index": max(time, 0)}
        captures.append(place | {"core:frequency": self.tuning.rx_hz, "core:datetime": f"{when:%Y-%m-%dT%H:%M:%S.%f}Z"})
        self._captures = captures
        return self.spool.put(functools.partial(self._write_meta, captures))

    def send(self, time: int, samples: np.ndarray) -> None:
        self._device.send(time, samples)

    def now(self) -> int:
        return self._device.now()

    def events(self) -> list[Event]:
        return self._device.events()

    def close(self) -> None:
        self._device.close()
        self.spool.close()
