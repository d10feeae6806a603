"""SigMF by its specification, and as sigmf-python writes it."""

import datetime
import gzip
import json
import tarfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile
from scipy.signal import resample_poly
from sigmf.convert.wav import wav_to_sigmf

from rpnc import RPNCError
from rpnc.radio.formats.iq.dates import parse_time_ns
from tests.radio.formats.iq import (
    BURST,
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
)

NOON, LATER = "2026-05-01T12:00:00Z", "2026-05-01T12:10:00Z"


def retuning(folder, *centres_hz, above_hz=(1e6, -1e6, 1e6)):
    slots = [tuned_above(hz)[2 * SLOT * n : 2 * SLOT * (n + 1)] for n, hz in enumerate(above_hz)]
    captures = [core(sample_start=2 * SLOT * n, frequency=hz) for n, hz in enumerate(centres_hz)]
    return save_pair(folder, np.concatenate(slots), *captures, sample_rate=1e7)


def test_each_capture_has_its_own_centre(tmp_path):
    path = retuning(tmp_path, UPLINK_HZ + 1e6, UPLINK_HZ - 1e6, UPLINK_HZ + 1e6)
    assert decoded(path) == decoded(path, file_centre_hz="916M", uplink_hz="915M") == FRAMES


def test_a_capture_that_is_tuned_away_is_skipped_aloud(tmp_path, caplog):
    assert decoded(retuning(tmp_path, 1e9, 914e6, 916e6), uplink_hz="915M") == FRAMES[1:]
    assert decoded(retuning(tmp_path, 916e6, 1e9, 916e6), uplink_hz="915M") == FRAMES[::2]
    assert caplog.text.count("skipping a part that is centred on 1000 MHz") == 2
    with pytest.raises(RPNCError, match="does not reach the uplink at 433 MHz"):
        decoded(tmp_path / "x", uplink_hz="433M")


def test_retuning_around_an_unknown_carrier_counts_from_the_first_centre(tmp_path, caplog):
    assert decoded(retuning(tmp_path, 915e6, 916e6, 914e6, above_hz=(0, 1e6, -1e6))) == FRAMES
    assert caplog.text.count("taking its carrier to be 915 MHz") == 1


@pytest.mark.parametrize(
    ("captures", "about", "wanted_ms"),
    [
        ([core(sample_start=0, datetime=NOON), core(sample_start=SLOT, datetime=LATER)], {}, [0, 600_000, 600_010]),
        ([core(sample_start=0, datetime=LATER), core(sample_start=SLOT, datetime=NOON)], {}, [600_000, 0, 10]),
        ([core(sample_start=SLOT, datetime=LATER), core(sample_start=0, datetime=NOON)], {}, [0, 600_000, 600_010]),
        ([core(sample_start=SLOT, datetime=NOON)], {}, [-10, 0, 10]),
        ([core(sample_start=7000 + SLOT, datetime=NOON)], {"offset": 7000}, [-10, 0, 10]),
        ([core(sample_start=0, datetime=NOON)], {"offset": 7000}, [0, 10, 20]),
        ([core(sample_start=10**9, datetime=NOON)], {}, [0, 10, 20]),
        ([core(datetime=NOON, global_index=9), core(sample_start=SLOT, global_index=SLOT + 5009)], {}, [0, 11, 21]),
        ([core(datetime=NOON, global_index=10**6), core(sample_start=SLOT, global_index=0)], {}, [0, 20, 30]),
        ([core(datetime=NOON), core(sample_start=SLOT, global_index=2**62)], {}, [0, 20, 30]),
        ([core(datetime=NOON), core(sample_start=SLOT, datetime="2600-01-01T00:00:00Z")], {}, [0, 10, 20]),
        # A host's clock that jitters must not cost the burst in whose middle the capture begins.
        ([core(datetime=NOON), core(sample_start=SLOT + 5000, datetime="2026-05-01T12:00:00.014Z")], {}, [0, 10, 23]),
    ],
)
def test_each_capture_has_its_own_time(tmp_path, captures, about, wanted_ms):
    assert times_ms(save_pair(tmp_path, signal_of_frames(), *captures, **about)) == wanted_ms


def test_a_first_date_inside_a_burst_does_not_cost_it(tmp_path):
    path = save_pair(tmp_path, signal_of_frames(), core(sample_start=0), core(sample_start=9000, datetime=NOON))
    assert times_ms(path)[1:] == [8.2, 18.2]


def test_captures_that_each_hold_just_a_burst(tmp_path):
    bursts = np.concatenate([signal_of_frames()[n * SLOT : n * SLOT + BURST] for n in range(3)])
    counted = [core(sample_start=n * BURST, global_index=n * 10**6) for n in range(3)]
    assert times_ms(save_pair(tmp_path, bursts, *counted), since_s=0) == [0, 200, 400]
    dated = [core(sample_start=n * BURST, datetime=f"2026-05-01T12:00:00.{n}Z") for n in range(3)]
    assert times_ms(save_pair(tmp_path, bursts, *dated)) == [0, 100, 200]


@pytest.mark.parametrize(
    ("text", "after_noon_ns"),
    [
        *((text, 0) for text in ("2026-05-01T12:00:00", "2026-05-01 12:00:00z", "20260501T120000Z", "2026-05-01T12")),
        *((text, 0) for text in ("2026-05-01T14:00+02:00", "2026-05-01T06:30-0530", "2026-05-01T12:00:00+00:00Z")),
        *((text, 0) for text in ("2026-W18-5T12:00Z", "2026W185T12Z", "2026-121T12:00Z", "2026-05-01T11:59:60Z")),
        ("2026-05-01T12:00:00.1234567899Z", 123_456_789),
        ("2026-05-01T12:00:00,5Z", 500_000_000),
        ("2026-05-01T12:00.5Z", 30 * 10**9),
        ("2026-05-01T24:00Z", 43_200 * 10**9),
        ("2026-05-01", -43_200 * 10**9),
    ],
)
def test_iso_spellings(text, after_noon_ns):
    assert parse_time_ns(text) == NOON_S * 10**9 + after_noon_ns


