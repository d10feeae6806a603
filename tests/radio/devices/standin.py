"""A stand-in for UHD's MultiUSRP and its streamers, on our air, with the real `uhd.types`.

It copies what UHD's source and binding do, faults included. It proves nothing about hardware.
"""

import contextlib
import functools
import importlib
import io
import sys
import threading
import time
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest, Tuning
from tests.support import need

_DEBIAN = Path("/usr/lib/python3/dist-packages")
PACKET_SAMPLES = 2000
# Master clock, analog bandwidth and top gain
MODELS = {"n210": (100e6, 40e6, 31.5), "b210": (None, 56e6, 76), "x310": (200e6, 160e6, 31.5)}


@functools.cache
def _real_uhd():
    """Its types work under any numpy, so Debian's binding serves wherever it fits this Python."""
    sys.path.append(str(_DEBIAN))
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return importlib.import_module("uhd")
    except ImportError:
        return None
    finally:
        sys.path.remove(str(_DEBIAN))


def _checked(array):
    assert array.dtype == np.complex64 and array.flags.carray and array.shape != (0,), "UHD would misread this array"
    return array.reshape(-1)


class Uhd:
    """What `import uhd` gives. `usrps` lists the devices that were opened."""

    def __init__(self, air):
        real = _real_uhd()
        need(real, "UHD's Python binding (Debian: python3-uhd)")
        self.air, self.usrps, self.unplugged = air, [], False
        # The two metadata classes are read-only in Python, so only they are imitated.
        self.types = SimpleNamespace(
            **vars(real.types) | {"RXMetadata": SimpleNamespace, "TXAsyncMetadata": SimpleNamespace}
        )

        class StreamCMD(real.types.StreamCMD):
            def __init__(self, mode):
                super().__init__(mode)
                self.stream_mode = mode  # which the binding does not give back

        self.types.StreamCMD = StreamCMD
        self.usrp = SimpleNamespace(MultiUSRP=functools.partial(MultiUSRP, self), StreamArgs=real.usrp.StreamArgs)


class MultiUSRP:
    def __init__(self, uhd, args):
        if uhd.unplugged:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nEmpty Device Address")
        self.uhd, self.args = uhd, dict(pair.split("=") for pair in args.split(","))
        self.model = self.args.get("model", "b210")
        self.state, self.faults, self._air, self._lock = {}, deque(), None, threading.Lock()
        for old in uhd.usrps:
            if old.args == self.args and old._air:
                old._air.close()
        uhd.usrps.append(self)

    def __getattr__(self, name):
        """The plain setters and getters."""
        verb, _, key = name.partition("_")
        if verb == "set":
            return lambda value, channel=0: self.state.__setitem__(key, value)
        _, width, gain = MODELS[self.model]
        side, _, what = key.partition("_")
        antennas = ["J1", "J2"] if "xcvr" in self.args else ["TX/RX", "RX2"][: 1 + (side == "rx")]
        fixed = {
            "bandwidth": width,
            "antennas": antennas,
            "sensor_names": ["lo_locked", "ref_locked"],
            "name": self.model,
        }
        fixed |= {
            "gain_range": self.uhd.types.MetaRange(0.0, float(gain), 0.5),
            "sensor": SimpleNamespace(to_bool=lambda: "unlocked" not in self.args),
        }
        return lambda *_: fixed[what]

    def get_master_clock_rate(self):
        rate = self.state["rx_rate"]
        return MODELS[self.model][0] or (rate if rate >= 20e6 else rate * 2 ** int(np.log2(61.44e6 / rate)))

    def get_rx_rate(self, channel=0):
        return self.get_master_clock_rate() / round(self.get_master_clock_rate() / self.state["rx_rate"])

    get_tx_rate = get_rx_rate

    def get_rx_freq(self, channel=0):
        return min(self.state["rx_freq"].target_freq, 6e9)

    def get_tx_freq(self, channel=0):
        return min(self.state["tx_freq"].target_freq, 6e9)

    def set_time_now(self, spec):
        tuning = Tuning(
            self.args["name"],
            self.get_rx_rate(),
            self.get_rx_freq(),
            self.get_tx_freq() if "tx_freq" in self.state else None,
        )
        self._air = AirDevice(DeviceRequest(self.uhd.air, tuning))
        self._zero = self._air.now() - spec.to_ticks(tuning.rate_hz)

    def ticks(self):
        if self.uhd.unplugged:
            raise RuntimeError("EnvironmentError: IOError: usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE")
        return self._air.now() - self._zero

    def spec(self, ticks):
        return self.uhd.types.TimeSpec.from_ticks(ticks, self.get_rx_rate())

    def get_time_now(self):
        return self.spec(self.ticks())

    def fault(self, *kinds):
        return self.faults.popleft() if self.faults and self.faults[0] in kinds else None

    def get_rx_stream(self, args):
        assert list(args.channels) == [0]
        return RxStreamer(self)

    def get_tx_stream(self, args):
        assert list(args.channels) == [0]
        self.tx = TxStreamer(self)
        return self.tx


