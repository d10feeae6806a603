"""The real stations on the real air, driven in lockstep by a virtual clock."""

import math
from collections.abc import Callable

import numpy as np

from rpnc.air.kernels import CHUNK, PAD
from rpnc.air.medium import Medium
from rpnc.radio.devices import tuning_for
from rpnc.radio.devices.base import Device, Tuning
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.station import Station
from rpnc.radio.mac.stations import new_monitor, new_node, new_relay
from rpnc.settings import RadioSettings, Settings
from rpnc.stages import Stage, timed


class VirtualDevice(Device):
    """A radio and its host. The host takes `latency_s` to wake, and `cost_s` for each burst in or out.

    In profile `adaptive`, it also takes `frame_cost_s` for each frame that it decodes. Each cost passes before the
    station next reads the clock or hands over a burst, as it would on a real host.
    """

    def __init__(self, medium: Medium, tuning: Tuning, now_s: float) -> None:
        super().__init__(tuning)
        self.medium, self.radio = medium, medium.attach(tuning.name, tuning.rx_hz, tuning.tx_hz, now_s)
        self.now_s = now_s
        self.latency_s = self.cost_s = self.frame_cost_s = 0.0
        self.bursts_decoded: Callable[[], int] = lambda: 0
        self.frames_decoded: Callable[[], int] = lambda: 0
        self._bursts_charged = self._frames_charged = 0
        self._scratch = self._padded = np.empty(0, np.complex64)

    def ready_s(self, count: int) -> float:
        """When a read of so many samples would return."""
        return max(self.medium.ready_s(self.radio, count) + self.latency_s, self.now_s)

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        time, samples = self.borrow(out.size)
        out[: samples.size] = samples
        return time, samples.size

    @timed(Stage.AIR)
    def borrow(self, count: int) -> tuple[int, np.ndarray]:
        self.now_s = self.ready_s(count)
        if self.medium.catch_up(self.radio, count, self.now_s):
            self.report("overflow", self.radio.position)
            return 0, self._scratch[:0]
        if self._scratch.size < count + 2 * CHUNK:
            self._scratch = np.empty(count + 2 * CHUNK, np.complex64)
        return self.radio.position, self._scratch[self.medium.read(self.radio, count, self._scratch) :][:count]

    def reserve(self, count: int) -> np.ndarray:
        self._padded = np.empty(count + 2 * PAD, np.complex64)
        return self._padded[PAD:-PAD]

    @timed(Stage.AIR)
    def send(self, time: int, samples: np.ndarray) -> None:
        if samples.base is self._padded:
            self.now_s += self.cost_s
        else:  # a probe, which costs next to nothing
            self.reserve(samples.size)[:] = samples
        if not self.medium.transmit(self.radio, time, self._padded, self.now_s):
            self.report("late", time)

    def now(self) -> int:
        bursts, frames = self.bursts_decoded(), self.frames_decoded()
        self.now_s += self.cost_s * (bursts - self._bursts_charged)
        self.now_s += self.frame_cost_s * (frames - self._frames_charged)
        self._bursts_charged, self._frames_charged = bursts, frames
        return math.ceil(self.radio.time_at(self.now_s))

    def close(self) -> None:
        if self.radio in self.medium.radios:
            self.medium.detach(self.radio)


class VirtualNetwork:
    """Stations can join, leave and freeze between calls of `run`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.profile = settings.radio.modem
        self.grid = self.profile.grid
        self.medium = Medium(settings.air, self.grid.rate_hz)
        self.now_s = 0.0
        self.stations: dict[str, Station] = {}
        self.devices: dict[str, VirtualDevice] = {}
        self.stepping = ""  # the name of the station that is at work, or last was

    def add(
        self, role: str, port: Port | None = None, radio: RadioSettings | None = None, link: str = "down"
    ) -> Station:
        """A monitor is listed under the name of its link."""
        radio, link = radio or self.settings.radio, "up" if role == "relay" else link
        device = VirtualDevice(self.medium, tuning_for(radio, role, link), self.now_s)
        station: Station
        if role == "monitor":
            station, role = new_monitor(link, device, radio), link
        elif role == "relay":
            station = new_relay(device, radio)
        else:
            assert port is not None
            station = new_node(role, device, radio, port)
        device.bursts_decoded = lambda: station.bursts_decoded
        device.frames_decoded = lambda: station.frames_decoded
        self.stations[role], self.devices[role] = station, device
        return station

    def remove(self, name: str) -> None:
        del self.stations[name]
        self.devices.pop(name).close()

    def freeze(self, name: str, seconds: float) -> None:
        self.devices[name].now_s = self.now_s + seconds

    def run(self, seconds: float, until: Callable[[], bool] | None = None) -> bool:
        """Gives whether `until` came true before the time was up."""
        end_s = self.now_s + seconds
        ready = {name: self._ready_s(name) for name in self.stations}
        while not (until and until()):
            name = min(ready, key=ready.__getitem__, default=None)
            if name is None or ready[name] > end_s:
                self.now_s = end_s
                return False
            station, device = self.stations[name], self.devices[name]
            self.now_s = device.now_s = ready[name]
            self.stepping = name
            station.step()
            ready[name] = self._ready_s(name)
        return True

    def _ready_s(self, name: str) -> float:
        station = self.stations[name]
        return self.devices[name].ready_s(station.stream.missing(*station.wanted()))
