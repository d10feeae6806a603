import io
import os
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.air.paths import Multipath, measured_taps
from rpnc.settings import AirSettings

ECHO = np.fft.fft([1, 0, 0.5j], 64)


def saved(array, save=np.save):
    file = io.BytesIO()
    save(file, array)
    return file.getvalue()


def taps(path):
    return Multipath(AirSettings(channel=str(path)), np.random.default_rng(1)).taps(0)


BAD_FILES = {
    "archive": (saved(ECHO, np.savez), "numpy.savez"),
    "empty": (b"", "not a whole .npy"),
    "text": (b"1,2,3\n" * 10, "not a whole .npy"),
    "cut": (saved(ECHO)[:-1], "not a whole .npy"),
    "vast": (saved(ECHO).replace(b"(64,), }" + b" " * 14, b"(9999999999999, 64), }"), "not a whole .npy"),
    "objects": (saved(np.array([{}] * 64)), "not a whole .npy"),
    "scalar": (saved(1j), "64 tones"),
    "no rows": (saved(np.ones((0, 64))), "64 tones"),
    "zeros": (saved(0 * ECHO), "empty or not finite"),
    "nan": (saved(np.nan * ECHO), "empty or not finite"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, case):
    content, cause = BAD_FILES[case]
    (tmp_path / "bad.npy").write_bytes(content)
    with pytest.raises(RPNCError, match=cause):
        measured_taps(str(tmp_path / "bad.npy"))


@pytest.mark.parametrize(
    ("rows", "dtype", "limit"), [(2**27, np.complex64, "512 MiB"), (1_000_001, np.float16, "1,000,000")]
)
def test_a_vast_file_is_refused_with_the_limit(tmp_path, rows, dtype, limit):
    with open(tmp_path / "vast.npy", "wb") as file:
        described = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": (rows, 64)}
        np.lib.format.write_array_header_1_0(file, described)
        file.truncate(file.tell() + rows * 64 * np.dtype(dtype).itemsize)  # a hole, which takes no disk
    with pytest.raises(RPNCError, match=f"the limit is {limit}"):
        measured_taps(str(tmp_path / "vast.npy"))


def test_a_long_file_takes_less_memory_than_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr("rpnc.air.paths._RESPONSES_AT_ONCE", 300)
    np.save(tmp_path / "one.npy", ECHO)
    np.save(tmp_path / "long.npy", np.tile(ECHO.astype(np.complex64), (10_000, 1)))
    tracemalloc.start()
    found = measured_taps(str(tmp_path / "long.npy"))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < (tmp_path / "long.npy").stat().st_size
    assert len(found) == 10_000 and np.allclose(found, measured_taps(str(tmp_path / "one.npy")), atol=1e-5)


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_what_is_no_file_is_refused(tmp_path, make):
    make(tmp_path / "odd.npy")
    with pytest.raises(RPNCError, match="not a plain file"):
        measured_taps(str(tmp_path / "odd.npy"))


@pytest.mark.filterwarnings("ignore")  # numpy's, about the headers that it only just understands
@given(place=st.integers(0, 70), damage=st.text("(){}[]',:-019bcO<\\ \n", min_size=1, max_size=3))
def test_a_damaged_header_is_read_or_refused(tmp_path, place, damage):
    content = bytearray(saved(ECHO))
    content[place : place + len(damage)] = damage.encode()
    (tmp_path / "damaged.npy").write_bytes(content)
    try:
        assert np.isfinite(measured_taps(str(tmp_path / "damaged.npy"))).all()
    except RPNCError as error:
        assert "damaged.npy" in str(error) and "\n" not in str(error)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_a_response_does_not_matter(tmp_path, scale):
    np.save(tmp_path / "plain.npy", ECHO)
    np.save(tmp_path / "scaled.npy", scale * ECHO)
    assert taps(tmp_path / "scaled.npy") == pytest.approx(taps(tmp_path / "plain.npy"))


def test_a_new_air_reads_the_file_afresh_and_a_running_one_outlives_it(tmp_path):
    path = tmp_path / "room.npy"
    np.save(path, np.ones(64))
    measured_taps(str(path))
    flat = taps(path)
    np.save(path, ECHO)
    measured_taps(str(path))
    path.unlink()
    assert taps(path) != pytest.approx(flat, abs=0.1)