class RxStreamer:
    def __init__(self, usrp):
        self._usrp, self._types = usrp, usrp.uhd.types
        self._from = self._error = None

    def issue_stream_cmd(self, command):
        self._from = None
        if command.stream_mode == self._types.StreamMode.start_cont:
            assert not command.stream_now
            start = command.time_spec.to_ticks(self._usrp.get_rx_rate())
            if start < self._usrp.ticks() or self._usrp.fault("late_start"):
                self._error = ("late", False)
            else:
                self._from = start

    def recv(self, buffer, metadata, timeout):
        usrp, out, codes = self._usrp, _checked(buffer), self._types.RXMetadataErrorCode
        usrp.ticks()
        metadata.error_code, metadata.out_of_sequence, metadata.time_spec = codes.none, False, usrp.spec(-1)
        if self._error:
            (name, metadata.out_of_sequence), self._error = self._error, None
            metadata.error_code = getattr(codes, name)
            return 0
        if usrp.fault("stop") or self._from is None:
            self._from, metadata.error_code = None, codes.timeout
            time.sleep(timeout / 10)
            return 0
        while True:
            with usrp._lock:
                first, samples = usrp._air.borrow(min(out.size, 10_000))
            if any(event.kind == "overflow" for event in usrp._air.events()):
                metadata.error_code = codes.overflow
                return 0
            samples = samples[max(self._from + usrp._zero - first, 0) :]
            if samples.size:
                break
        first = max(first - usrp._zero, self._from)
        if fault := usrp.fault("overflow", "link_loss"):  # a short count now, and the error with the next call
            samples, self._error = samples[: -(-samples.size // 2)], ("overflow", fault == "link_loss")
            self._from = first + samples.size + (round(0.05 * usrp.get_rx_rate()) if usrp.model == "x310" else 7777)
        out[: samples.size], metadata.time_spec = samples, usrp.spec(first)
        return samples.size


class TxStreamer:
    def __init__(self, usrp):
        self._usrp, self._codes = usrp, usrp.uhd.types.TXMetadataEventCode
        self._messages, self._open, self._end, self.sends = deque(maxlen=1000), False, 0, []
        self._burst = []

    def send(self, buffer, metadata, timeout):
        usrp, samples = self._usrp, _checked(buffer)
        assert metadata.has_time_spec, "an untimed packet would go out at once"
        assert metadata.start_of_burst != self._open, "a burst was left open, or begun twice"
        at = metadata.time_spec.to_ticks(usrp.get_rx_rate())
        self.sends.append((at, samples.size))
        fault = usrp.fault("partial", "stuck", "late")
        count = samples.size // 3 if fault in ("partial", "stuck") else samples.size
        if fault == "stuck":
            time.sleep(timeout)
        passed = max(at + count // 2 if fault == "late" else usrp.ticks(), self._end)
        late = [offset for offset in range(0, count, PACKET_SAMPLES) if at + offset < passed]
        self._messages.extend((self._codes.time_error, at + offset) for offset in late)
        if not self._open:
            self._start, self._burst = at + len(late) * PACKET_SAMPLES, []
        assert not self._burst or at == self._end, "the rest of a burst must follow on"
        self._burst.append(samples[len(late) * PACKET_SAMPLES : count].copy())  # a late burst loses only its head
        self._open, self._end = count < samples.size or not metadata.end_of_burst, at + count
        if not self._open:
            with usrp._lock:
                usrp._air.send(self._start + usrp._zero, np.concatenate(self._burst))
            self._messages.append((self._codes.burst_ack, self._end))
        return count

    def recv_async_msg(self, metadata, timeout):
        if not self._messages:
            return False
        metadata.event_code, ticks = self._messages.popleft()
        metadata.has_time_spec, metadata.time_spec = True, self._usrp.spec(ticks)
        return True
