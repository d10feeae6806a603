"""WAV, NumPy and GNU Radio files, recorders' names, compression and pipes."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import os
import struct
import tarfile
import threading
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.apps.misreadings import explain_silence
from rpnc.apps.sniffer import Sniffer
from rpnc.device_kinds.file import FileSettings
from rpnc.radio.devices import open_device
from rpnc.radio.devices.playback import Gap
from rpnc.radio.formats.iq import open_iq
from rpnc.radio.formats.iq.file_names import facts_in_name
from rpnc.settings import radio_settings
from tests.radio.formats.iq import (
    FRAMES,
    NOON_S,
    SLOT,
    UPLINK_HZ,
    as_type,
    chunk,
    core,
    decoded,
    gnuradio_header,
    save_pair,
    signal_of_frames,
    times_ms,
    tuned_above,
    wav_header,
)


def pcm(samples=None, component="<i2"):
    return as_type(signal_of_frames() if samples is None else samples, component).tobytes()


def saved(path, content):
    path.write_bytes(content)
    return path


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def played(path, size=5000, **values):
    """Every sample that the device gives."""
    parts, out = [], np.empty(size, np.complex64)
    device = open_device(radio_settings(device=f"file:{path}", **values), "monitor", "up")
    with contextlib.closing(device), contextlib.suppress(EOFError):
        while True:
            with contextlib.suppress(Gap):
                parts.append(out[: device.recv(out)[1]].copy())
    return np.concatenate([out[:0], *parts])


@contextlib.contextmanager
def fifo(path, content):
    def write():
        with contextlib.suppress(BrokenPipeError), open(path, "wb", buffering=0) as pipe:
            for at in range(0, len(content), 4001):  # never a whole number of samples
                pipe.write(content[at : at + 4001])

    os.mkfifo(path)
    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    yield path
    writer.join()


@pytest.mark.parametrize("stated", [0, 40_002, 2**31, 2**32 - 1])
def test_a_wav_with_a_stale_length(tmp_path, caplog, stated):
    assert decoded(saved(tmp_path / "x.wav", wav_header(stated) + pcm())) == FRAMES
    assert ("x.wav" in caplog.text) == (stated in (40_002, 2**31))


@pytest.mark.parametrize("bits", [16, 24])
@pytest.mark.parametrize("magic", [b"RIFF", b"RF64"])
def test_a_wav_over_4_gib_ends_where_its_chunks_begin(tmp_path, bits, magic):
    length = 12 * (2**32 // 12 + 100)
    header = wav_header(length, bits=bits)
    if magic == b"RF64":
        header = wav_header(-1, before=chunk(b"ds64", struct.pack("<3QI", 0, length, 0, 0)), magic=magic, bits=bits)
    with open(tmp_path / "x.wav", "wb") as file:
        file.write(header)
        file.seek(length, os.SEEK_CUR)
        file.write(chunk(b"LIST", b"INFOx") + chunk(b"id3 ", b"ID3"))
    with contextlib.closing(open_iq(str(tmp_path / "x.wav"), FileSettings())) as opened:
        assert sum(segment.length for segment in iter(opened.next_segment, None)) == length // (bits // 4)


def test_big_endian_wav(tmp_path):
    three_bytes = as_type(signal_of_frames(), ">i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    for bits, data in ((16, pcm(component=">i2")), (24, three_bytes)):
        assert decoded(saved(tmp_path / "x.wav", wav_header(len(data), magic=b"RIFX", bits=bits) + data)) == FRAMES


BINARY_AUXI = struct.pack("<8H16xII124x", 2026, 5, 5, 1, 12, 0, 0, 0, UPLINK_HZ + 10**6, 10**7)
XML_AUXI = f'<?xml version="1.0"?><D RadioCenterFreq="{UPLINK_HZ + 10**6}" UTCSeconds="{NOON_S}"/>'.encode("utf-16-le")


@pytest.mark.parametrize(("auxi", "first"), [(BINARY_AUXI, True), (BINARY_AUXI, False), (XML_AUXI, True)], ids=range(3))
def test_an_auxi_chunk_gives_the_centre_and_time(tmp_path, caplog, auxi, first):
    data = pcm(tuned_above(1e6))
    before, after = (chunk(b"auxi", auxi), b"") if first else (b"", chunk(b"auxi", auxi))
    assert times_ms(saved(tmp_path / "x.wav", wav_header(len(data), 10**7, before) + data + after)) == [0, 10, 20]
    assert "using centre 2586 MHz, time 2026-05-01T12:00:00Z from its auxi chunk" in caplog.text


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("gqrx_20260501_120000_2586000000_10000000_fc.raw", (1e7, 2586e6, NOON_S * 10**9)),
        ("SDRSharp_20260501_120000Z_2586000000Hz_IQ.wav", (None, 2586e6, NOON_S * 10**9)),
        ("HDSDR_20260501_120000Z_2586000kHz_RF.wav", (None, 2586e6, NOON_S * 10**9)),
        ("baseband_2586000000Hz_99-00-00_01-05-2026.wav", (None, 2586e6, None)),
        ("g001_2586.5M_10000k.cu8", (1e7, 2586.5e6, None)),
        ("lab_2.586GHz_10Msps.cs8", (1e7, 2586e6, None)),
        ("paper_5MHz.cf32", (None, None, None)),
    ],
)
def test_recorders_names(name, facts):
    assert facts_in_name(name) == facts


def test_a_name_is_used_aloud_and_a_flag_overrides_it(tmp_path, caplog):
    path = saved(tmp_path / "gqrx_20260501_120000_2586000000_10000000_fc.raw", bytes(tuned_above(1e6)))
    assert times_ms(path) == [0, 10, 20]
    assert "using rate 10 MS/s, centre 2586 MHz, time 2026-05-01T12:00:00Z from its name" in caplog.text
    signal_of_frames().tofile(path)
    assert decoded(path, file_rate_hz="5M", file_centre_hz=UPLINK_HZ) == FRAMES


def rows(samples, component="<f4"):
    return as_type(samples, component).reshape(-1, 2)


@pytest.mark.parametrize(
    "store",
    [
        npy,
        lambda x: npy(x.astype(">c16")[None]),
        lambda x: npy(rows(x)),
        lambda x: npy(rows(x).T),
        lambda x: npy(rows(x, ">i2").T.copy()),
        lambda x: npy(np.asfortranarray(rows(x))),
        lambda x: npy(rows(x, "<i2").astype(np.int64)),
        lambda x: npy(rows(x, "<i2").view([("re", "<i2"), ("im", "<i2")])),
        lambda x: npy(x[:9000]) + npy(x[9000:]),
        lambda x: npy(x[:9000]) + bytes(x[9000:]),
        lambda x: npy(np.where(np.arange(x.size) == 9000, np.nan, x)),
        lambda x: gzip.compress(npy(rows(x, "<i2").T.copy()), 1),
    ],
    ids=range(12),
)
def test_npy_in_any_order(tmp_path, store):
    assert decoded(saved(tmp_path / "x.npy", store(signal_of_frames()))) == FRAMES


@pytest.mark.parametrize("detached", [False, True])
def test_gnuradio_segments_retune_and_may_end_unfinished(tmp_path, detached):
    above, below = bytes(tuned_above(1e6)), bytes(tuned_above(-1e6))
    inside, retuned = 8 * 30_000, 8 * 4 * SLOT
    parts = [above[:inside], b"", above[inside:retuned], below[retuned:]]
    headers = [gnuradio_header(len(part), 1e7, (NOON_S, 0.0), UPLINK_HZ + 1e6) for part in parts[:3]]
    headers.append(gnuradio_header(0, 1e7, (NOON_S + 9, 0.5), UPLINK_HZ - 1e6))
    if detached:
        saved(tmp_path / "x.dat.hdr", b"".join(headers))
    else:
        parts = [header + part for header, part in zip(headers, parts, strict=True)]
    assert times_ms(saved(tmp_path / "x.dat", b"".join(parts))) == [0, 10, 9500]


def zipped(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as bundle:
        bundle.writestr("inner.cs8", data)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "compress"),
    [
        ("x.cs8.gz", gzip.compress),
        ("x.cs8", gzip.compress),
        ("X.CS8.BZ2", bz2.compress),
        ("x.cs8.xz", lzma.compress),
        ("x.zip", zipped),
    ],
)
def test_compressed_files(tmp_path, name, compress):
    assert decoded(saved(tmp_path / name, compress(pcm(component="i1")))) == FRAMES


def test_a_compressed_file_that_is_cut_or_damaged_gives_what_it_has_and_says_so(tmp_path, caplog):
    data = pcm(component="i1")
    assert decoded(saved(tmp_path / "x.cs8.gz", gzip.compress(data, 1)[:-30_000])) == FRAMES[:2]
    assert "is cut short" in caplog.text
    damaged = lzma.compress(data[: 5 * SLOT], preset=0) + b"?" + lzma.compress(data, preset=0)
    assert decoded(saved(tmp_path / "x.cs8.xz", damaged)) == FRAMES[:2]
    assert "is damaged; the rest is left out" in caplog.text
    with pytest.raises(RPNCError, match="zstd -dc"):
        decoded(saved(tmp_path / "x.cs8.zst", b"\x28\xb5\x2f\xfd" + data))


def test_resampling_does_not_rewind_a_compressed_archive(tmp_path, monkeypatch):
    save_pair(tmp_path, np.zeros(10**6, np.complex64), sample_rate=1e7)
    with tarfile.open(tmp_path / "y.sigmf.gz", "w:gz") as archive:
        for path in sorted(tmp_path.glob("x.*")):
            archive.add(path, path.name)
    rewinds, rewind = [], gzip._GzipReader._rewind
    monkeypatch.setattr(gzip._GzipReader, "_rewind", lambda self: rewinds.append(self) or rewind(self))
    assert played(tmp_path / "y.sigmf.gz").size == 500_000 and len(rewinds) <= 1


@given(st.integers(1, 700), st.sampled_from([4.5e6, 5e6, 8e6, 30.72e6]), st.lists(st.integers(0, 2000), max_size=4))
def test_the_samples_do_not_depend_on_how_they_are_read_or_segmented(tmp_path_factory, size, rate_hz, starts):
    folder, samples = tmp_path_factory.mktemp("x"), signal_of_frames()[:2000]
    captures = [core(sample_start=start, frequency=UPLINK_HZ + 1e5) for start in (0, *starts)]
    whole = played(save_pair(folder, samples, captures[0], sample_rate=rate_hz))
    assert whole.size == int(2000 / (rate_hz / 5e6))
    assert np.allclose(played(save_pair(folder, samples, *captures, sample_rate=rate_hz), size), whole, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "store"),
    [
        ("x.sc16", pcm),
        ("pipe", lambda: wav_header(-1) + pcm()),
        (
            "pipe",
            lambda: gzip.compress(
                gnuradio_header(4000, kind=1) + pcm()[:4000] + gnuradio_header(0, kind=1) + pcm()[4000:], 1
            ),
        ),
        ("pipe", lambda: npy(signal_of_frames())),
    ],
    ids=range(4),
)
def test_a_fifo(tmp_path, name, store):
    with fifo(tmp_path / name, store()) as path:
        assert decoded(path) == FRAMES


def test_a_silent_fifo_is_not_opened_again(tmp_path):
    with fifo(tmp_path / "x.cs8", bytes(1000)) as path:
        sniffer = Sniffer(radio_settings(device=f"file:{path}"), "up")
        list(sniffer.steps())
    assert "save a second of it to a file" in explain_silence(sniffer, raw=True)
    sniffer.close()


def plays_or_is_refused(path):
    try:
        with contextlib.closing(Sniffer(radio_settings(device=f"file:{path}"), "up")) as sniffer:
            list(sniffer.steps())
    except RPNCError as error:
        assert "\n" not in str(error)


def tarred(data):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=tarfile.GNU_FORMAT) as archive:
        member = tarfile.TarInfo("x.cs8")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return file.getvalue()[:1024]


SMALL_FILES = {
    "x.wav": wav_header(40, before=chunk(b"auxi", BINARY_AUXI[:40])) + bytes(40) + chunk(b"LIST", b"abc"),
    "x.npy": npy(np.ones((2, 5), "<i2")),
    "y.npy": 2 * npy(np.ones(3, "<c8")),
    "x.cfile": 2 * (gnuradio_header(16, centre_hz=UPLINK_HZ) + bytes(16)),
    "x.zip": zipped(bytes(20)),
    "x.sigmf": tarred(bytes(20)),
    "x.cs8.gz": gzip.compress(bytes(20), mtime=0),
    "x.cs8.xz": lzma.compress(bytes(20)),
}


@given(
    st.sampled_from(list(SMALL_FILES)),
    st.dictionaries(st.integers(0, 400), st.integers(0, 255), max_size=4),
    st.integers(0, 2000),
)
def test_a_damaged_file_plays_or_is_refused_in_one_line(tmp_path_factory, name, changes, length):
    content = bytearray(SMALL_FILES[name])
    for at, value in changes.items():
        content[at % len(content)] = value
    plays_or_is_refused(saved(tmp_path_factory.mktemp("x") / name, content[:length]))


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-9, 200)
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.just(10**400),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "version"]), inner),
    max_leaves=3,
)
GLOBAL_KEYS = "datatype sample_rate offset trailing_bytes num_channels dataset extensions metadata_only"
CAPTURE_KEYS = "sample_start global_index header_bytes frequency datetime sample_rate"


def some(keys, *more):
    return st.dictionaries(st.sampled_from([*(f"core:{key}" for key in keys.split()), *more]), VALUES, max_size=2)


@given(some(GLOBAL_KEYS, "rpnc:profile", "rpnc:waveform"), st.lists(some(CAPTURE_KEYS), max_size=3) | VALUES)
def test_any_metadata_plays_or_is_refused_in_one_line(tmp_path_factory, about, captures):
    path = save_pair(tmp_path_factory.mktemp("x"), bytes(800))
    path.write_text(json.dumps({"global": core(datatype="cf32_le") | about, "captures": captures}))
    plays_or_is_refused(path)
