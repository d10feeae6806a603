"""The radios behind module.cpp, on our air. The driver reaches them through SoapySDR's real binding.

They follow the source of the real modules, faults included. That proves nothing about hardware.
"""

import ctypes
import functools
import importlib
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections import deque
from pathlib import Path

import numpy as np

from rpnc.device_kinds.soapy import read_arguments
from rpnc.radio.devices.base import Tuning
from tests.radio.devices.soapy.models import MODELS, RX, TX
from tests.radio.devices.soapy.streams import HAS_TIME, STREAM_ERROR, TIMEOUT, Reception
from tests.radio.devices.soapy.transmissions import TRANSMISSIONS, Transmission
from tests.support import need, need_program

DEBIAN = Path("/usr/lib/python3/dist-packages")
_RAISED = -1000
_int, _text, _address = ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p
_Ask = ctypes.CFUNCTYPE(_int, _int, _text, _int, _text, _address)
_Transfer = ctypes.CFUNCTYPE(
    _int,
    _int,
    _text,
    _int,
    _address,
    ctypes.c_size_t,
    ctypes.POINTER(_int),
    ctypes.POINTER(ctypes.c_longlong),
    ctypes.c_long,
)


@functools.cache
def real_binding():
    """Debian's serves under any numpy, wherever it fits this Python."""
    sys.path.append(str(DEBIAN))
    try:
        return importlib.import_module("SoapySDR")
    except ImportError:
        return None
    finally:
        sys.path.remove(str(DEBIAN))


def only_modules_in(folder):
    """The environment in which SoapySDR loads no other module. Some search the network whenever a radio is opened."""
    return {"SOAPY_SDR_ROOT": str(folder), "SOAPY_SDR_PLUGIN_PATH": str(folder)}


@functools.cache
def _module_folder():
    """Compiles the module. SoapySDR loads it once in a process, so it lasts as long."""
    folder = tempfile.TemporaryDirectory(prefix="rpnc-soapy-")
    library = f"{folder.name}/libstandin.so"
    source = Path(__file__).with_name("module.cpp")
    subprocess.run(["g++", "-shared", "-fPIC", source, "-lSoapySDR", "-o", library], check=True)
    assert not real_binding().loadModule(library)
    ctypes.CDLL(library).connect_python(_ask, _transfer)
    return folder


class Bench:
    """Where the radios are plugged in. `join_air` takes a radio's Tuning, and gives the Device that is its air."""

    current = None
    _made = []  # of all benches. A radio's number is its place here.

    def __init__(self, join_air):
        need(real_binding(), "SoapySDR's Python binding (Debian: python3-soapysdr)")
        need(Path("/usr/include/SoapySDR").exists(), "SoapySDR's headers (Debian: libsoapysdr-dev)")
        need_program("g++")
        self.environment = only_modules_in(_module_folder().name)
        self.join_air = join_air
        self.radios = []
        self.unplugged = False
        self.hangs_in = None  # the method that does not return until this changes
        self.mistakes = []  # what the driver did that a real module would punish
        Bench.current = self

    def enter(self, method):
        while self.hangs_in == method:
            time.sleep(0.01)

    def make(self, argument):
        self.enter("make")
        if self.unplugged:
            raise RuntimeError("Failed to open the device")
        self.radios.append(Radio(self, read_arguments(argument)))
        self._made.append(self.radios[-1])
        return len(self._made) - 1


def _guarded(action, *arguments):
    """A RuntimeError is the radio's own, and C++ throws it again."""
    try:
        return action(*arguments)
    except RuntimeError as error:
        return error
    except Exception as error:
        Bench.current.mistakes.append(traceback.format_exc())
        return error


@_Ask
def _ask(number, method, direction, argument, answer):
    if method == b"make":
        result = _guarded(Bench.current.make, argument.decode())
    else:
        result = _guarded(Bench._made[number].answer, method.decode(), direction, argument.decode())
    text = str(result).encode() + b"\0"
    ctypes.memmove(answer, text, len(text))
    return _RAISED if isinstance(result, Exception) else 0


@_Transfer
def _transfer(number, method, direction, address, count, flags, time_ns, timeout_us):
    samples = np.frombuffer((ctypes.c_float * (2 * count)).from_address(address), np.complex64) if count else None
    result = _guarded(Bench._made[number].transfer, method.decode(), direction, samples, flags, time_ns, timeout_us)
    return _RAISED if isinstance(result, Exception) else result


def _spell(ranges):
    return " ".join(f"{low} {high}" for low, high in ranges)


