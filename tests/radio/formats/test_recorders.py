"""Files as URH, SDRangel, a PortaPack and osmocom_fft save them, and files of which a part cannot be read."""

import contextlib
import gzip
import json
import struct
import tarfile
import time
import zipfile
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.apps.sniffer import Sniffer
from rpnc.radio.formats.iq.file_names import facts_in_name
from rpnc.settings import radio_settings
from tests.radio.formats.iq import (
    FRAMES,
    NOON_S,
    SLOT,
    UPLINK_HZ,
    as_type,
    core,
    decoded,
    save_pair,
    signal_of_frames,
    times_ms,
    tuned_above,
    wav_header,
)
from tests.radio.formats.test_formats import fifo, npy, pcm, played, plays_or_is_refused, rows, saved

CENTRE_HZ = UPLINK_HZ + 10**6
LOCAL_NOON_NS = round(time.mktime((2026, 5, 1, 12, 0, 0, 0, 0, -1))) * 10**9
URH = "HackRF-20260501_120000-2_586GHz-10MSps-10MHz"


def wide(component):
    return pcm(tuned_above(1e6), component)


def in_24_bits(samples):
    return (as_type(samples, "<i4") >> 8).tobytes()


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        (f"{URH}.complex16s", (1e7, 2586e6, LOCAL_NOON_NS)),
        ("RTL-SDR-20260501_120000-433_92MHz-250KSps.complex16u", (250e3, 433.92e6, LOCAL_NOON_NS)),
        ("USRP-915_050MHz-6_250MSps-5MHz.complex", (6.25e6, 915.05e6, None)),
        ("LimeSDR-20260501_120000-2GHz-12_5MSps-20MHz.complex", (12.5e6, 2e9, LOCAL_NOON_NS)),
        ("name-f2.586000e+09-s1.000000e+07-t20260501120000.cfile", (1e7, 2586e6, LOCAL_NOON_NS)),
        ("up-link-f9.150500e+08-s6.250000e+06.cfile", (6.25e6, 915.05e6, None)),
        ("BBD_20260501T1200_2586000000Hz.C16", (None, 2586e6, None)),
        ("run-f2-s3.cfile", (None, None, None)),
    ],
)
def test_names(name, facts):
    assert facts_in_name(name) == facts


@pytest.mark.parametrize(
    ("name", "component"),
    [
        (f"{URH}.complex", "<f4"),
        (f"{URH}.complex16s", "i1"),
        (f"{URH}.complex16u", "u1"),
        (f"{URH}.complex32s", "<i2"),
        (f"{URH}.complex32u", "<u2"),
        ("name-f2.586000e+09-s1.000000e+07-t20260501120000.cfile", "<f4"),
    ],
)
def test_a_name_gives_type_rate_centre_and_time(tmp_path, name, component):
    assert times_ms(saved(tmp_path / name, wide(component)), since_s=LOCAL_NOON_NS // 10**9) == [0, 10, 20]


def test_urhs_compressed_file_holds_floats_under_a_random_name(tmp_path):
    with tarfile.open(tmp_path / f"{URH}.coco", "w:bz2", compresslevel=1) as archive:
        archive.add(saved(tmp_path / "inner", wide("<f4")[: 16 * SLOT]), "tmp/tmpk3_x9q")
    assert decoded(tmp_path / f"{URH}.coco") == FRAMES[:1]


def test_a_centre_that_urh_has_rounded_is_the_carrier_if_it_can_be(tmp_path, caplog):
    path = saved(tmp_path / "USRP-20260501_120000-2_412GHz-5MSps.complex", bytes(signal_of_frames()))
    assert decoded(path, uplink_hz="2412.4M") == FRAMES
    assert "centre 2412.4 MHz (only to within 0.5 MHz)" in caplog.text


PORTAPACK_TEXT = b"center_frequency=2586000000\r\nsample_rate=10000000\r\nlatitude=48.1\r\n"


@pytest.mark.parametrize(("name", "text", "component"), [("B_1.C16", "B_1.TXT", "<i2"), ("b_1.c8", "b_1.txt", "i1")])
def test_a_portapacks_text_file_gives_rate_and_centre(tmp_path, caplog, name, text, component):
    files = [saved(tmp_path / text, PORTAPACK_TEXT), saved(tmp_path / name, wide(component))]
    with zipfile.ZipFile(tmp_path / "card.zip", "w") as archive:
        for path in files:
            archive.write(path, f"CAPTURES/{path.name}")
    assert decoded(tmp_path / name) == decoded(tmp_path / "card.zip") == FRAMES
    assert f"using rate 10 MS/s, centre 2586 MHz from {text}" in caplog.text


def test_a_portapacks_damaged_text_file_is_named(tmp_path, caplog):
    saved(tmp_path / "x.TXT", b"sample_rate=\xff\n")
    assert decoded(saved(tmp_path / "x.C16", pcm())) == FRAMES
    assert "x.TXT gives no number for sample_rate" in caplog.text


def sdriq_header(bits, start=1000 * NOON_S):
    fields = struct.pack("<IQQII", 10**7, CENTRE_HZ, start, bits, 0)
    return fields + struct.pack("<I", zlib.crc32(fields))


@pytest.mark.parametrize("start", [NOON_S, 1000 * NOON_S], ids=["seconds", "milliseconds"])
def test_sdriq_of_16_and_24_bits_has_one_scale(tmp_path, caplog, start):
    narrow = saved(tmp_path / "x.sdriq", sdriq_header(16, start) + wide("<i2"))
    deep = saved(tmp_path / "y.sdriq", sdriq_header(24, start) + in_24_bits(tuned_above(1e6)))
    assert times_ms(narrow) == times_ms(deep) == [0, 10, 20]
    assert np.allclose(played(narrow), played(deep), atol=1e-3) and not caplog.text


def test_sdriq_is_known_by_its_checksum_in_a_pipe(tmp_path):
    with fifo(tmp_path / "pipe", gzip.compress(sdriq_header(16) + wide("<i2"), 1)) as path:
        assert decoded(path) == FRAMES


def test_an_sdriq_header_without_a_checksum_is_used_aloud_or_refused(tmp_path, caplog):
    assert decoded(saved(tmp_path / "x.sdriq", sdriq_header(16)[:24] + bytes(40) + wide("<i2"))) == FRAMES
    assert "unchecked" in caplog.text
    with pytest.raises(RPNCError, match=r"no sdriq header.*--format"):
        decoded(saved(tmp_path / "x.sdriq", pcm()))
    assert decoded(tmp_path / "x.sdriq", file_format="sc16") == FRAMES


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**64 - 1), st.integers(0, 2**64 - 1), st.integers(0, 99))
def test_any_sdriq_header_plays_or_is_refused_in_one_line(tmp_path_factory, rate_hz, centre_hz, start, length):
    content = struct.pack("<IQQI", rate_hz, centre_hz, start, 24) + bytes(80)
    plays_or_is_refused(saved(tmp_path_factory.mktemp("x") / "x.sdriq", content[:length]))


