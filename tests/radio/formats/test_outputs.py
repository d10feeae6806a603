"""An output has the format that its name asks for, as other programs read it."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import struct
import wave

import numpy as np
import pytest
import sigmf
from scapy.utils import rdpcap
from scipy.io import wavfile

from rpnc import RPNCError, wire
from rpnc.device_kinds.file import FileSettings
from rpnc.radio import write_iq
from rpnc.radio.devices import open_device
from rpnc.radio.devices.recorder import Recorder
from rpnc.radio.formats.capture import Capture
from rpnc.radio.formats.iq import open_iq, wav
from rpnc.radio_header import RadioFrame
from rpnc.settings import radio_settings
from tests.radio.formats.iq import FRAMES, SLOT, decoded, signal_of_frames
from tests.support import eventually


def from_integers(values, full_scale):
    return values.reshape(-1, 2) @ [1, 1j] / full_scale


READERS = {
    "x.sigmf": lambda path: sigmf.fromfile(path).read_samples(),
    "x.sigmf.gz": lambda path: sigmf.fromfile(path).read_samples(),
    "x.sigmf.zip": lambda path: sigmf.fromfile(path).read_samples(),
    "x.npy": np.load,
    "x.WAV": lambda path: from_integers(wavfile.read(path)[1], 2**15),
    "x.sc16_be": lambda path: from_integers(np.fromfile(path, ">i2"), 2**15),
    "x.cs8.bz2": lambda path: from_integers(np.frombuffer(bz2.decompress(path.read_bytes()), "i1"), 2**7),
    "x.cs8.xz": lambda path: from_integers(np.frombuffer(lzma.decompress(path.read_bytes()), "i1"), 2**7),
    "x.npy.gz": lambda path: np.load(io.BytesIO(gzip.decompress(path.read_bytes()))),
}


def recorder(folder, name):
    signal_of_frames().tofile(folder / "in.cf32")
    settings = radio_settings(device=f"file:{folder}/in.cf32")
    return Recorder(open_device(settings, "monitor", "up"), folder / name, False, settings.modem, "up")


@pytest.mark.parametrize("name", READERS)
def test_write_iq(tmp_path, name):
    write_iq(tmp_path / name, FRAMES)
    assert [path.name for path in tmp_path.iterdir()] == [name] and decoded(tmp_path / name) == FRAMES
    samples = READERS[name](tmp_path / name)
    assert samples.size == 3 * SLOT and np.allclose(samples[:SLOT], signal_of_frames()[:SLOT], atol=0.15)
    with pytest.raises(RPNCError, match="exists"):
        write_iq(tmp_path / name, FRAMES)


@pytest.mark.parametrize("name", ["x.sigmf", "x.npy", "x.WAV", "x.sc16_be"])
def test_a_recording(tmp_path, name):
    with contextlib.closing(recorder(tmp_path, name)) as device, contextlib.suppress(EOFError):
        while True:
            device.recv(np.empty(SLOT, np.complex64))
    assert np.allclose(READERS[name](tmp_path / name), signal_of_frames(), atol=1e-4)


@pytest.mark.parametrize("name", ["x.npy", "x.WAV"])
def test_a_recording_opens_before_it_is_closed(tmp_path, name):
    with contextlib.closing(recorder(tmp_path, name)) as device:
        device.recv(np.empty(SLOT, np.complex64))
        device.spool.put((tmp_path / "done").touch)
        eventually((tmp_path / "done").exists)
        assert READERS[name](tmp_path / name).size == SLOT


def test_a_wav_recording_becomes_rf64_as_it_passes_4_gib(tmp_path, caplog):
    path = tmp_path / "x.wav"
    hole_samples = 2**30 - 3 * SLOT // 2

    def leave_hole():
        device.spool._size = os.lseek(device.spool._descriptor, 4 * hole_samples, os.SEEK_CUR)

    def record_a_slot():
        device.recv(np.empty(SLOT, np.complex64))
        (tmp_path / "done").unlink(missing_ok=True)
        device.spool.put((tmp_path / "done").touch)
        eventually((tmp_path / "done").exists)

    with contextlib.closing(recorder(tmp_path, path.name)) as device:
        device.spool.put(leave_hole)
        record_a_slot()
        with wave.open(str(path)) as riff:
            assert riff.getnframes() == hole_samples + SLOT
        record_a_slot()
    count = hole_samples + 2 * SLOT
    with path.open("rb") as file:
        head = file.read(92)
    assert head[:20] == b"RF64\xff\xff\xff\xffWAVEds64\x1c\0\0\0" and head.endswith(b"data\xff\xff\xff\xff")
    assert struct.unpack_from("<3QI", head, 20) == (path.stat().st_size - 8, 4 * count, count, 0)
    with contextlib.closing(open_iq(str(path), FileSettings())) as opened:
        segment = opened.next_segment()
        assert (segment.length, segment.facts.rate_hz) == (count, 5e6)
        opened.source.skip_to(segment.first_byte + 4 * hole_samples)
        assert np.allclose(opened.read(2 * SLOT), signal_of_frames()[: 2 * SLOT], atol=1e-4)
        assert opened.next_segment() is None and not caplog.text


def test_a_wav_header_is_riff_for_as_long_as_its_lengths_fit():
    last, first = (wav.header(5e6, wav.MAX_RIFF_SAMPLES + more) for more in (0, 1))
    assert last[:16] == b"RIFF\xf4\xff\xff\xffWAVEfmt " and first[:4] == b"RF64"
    assert len(last) == len(first) == len(wav.header(5e6, None))


def test_a_compressed_wav_recording_says_that_it_cannot_become_rf64(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(wav, "MAX_RIFF_SAMPLES", 1500)
    with contextlib.closing(recorder(tmp_path, "x.wav.gz")) as device:
        for _ in range(3):
            device.recv(np.empty(1000, np.complex64))
    assert caplog.text.count("only a plain file can become RF64") == 1


@pytest.mark.parametrize(("name", "magic"), [("x.pcapng.gz", b"\n\r\r\n"), ("X.PCAP.GZ", b"\x4d\x3c\xb2\xa1")])
def test_a_compressed_capture(tmp_path, name, magic):
    with contextlib.closing(Capture(tmp_path / name, False)) as capture:
        for slot in range(3):
            capture.add(RadioFrame(wire.BEACON, "down", 2**63, slot, 0, ("relay",)))
    assert gzip.decompress((tmp_path / name).read_bytes()).startswith(magic)
    assert [packet.slot for packet in rdpcap(str(tmp_path / name))] == [0, 1, 2]


@pytest.mark.parametrize(
    ("write", "name"),
    [
        *((lambda path: Capture(path, True), name) for name in ("x.pcap.zst", "x.csv", "x.sigmf-data", "x.cf32")),
        *((lambda path: write_iq(path, FRAMES), name) for name in ("x.bin", "x.cf32.zst", "x.pcap")),
        *((lambda path: recorder(path.parent, path.name), name) for name in ("x.npy.gz", "x.cf32.zst", "x.pcapng")),
    ],
)
def test_a_format_that_cannot_be_written_is_refused(tmp_path, write, name):
    with pytest.raises(RPNCError, match=name):
        write(tmp_path / name)
    assert not list(tmp_path.glob("x*"))
