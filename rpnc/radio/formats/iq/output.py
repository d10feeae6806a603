"""Writing samples in the format that a file's name asks for."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpnc.errors import InputError
from rpnc.host.compression import codec_to_write, plain_name
from rpnc.host.spool import Spool, refuse_existing
from rpnc.profiles import AnyProfile
from rpnc.radio.formats.iq import archive, npy, sigmf_meta, wav
from rpnc.radio.formats.iq.samples import RAW_FORMATS, Number, number_named
from rpnc.radio.formats.iq.sigmf_files import DATA, META, sigmf_pair
from rpnc.radio.formats.iq.source import is_pipe, log

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.bz2", ".sigmf.xz", ".sigmf.zip")
_HEADED_NUMBERS = {".wav": wav.WRITTEN_NUMBER, ".npy": npy.WRITTEN_NUMBER}
# What may wait for the disk: so many bytes of complex64, but at least a few slots.
_QUEUE_BYTES = 64 << 20
_LEAST_QUEUE_SLOTS = 4
NAMES = f".sigmf-data, .sigmf, .wav, .npy, or {RAW_FORMATS}"


class Target(NamedTuple):
    """The files that a name stands for."""

    data: Path
    number: Number
    meta: Path | None = None
    archive: Path | None = None  # into which the other two are moved at the end

    def refuse_existing(self, overwrite: bool) -> None:
        for path in (self.archive, self.meta, self.data):
            if path:
                refuse_existing(path, overwrite)


def _sigmf_target(path: Path) -> Target:
    meta, data = sigmf_pair(plain_name(path))
    if codec_to_write(path):
        data = data.with_name(data.name + path.suffix)
    return Target(data, sigmf_meta.WRITTEN_NUMBER, meta)


def named_target(path: Path) -> Target | None:
    """None if the name asks for no format of samples."""
    if path.name.lower().endswith(_ARCHIVES):
        return _sigmf_target(path.with_name(f"{path.name}.part"))._replace(archive=path)
    suffix = plain_name(path).suffix.lower()
    if suffix in (META, DATA):
        return _sigmf_target(path)
    number = _HEADED_NUMBERS.get(suffix) or number_named(suffix)
    return Target(path, number) if number else None


def recording_target(path: Path) -> Target:
    """Any other name is that of a SigMF pair."""
    if plain_name(path).suffix.lower() in (".pcap", ".pcapng"):
        raise InputError(f"cannot record samples as {path}; to capture frames, use --pcap")
    return named_target(path) or _sigmf_target(path)


def _is_stream(path: Path) -> bool:
    """Whether what is written there cannot be changed afterwards."""
    return bool(codec_to_write(path)) or is_pipe(path)


class IqWriter:
    """Writes through a spool. `count` is the number of samples to come, if that is known."""

    def __init__(
        self, target: Target, overwrite: bool, profile: AnyProfile, link: str, patient: bool, count: int | None = None
    ) -> None:
        self._target = target
        self.profile = profile
        self._link = link
        # A WAV header that cannot be rewritten, and was written without a length, stays RIFF.
        is_wav = plain_name(target.data).suffix.lower() == ".wav"
        self._stays_riff = is_wav and count is None and _is_stream(target.data)
        self._given_samples = 0
        target.refuse_existing(overwrite)
        slot_bytes = profile.grid.slot_samples * np.dtype(np.complex64).itemsize
        queue_slots = max(_QUEUE_BYTES // slot_bytes, _LEAST_QUEUE_SLOTS)
        self.spool = Spool(target.data, overwrite, queue_slots, patient, self._header(count))
        try:
            self._write_meta([{"core:sample_start": 0}])
        except OSError as error:
            self.spool.close()
            raise InputError(f"cannot write {target.meta}: {error.strerror}") from None

    def _header(self, count: int | None) -> Callable[[int | None], bytes] | None:
        """A function of the bytes written so far, which are None if the header cannot be rewritten later."""
        path = self._target.data
        sample_bytes = 2 * self._target.number.size
        suffix = plain_name(path).suffix.lower()
        if suffix not in _HEADED_NUMBERS:
            return None
        if suffix == ".npy" and count is None and _is_stream(path):
            raise InputError(f"cannot record to {path}: .npy states its length first; use a plain file, or .cf32")

        def header(written: int | None) -> bytes:
            samples = count if written is None else written // sample_bytes
            if suffix == ".wav":
                return wav.header(self.profile.grid.rate_hz, samples)
            return npy.header(samples or 0)

        return header

    def _write_meta(self, captures: list[dict[str, Any]]) -> None:
        if self._target.meta:
            sigmf_meta.write_meta(self._target.meta, self.profile, self._link, captures)

    @property
    def marks_gaps(self) -> bool:
        return self._target.meta is not None

    def describe(self, captures: list[dict[str, Any]]) -> bool:
        """Replace the SigMF captures, in turn with the samples."""
        return self.spool.put(functools.partial(self._write_meta, captures))

    def write(self, samples: np.ndarray) -> bool:
        if self._stays_riff and self._given_samples <= wav.MAX_RIFF_SAMPLES < self._given_samples + samples.size:
            log.warning(
                "%s passes 4 GiB, but only a plain file can become RF64; RPNC reads all of it, other programs may not",
                self._target.data,
            )
        self._given_samples += samples.size
        return self.spool.put(self._target.number.encode(samples))

    def close(self) -> None:
        self.spool.close()
        target = self._target
        if target.archive and target.meta and self.spool.complete and target.data.exists():
            self._pack(target.archive, target.meta, target.data)

    def _pack(self, path: Path, meta: Path, data: Path) -> None:
        stem = path.name[: path.name.lower().rindex(".sigmf")]
        try:
            archive.pack(path, (meta, data), stem or "recording")
        except OSError as error:
            self.spool.error = error
            log.warning("cannot write %s: %s; the recording stays in %s", path, error.strerror, data)