@given(st.datetimes(datetime.datetime(1970, 1, 2)), st.integers(-1439, 1439))
def test_times_agree_with_python(moment, zone_minutes):
    moment = moment.replace(tzinfo=datetime.timezone(datetime.timedelta(minutes=zone_minutes)))
    since = moment - datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
    assert parse_time_ns(moment.isoformat()) == since // datetime.timedelta(microseconds=1) * 1000


def test_what_cannot_be_followed_is_said(tmp_path, caplog):
    needed = [{"name": "zip9", "version": "1.0.0", "optional": False}]
    captures = core(datetime="2026-02-30T12:00Z"), core(sample_start=10**6)
    assert decoded(save_pair(tmp_path, signal_of_frames(), *captures, extensions=needed)) == FRAMES
    assert all(note in caplog.text for note in ("not ISO 8601", "extension zip9", "sooner than it says"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_version_0_0_2_in_any_encoding(tmp_path, encoding):
    about = {"version": "0.0.2", "extensions": {"antenna": "optional"}, "author": "Zoë"}
    path = save_pair(tmp_path, signal_of_frames(), **about)
    path.write_text(json.dumps(json.loads(path.read_text()), ensure_ascii=False), encoding)
    assert decoded(path) == FRAMES


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.zip"])
def test_another_dataset_with_headers_inside_a_burst(tmp_path, suffix):
    data = bytes(signal_of_frames())
    captures = core(sample_start=0, header_bytes=8), core(sample_start=9000, header_bytes=16)
    stored = b"h" * 8 + data[:72_000] + b"h" * 16 + data[72_000:] + b"t" * 8
    path = save_pair(tmp_path, stored, *captures, dataset="x.dat", trailing_bytes=8)
    sigmf.fromfile(path).archive(tmp_path / f"y{suffix}")
    assert decoded(path) == decoded(tmp_path / "x.dat") == decoded(tmp_path / f"y{suffix}") == FRAMES


def test_metadata_beside_a_file_is_not_taken_for_its_own(tmp_path):
    save_pair(tmp_path, bytes(800), stem="x.cf32")
    signal_of_frames().tofile(tmp_path / "x.cf32")
    assert decoded(tmp_path / "x.cf32") == FRAMES


def test_a_compressed_dataset(tmp_path):
    path = save_pair(tmp_path, gzip.compress(as_type(signal_of_frames(), ">i2").tobytes(), 1), datatype="ci16_be")
    packed = path.with_suffix(".sigmf-data").rename(tmp_path / "x.sigmf-data.gz")
    assert decoded(path) == decoded(packed) == FRAMES


@pytest.mark.parametrize("options", [{}, {"create_archive": True}, {"create_ncd": True}], ids=str)
def test_a_converted_wav_has_two_real_channels(tmp_path, options):
    wavfile.write(tmp_path / "in.wav", 5_000_000, as_type(signal_of_frames(), "<i2").reshape(-1, 2))
    wav_to_sigmf(tmp_path / "in.wav", tmp_path / "x", **options)
    path = tmp_path / ("x.sigmf" if "create_archive" in options else "x.sigmf-meta")
    assert decoded(path) == decoded(path, file_format="sc16") == FRAMES


def test_one_real_channel_is_an_if_or_interleaved(tmp_path):
    wide = resample_poly(signal_of_frames(), 4, 1)
    real = (wide * 1j ** (np.arange(wide.size) % 4)).real.astype("<f4")
    path = save_pair(tmp_path, real, core(frequency=UPLINK_HZ - 5e6), datatype="rf32_le", sample_rate=20e6)
    assert decoded(path) == FRAMES
    sigmf.fromarray(as_type(signal_of_frames(), "<i2")).tofile(tmp_path / "y")
    with pytest.raises(RPNCError, match=r"one real channel.*--format"):
        decoded(tmp_path / "y")
    assert decoded(tmp_path / "y", file_format="sc16") == FRAMES


def test_one_of_several_channels_or_recordings_is_chosen(tmp_path):
    samples = signal_of_frames()
    save_pair(tmp_path, np.stack([0 * samples, samples], axis=1), stem="both", num_channels=2)
    pairs = [save_pair(tmp_path, samples * gain, stem=stem).name for stem, gain in (("p", 0), ("q", 1))]
    sigmf.SigMFCollection(pairs, base_path=tmp_path).tofile(tmp_path / "all")
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for path in tmp_path.glob("?.sigmf-*"):
            archive.add(path, f"{path.stem}/{path.name}")
    for name in ("both.sigmf-meta", "all.sigmf-collection", "all.sigmf"):
        assert [decoded(tmp_path / name, file_stream=n) for n in (0, 1)] == [[], FRAMES]
        for stream in (None, 2):
            with pytest.raises(RPNCError, match=r"holds 2 .*--stream"):
                decoded(tmp_path / name, file_stream=stream)


def test_metadata_without_samples_or_of_a_huge_size_is_refused(tmp_path):
    path = save_pair(tmp_path, b"", metadata_only=True)
    path.with_suffix(".sigmf-data").unlink()
    with pytest.raises(RPNCError, match="only metadata"):
        decoded(path)
    with path.open("wb") as file:
        file.truncate(6 << 30)
    with pytest.raises(RPNCError, match="too large for metadata: the limit is 64 MiB"):
        decoded(path)
