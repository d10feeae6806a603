"""Whatever is wrong with the kernel cache costs only a compile."""

import errno
import importlib.util
import sys

import numba
import pytest

from rpnc.jit import cache

SOURCE = """
from rpnc.jit.cache import kernel

@kernel
def scaled(x):
    return x * 0x1234567
"""
FACTOR = 0x1234567


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "sample.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("sample", tmp_path / "sample.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "sample", module)
        spec.loader.exec_module(module)
        return module.scaled

    return load


def change_the_machine_code(stored):
    return stored.replace(FACTOR.to_bytes(4, "little"), (FACTOR + 1).to_bytes(4, "little"))


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nb[ic]", lambda stored: b""),
        ("*.nbi", lambda stored: stored[:40]),
        ("*.nbi", lambda stored: bytes(len(stored))),
        ("*.nbc", lambda stored: stored[:-100]),
        ("*.nbc", change_the_machine_code),
    ],
    ids=["all empty", "index cut", "index zeroed", "code cut", "code changed"],
)
def test_a_damaged_cache_is_mended(load, tmp_path, files, damage):
    assert load()(2) == 2 * FACTOR
    for path in tmp_path.rglob(files):
        path.write_bytes(damage(path.read_bytes()))
    assert load()(2) == 2 * FACTOR
    mended = load()
    assert mended(2) == 2 * FACTOR and mended.stats.cache_hits


def test_code_for_other_argument_types_is_never_run(load, tmp_path):
    first = load()
    first(2), first(0.5)
    one, other = sorted(tmp_path.rglob("*.nbc"))
    other.write_bytes(one.read_bytes())
    assert load()(0.5) == 0.5 * FACTOR


def test_a_full_disk_costs_only_the_cache(load, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("rpnc.jit.store._told", set())
    monkeypatch.setattr("os.replace", full)
    assert load()(2) == 2 * FACTOR and "No space left on device" in caplog.text


def test_a_cache_that_cannot_be_written_costs_only_a_compile(load, tmp_path):
    load()(2)
    for path in list(tmp_path.rglob("*.nb[ic]")):  # permissions would not stop root
        path.unlink()
        path.mkdir()
    assert load()(2) == 2 * FACTOR


def test_a_file_in_place_of_the_cache_costs_only_a_compile(load, tmp_path):
    (tmp_path / "cache").write_text("mine")
    assert load()(2) == 2 * FACTOR and (tmp_path / "cache").read_text() == "mine"


def test_a_process_that_is_stopped_while_it_compiles_holds_no_other_up_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_TURN_WAIT_S", 0.05)
    with cache.first_use(__file__, "stopped"):
        with cache.first_use(__file__, "other"):
            pass
        assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 2  # the lock, and the other's marker