def sdrangel_sigmf(folder, *rates_hz, key="sdrangel:sample_rate", described=None):
    """A capture for each rate. Those that can hold the link have all the frames. A `sample_start` of 0 is left out."""
    parts = {10**7: (tuned_above(1e6), CENTRE_HZ), 5 * 10**6: (signal_of_frames(), UPLINK_HZ)}
    data, captures = b"", []
    for rate_hz in rates_hz:
        samples, centre_hz = parts.get(rate_hz, (np.zeros(1000, np.complex64), UPLINK_HZ))
        start = core(sample_start=len(data) // 8) if data else {}
        captures.append(start | core(frequency=centre_hz, length=samples.size) | {key: rate_hz})
        data += in_24_bits(samples)
    path = save_pair(folder, data, *captures[:described], datatype="ci32_le", sample_rate=rates_hz[0], version="0.0.2")
    meta = json.loads(path.read_text())
    meta["global"]["sdrangel:version"] = "7.22.0"
    path.write_text(json.dumps(meta))
    return path


def test_each_of_sdrangels_captures_has_its_own_rate(tmp_path, caplog):
    path = sdrangel_sigmf(tmp_path, 5 * 10**6, 10**7, 5 * 10**6)
    assert decoded(path) == 3 * FRAMES and not caplog.text
    assert np.allclose(played(path)[:SLOT], signal_of_frames()[:SLOT], atol=0.05)


def test_a_negative_rate_means_that_i_and_q_are_swapped(tmp_path):
    assert decoded(save_pair(tmp_path, 1j * signal_of_frames().conj(), sample_rate=-5e6)) == FRAMES


def test_captures_that_are_too_slow_cost_only_themselves_and_fail_the_file(tmp_path, caplog):
    path = sdrangel_sigmf(tmp_path, 48_000, 10**7, 48_000, 10**6, 5 * 10**6, 48_000)
    with contextlib.closing(Sniffer(radio_settings(device=f"file:{path}"), "up")) as sniffer:
        list(sniffer.steps())
    assert sniffer.frames["ok"] == 6 and sniffer.playback.damaged
    assert caplog.text.count("skipping a part that is at 0.048 MS/s") == 2
    assert "skipping 2 parts, the last of which is at 1 MS/s" in caplog.text
    with pytest.raises(RPNCError, match=r"is at 1 MS/s, which cannot hold.*--rate"):
        decoded(sdrangel_sigmf(tmp_path, 48_000, 10**6))


@pytest.mark.parametrize(
    ("saving", "reading", "note"),
    [
        ({}, {"file_rate_hz": "10M"}, "changes its rate to 5 MS/s, but --rate holds"),
        ({"key": "other:sample_rate"}, {}, "another rate in 'other:sample_rate'"),
        ({"described": 1}, {}, "goes on after its last capture"),
    ],
)
def test_a_part_that_is_read_at_a_doubtful_rate_is_named(tmp_path, caplog, saving, reading, note):
    assert decoded(sdrangel_sigmf(tmp_path, 10**7, 5 * 10**6, **saving), **reading) == FRAMES
    assert note in caplog.text


def test_a_short_wav_file_that_is_joined_to_another_is_read_too(tmp_path, caplog):
    data = pcm(np.pad(signal_of_frames(), (0, 9000)))
    one = bytearray(wav_header(len(data)) + data)
    one[4:8] = struct.pack("<I", len(one) - 8)
    assert decoded(saved(tmp_path / "x.wav", 2 * one)) == 2 * FRAMES
    assert "goes on after" in caplog.text


def test_what_follows_an_array_of_two_rows_is_not_left_out_in_silence(tmp_path, caplog):
    array = npy(np.ascontiguousarray(rows(signal_of_frames()).T))
    assert decoded(saved(tmp_path / "x.npy", 2 * array)) == FRAMES
    assert "goes on after its array" in caplog.text
