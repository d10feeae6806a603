"""No size of an array or a count makes a kernel leave its arrays. Only `make bounds-test` runs this file.

It notes the calls that real work makes from Python. Each is then repeated with one argument of another size. A kernel
may refuse that with ValueError, or cope with it. IndexError means that it would have gone astray without the checks.
"""

import copy
import dataclasses
import sys

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from rpnc.air.medium import Medium
from rpnc.profiles import get_profile
from rpnc.radio.phy import resample
from rpnc.radio.phy.precompile import precompile
from rpnc.radio.phy.spurs import without_spurs
from rpnc.settings import AirSettings

CALLS_A_KERNEL = 6
FAULTY_AIR = {"channel": "rayleigh", "backoff_db": 9, "droop_db": 1, "phase_noise_deg": 1, "tone_db": -9, "dc_db": -30}


def modules():
    return [module for name, module in sys.modules.items() if name.startswith(("rpnc.air.", "rpnc.radio.phy."))]


def use_every_kernel():
    for name, link in (("paper", "up"), ("paper", "down"), ("max", "up"), ("adaptive", "up")):
        precompile.__wrapped__(get_profile(name), link)
    Medium(dataclasses.replace(AirSettings(), **FAULTY_AIR), 5e6).precompile()
    without_spurs(np.exp(1j * np.arange(10_000)).astype(np.complex64))
    resampler = resample.Resampler(1.25)
    samples = np.ones(resampler.needs(0, 100)[1], np.complex64)
    resampler.convert(samples, 0, np.empty(100, np.complex64))
    resample.shift(samples, 0.0, 0.1)


def sizes_of(value):
    if isinstance(value, tuple):
        return tuple(map(sizes_of, value))
    return getattr(value, "shape", None)


def noting(kernel, calls):
    def call(*arguments, **named):
        arguments += tuple(named.values())
        known = calls.setdefault(kernel, {})
        if len(known) < CALLS_A_KERNEL:
            known.setdefault(sizes_of(arguments), (numba.typeof(arguments), copy.deepcopy(arguments)))
        return kernel(*arguments)

    return call


@pytest.fixture(scope="module")
def calls():
    """By kernel, and then by the sizes of the arguments."""
    assert numba.config.BOUNDSCHECK, "set NUMBA_BOUNDSCHECK=1, or a missing check would corrupt memory"
    use_every_kernel()  # the compiler must see the kernels themselves
    calls = {}
    with pytest.MonkeyPatch.context() as patch:
        for module in modules():
            for name, value in list(vars(module).items()):
                if isinstance(value, Dispatcher):
                    patch.setattr(module, name, noting(value, calls))
        use_every_kernel()
    return calls


def resized(value):
    """The value in other sizes, each with a description."""
    if isinstance(value, tuple):
        for i, part in enumerate(value):
            for change, other in resized(part):
                yield f"[{i}]{change}", (*value[:i], other, *value[i + 1 :])
    elif isinstance(value, np.ndarray):
        for axis, size in enumerate(value.shape):
            for length in {0, 1, size // 2, size - 1, size + 1, 2 * size} if size else ():
                other = value.take(np.arange(length), axis, mode="wrap")
                yield f" of shape {other.shape}", other
    elif type(value) is int:
        for number in {-100, -1, 0, 1, value - 1, value + 1, 2 * value % 100_000 + 100}:
            yield f" = {number}", number


def as_compiled(kind, value):
    """A fresh copy of the same numba type, which a read-only array must keep, or the kernel is compiled again."""
    if isinstance(value, tuple):
        return tuple(map(as_compiled, kind, value))
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = kind.mutable
    return value


def test_no_size_makes_a_kernel_leave_its_arrays(calls):
    strays = []
    for kernel, known in calls.items():
        for kinds, arguments in known.values():
            for change, others in resized(arguments):
                try:
                    kernel(*as_compiled(kinds, others))
                except ValueError:
                    pass
                except IndexError:
                    strays.append(f"{kernel.__module__}.{kernel.__name__}, with argument {change}")
    assert not strays, "\n".join(strays)


def test_each_kernel_is_tried_or_is_part_of_another(calls):
    kernels = {value for module in modules() for value in vars(module).values() if isinstance(value, Dispatcher)}
    inner_names = {name for kernel in kernels for name in kernel.py_func.__code__.co_names}
    assert {kernel.__name__ for kernel in kernels - calls.keys()} - inner_names == set()
