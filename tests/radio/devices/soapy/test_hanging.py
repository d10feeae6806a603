"""A library call that never returns holds up neither opening, nor closing, nor a signal."""

import signal
import threading

import numpy as np
import pytest

from rpnc import RPNCError
from tests.radio.devices.contract import BURST, TUNING
from tests.radio.devices.soapy.support import looped, next_samples
from tests.support import eventually

pytestmark = pytest.mark.usrp


@pytest.fixture
def short_limits(monkeypatch):
    def shorten(name):
        monkeypatch.setattr(f"rpnc.radio.devices.time_limit._{name}_LIMIT_S", 0.1)

    return shorten


def let_go(bench):
    """The radio is closed after all, once its library returns."""
    bench.hangs_in = None
    eventually(lambda: bench.radios and not bench.radios[0].is_open)


@pytest.mark.parametrize("method", ["make", "setFrequency", "setupStream"])
def test_opening_is_given_up(bench, short_limits, method):
    short_limits("OPEN")
    bench.hangs_in = method
    with pytest.raises(RPNCError, match=r"opening the radio did not end within 0.1 s; switch the radio off and on"):
        looped("driver=lime")
    let_go(bench)


def test_a_signal_ends_the_wait_for_a_radio(bench, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    bench.hangs_in = "make"
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        looped("driver=lime")
    let_go(bench)


def test_starting_is_given_up(bench, short_limits):
    with looped("driver=lime") as device:
        short_limits("OPEN")
        short_limits("CLOSE")
        bench.hangs_in = "activateStream"
        assert device.recv(np.empty(9, np.complex64)) == (0, 0)
        assert "starting its streams did not end within" in device.problem
    let_go(bench)


@pytest.mark.parametrize("method", ["writeStream", "readStreamStatus", "deactivateStream", "closeStream", "unmake"])
def test_closing_is_given_up_and_no_stream_is_closed_under_a_write(bench, short_limits, caplog, method):
    short_limits("CLOSE")
    with looped("driver=lime", TUNING._replace(name="relay")) as device:
        next_samples(device)
        bench.hangs_in = method
        device.send(device.now() + 50_000, BURST)
        eventually(lambda: bench.radios[0].is_writing or bench.radios[0].tx.bursts)
    assert "the radio did not close within 0.1 s" in caplog.text and bench.radios[0].is_open
    let_go(bench)
