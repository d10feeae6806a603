"""The two kinds of check. checked_kernels.py holds every real kernel to them."""

import numba
import numpy as np
import pytest

from rpnc.jit import cache
from rpnc.jit.bounds import SizeError
from rpnc.jit.simd import load, store
from rpnc.profiles import get_profile
from rpnc.radio.phy import modulator
from rpnc.radio.phy.adaptive import modulator as adaptive_modulator
from rpnc.radio.phy.precorrection import AS_IS
from rpnc.wire import BEACON


def test_neither_modulator_writes_past_an_array_that_is_too_short():
    memory = np.zeros(100_000, np.complex64)
    with pytest.raises(SizeError, match="to_samples was given an array or a count of the wrong size"):
        modulator.burst([BEACON], "a", get_profile("paper").mode, reserve=lambda count: memory[: count - 1])
    profile = get_profile("adaptive")
    payload = adaptive_modulator.encode_frames([BEACON], "a", profile)
    header = adaptive_modulator.NodeHeader(adaptive_modulator.contents_of([BEACON]))
    with pytest.raises(SizeError):
        adaptive_modulator.coded_burst(payload, "a", header, profile, AS_IS, lambda count: memory[: count - 1])
    assert not memory.any()


def test_with_bounds_checking_a_vector_must_lie_within_one_row(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)

    @numba.njit
    def move(rows, source, target):
        store(rows, target, load(rows, source, 4))

    rows = np.arange(12, dtype=np.complex64).reshape(2, 6)
    for outside in ((0, 3), (0, -1), (2, 0), (-1, 0)):
        for source, target in ((outside, (0, 0)), ((0, 0), outside)):
            with pytest.raises(IndexError, match="move reached outside an array"):
                move(rows, source, target)
    move(rows, (1, 2), (0, 0))
    assert rows[0].tolist() == [8, 9, 10, 11, 4, 5]


def test_checked_and_unchecked_kernels_have_a_cache_each(monkeypatch):
    folders = set()
    for is_checked in (None, 0, 1):
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", is_checked)
        folders.add((bool(is_checked), cache.kernel(lambda: 0)._cache.cache_path))
    assert len(folders) == len({folder for _, folder in folders}) == 2
