"""A stand-in for UHD's MultiUSRP, on our air, with the real `uhd.types`. Its streamers are in standin_streamers.py.

It copies what UHD's source and binding do, faults included. It proves nothing about hardware.
"""

import contextlib
import functools
import importlib
import io
import sys
import threading
from collections import deque
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from rpnc.radio.devices.base import Tuning
from tests.radio.devices.standin_streamers import RxStreamer, TxStreamer
from tests.support import need

_DEBIAN = Path("/usr/lib/python3/dist-packages")
_SAMPLE_BYTES = 4
_USB_FRAME_BYTES = 8176
_USB_HEADER_BYTES = 16
_USB_FRAMES = 16  # each way, unless the arguments say otherwise


class Model(NamedTuple):
    clock_hz: float | None  # None where it follows the rate
    bandwidth_hz: float
    top_gain_db: float
    # On Ethernet: the socket's receive buffer unless the arguments say otherwise, and the radio's transmit buffer.
    recv_bytes: int = 0
    send_bytes: int = 0


MODELS = {
    "n210": Model(100e6, 40e6, 31.5, recv_bytes=50_000_000, send_bytes=1 << 20),
    "b210": Model(None, 56e6, 76),
    "x310": Model(200e6, 160e6, 31.5, recv_bytes=2_500_000, send_bytes=1 << 17),  # the last is our guess
}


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


class Uhd:
    """What `import uhd` gives. `usrps` lists the devices that were opened.

    `join_air` takes a radio's Tuning, and gives the Device that is its air.
    """

    def __init__(self, join_air):
        real = _real_uhd()
        need(real, "UHD's Python binding (Debian: python3-uhd)")
        self.join_air, self.usrps, self.unplugged = join_air, [], False
        self.usbfs_mb = 16  # what Linux lends to the USB transfers of all programs together. 0 is no limit.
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


@contextlib.contextmanager
def installed(uhd, monkeypatch):
    monkeypatch.setattr("rpnc.radio.devices.usrp.load_uhd", lambda: uhd)
    yield uhd
    for usrp in uhd.usrps:
        if usrp.air:
            usrp.air.close()


class MultiUSRP:
    """Its time is in ticks of the master clock. The air's samples lie `divisor` ticks apart, from tick `phase` on."""

    def __init__(self, uhd, args):
        if uhd.unplugged:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nEmpty Device Address")
        self.uhd = uhd
        self.args = dict(pair.split("=") for pair in args.split(","))
        self.model = self.args.get("model", "b210")
        self.state = {}
        self.faults = deque()
        self.air = None
        self.air_lock = threading.Lock()
        self.phase = 0
        self.restart_phase = 1  # where the stream resumes after an overflow. On hardware it is any tick.
        self._size_buffers()
        for old in uhd.usrps:
            if old.args == self.args and old.air:
                old.air.close()
        uhd.usrps.append(self)

    def _size_buffers(self):
        model = MODELS[self.model]
        self.usb_bytes = 0
        if self.model == "b210":
            self.recv_buffer_samples = self._claim_usb_frames("recv")
            self.send_buffer_samples = self._claim_usb_frames("send")
        else:
            self.recv_buffer_samples = int(self.args.get("recv_buff_size", model.recv_bytes)) // _SAMPLE_BYTES
            self.send_buffer_samples = model.send_bytes // _SAMPLE_BYTES
        others_bytes = sum(usrp.usb_bytes for usrp in self.uhd.usrps if usrp.args != self.args)
        if 0 < self.uhd.usbfs_mb << 20 < self.usb_bytes + others_bytes:
            raise RuntimeError("RuntimeError: USBError -11: usb rx6 submit failed: LIBUSB_ERROR_NO_MEM")

    def _claim_usb_frames(self, way):
        """Gives how many samples they hold."""
        frames = int(self.args.get(f"num_{way}_frames", _USB_FRAMES))
        frame_bytes = int(self.args.get(f"{way}_frame_size", _USB_FRAME_BYTES))
        self.usb_bytes += frames * frame_bytes
        return frames * (frame_bytes - _USB_HEADER_BYTES) // _SAMPLE_BYTES

    def __getattr__(self, name):
        """The plain setters and getters."""
        verb, _, key = name.partition("_")
        if verb == "set":
            return lambda value, channel=0: self.state.__setitem__(key, value)
        model = MODELS[self.model]
        side, _, what = key.partition("_")
        antennas = ["TX/RX", "RX2"] if side == "rx" else ["TX/RX"]
        fixed = {
            "bandwidth": model.bandwidth_hz,
            "antennas": ["J1", "J2"] if "xcvr" in self.args else antennas,
            "sensor_names": ["lo_locked", "ref_locked"],
            "name": self.model,
            "gain_range": self.uhd.types.MetaRange(0.0, float(model.top_gain_db), 0.5),
            "sensor": SimpleNamespace(to_bool=lambda: "unlocked" not in self.args),
        }
        return lambda *_: fixed[what]

    def get_master_clock_rate(self):
        rate = self.state["rx_rate"]
        automatic = rate if rate >= 20e6 else rate * 2 ** int(np.log2(61.44e6 / rate))
        return float(self.args.get("master_clock_rate", MODELS[self.model].clock_hz or automatic))

    @property
    def divisor(self):
        return round(self.get_master_clock_rate() / self.state["rx_rate"])

    def get_rx_rate(self, channel=0):
        return self.get_master_clock_rate() / self.divisor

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
        self.air = self.uhd.join_air(tuning)
        self._zero = self.air.now() - spec.to_ticks(tuning.rate_hz)

    def air_now(self):
        if self.uhd.unplugged:
            if self.model == "b210":
                raise SystemExit("UHD throws inside a destructor, which aborts the process")
            raise RuntimeError("EnvironmentError: IOError: fw communication failure")
        return self.air.now()

    def spec(self, air_time):
        ticks = (air_time - self._zero) * self.divisor + self.phase
        return self.uhd.types.TimeSpec.from_ticks(ticks, self.get_master_clock_rate())

    def air_time(self, spec):
        """A sample of the air's, and the fraction of one by which `spec` is later."""
        samples, ticks = divmod(spec.to_ticks(self.get_master_clock_rate()) - self.phase, self.divisor)
        return self._zero + samples, ticks / self.divisor

    def get_time_now(self):
        return self.spec(self.air_now())

    def fault(self, *kinds):
        return self.faults.popleft() if self.faults and self.faults[0] in kinds else None

    def get_rx_stream(self, args):
        assert list(args.channels) == [0]
        return RxStreamer(self)

    def get_tx_stream(self, args):
        assert list(args.channels) == [0]
        self.tx = TxStreamer(self)
        return self.tx