class Radio:
    """Its arguments may hold `name`, on the air; `model`, if the driver's name is not to give that away; `refuses`,
    a method that fails; and `unstamped`.
    """

    def __init__(self, bench, arguments):
        self.bench = bench
        self.arguments = arguments
        self.model = MODELS[arguments.get("model", arguments["driver"])]
        self.kind = self.model.driver
        self.settings = {RX: {"GainMode": 1.0}, TX: {}}  # by what follows "set" in the method's name
        self.streams = {}  # the arguments of each that is open, by direction
        self.active = set()
        self.faults = deque()  # each strikes once, when its turn comes
        self.air = None
        self.lock = threading.Lock()  # for the air
        self.rx = None
        self.tx = None
        self.is_writing = False
        self.is_open = True

    def fault(self, *kinds):
        return self.faults.popleft() if self.faults and self.faults[0] in kinds else None

    @property
    def rate_hz(self):
        return self.settings[RX]["SampleRate"]

    def answer(self, method, direction, argument):
        self.bench.enter(method)
        model = self.model
        fixed = {
            "getDriverKey": model.driver_key,
            "getHardwareKey": model.hardware_key,
            "getNumChannels": int(direction in model.ports),
            "getFullDuplex": int(model.full_duplex),
            "hasHardwareTime": int(model.has_clock),
            "getSampleRateRange": _spell(model.rates_hz),
            "getFrequencyRange": _spell(model.carriers_hz),
            "getBandwidthRange": _spell(model.filters_hz),
            "getGainRange": _spell([model.gains_db.get(direction, (0, 0))]),
            "listAntennas": model.ports.get(direction),
        }
        if method in fixed:
            return fixed[method]
        if hasattr(self, method):
            return getattr(self, method)(direction, argument)
        if method.startswith("get"):  # like the real ones, it reads back even what it cannot do
            return self.settings[direction][method.removeprefix("get")]
        if method == self.arguments.get("refuses"):
            raise RuntimeError(f"{method}() failed")
        self.settings[direction][method.removeprefix("set")] = argument if method == "setAntenna" else float(argument)

    def transfer(self, method, direction, samples, flags, time_ns, timeout_us):
        assert direction in self.active and direction == (RX if method == "readStream" else TX)
        assert method == "readStreamStatus" or timeout_us >= 1000, "libbladeRF takes 0 ms for no limit"
        if method == "writeStream":
            self.is_writing = True
        self.bench.enter(method)
        if method == "writeStream":
            self.is_writing = False
        if self.bench.unplugged:
            if self.kind == "uhd":
                raise RuntimeError("usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE")
            return STREAM_ERROR if self.kind == "bladerf" else TIMEOUT
        if method == "writeStream":
            return self.tx.write(samples, flags[0], time_ns[0])
        result, stamp_ns = self.rx.read(samples) if method == "readStream" else self.tx.status()
        flags[0] = 0 if stamp_ns is None else HAS_TIME
        time_ns[0] = stamp_ns or 0
        return result

    def setSampleRate(self, direction, argument):
        offered = (min(max(float(argument), low), high) for low, high in self.model.rates_hz)
        self.settings[direction]["SampleRate"] = min(offered, key=lambda rate: abs(rate - float(argument)))

    def setGain(self, direction, argument):
        """A bladeRF 2.0 takes a receive gain only in manual mode, and once `setupStream` has enabled the channel."""
        is_ready = direction == TX or (RX in self.streams and not self.settings[RX]["GainMode"])
        if is_ready or self.model.hardware_key != "bladerf2":
            self.settings[direction]["Gain"] = float(argument)

    def setupStream(self, direction, argument):
        self.streams[direction] = {key: int(value) for key, value in read_arguments(argument).items()}
        assert self.kind == "bladerf" or not self.streams[direction], "these arguments mean other things to it"

    def getStreamMTU(self, direction, _=None):
        return self.streams[direction].get("buflen", self.model.mtu)

    def activateStream(self, direction, _):
        if self.arguments.get("refuses") == "activateStream":
            return STREAM_ERROR
        if not self.air:
            carriers = [self.settings[side].get("Frequency") for side in (RX, TX)]
            self.air = self.bench.join_air(Tuning(self.arguments.get("name", "loop"), self.rate_hz, *carriers))
            self.rx = Reception(self)
            kind = self.kind if TX in self.streams else None
            self.tx = TRANSMISSIONS.get(kind, Transmission)(self)
        self.active.add(direction)
        return 0

    def deactivateStream(self, direction, _):
        self.active.discard(direction)
        return 0

    def closeStream(self, direction, _):
        assert not self.is_writing, "closing a stream under a write would crash"
        del self.streams[direction]
        if self.bench.unplugged:
            raise RuntimeError("closeStream() No device")

    def unmake(self, *_):
        if self.streams:
            self.bench.mistakes.append("a stream was left open")
        if self.air:
            self.air.close()
        self.is_open = False

    def getHardwareTime(self, *_):
        lag = self.model.mtu if self.kind == "lime" else 0
        return self.rx.stamp_ns(self.air.now() - lag) if self.air else 0
