"""A running node: the link, with the user's hooks, between an interface and the station."""

import time
from collections.abc import Callable
from typing import Protocol

from rpnc.host.status import Status
from rpnc.link.carrier import Carrier
from rpnc.link.endpoint import Queue, endpoint_for
from rpnc.link.hooked_port import HookedPort
from rpnc.link.hooks import Hook, HookFunction
from rpnc.link.port import Interface, LinkPort
from rpnc.link.tap import Tap
from rpnc.radio.mac.node import Node
from rpnc.running.outputs import Outputs
from rpnc.running.station import RunningStation
from rpnc.settings import Settings

Functions = dict[str, HookFunction | None]  # the hooks, by direction


class NodesInterface(Interface, Protocol):
    """A TAP, or what stands in for one."""

    name: str

    def status(self) -> tuple[bool, dict[str, int]]:
        """Whether it is up, and its drops."""

    def close(self) -> None: ...


class RunningNode(RunningStation):
    """A `queue` takes the place of the link's own, which drops."""

    def __init__(
        self,
        role: str,
        settings: Settings,
        outputs: Outputs,
        wait_s: float,
        functions: Functions,
        queue: Queue | None = None,
    ) -> None:
        super().__init__(role, settings.radio, outputs, wait_s)
        self.endpoint = endpoint_for(settings.link, self.radio.modem, queue=queue)
        self.on_new_profile.append(self.endpoint.change_profile)
        slot_s = self.radio.modem.grid.slot_s
        self._hooks = {way: Hook(way, function, slot_s) for way, function in functions.items() if function is not None}
        self._carrier = Carrier()

    def start_on(self, open_interface: Callable[[], NodesInterface], drops_stage: str) -> None:
        """The status lists the interface's drops under that stage."""
        self._drops_stage = drops_stage

        def open_port() -> LinkPort:
            self._interface = open_interface()
            self.stack.callback(self._interface.close)
            for hook in self._hooks.values():
                hook.start()
                self.stack.callback(hook.close)
            if self._hooks:
                return HookedPort(self.endpoint, self._interface, **self._hooks)
            return LinkPort(self.endpoint, self._interface)

        self.start(open_port)

    def _step(self) -> None:
        samples_end = self.station.stream.end
        super()._step()
        if isinstance(self._interface, Tap):
            # While a radio gives no samples, the node and its session keep the states that they had.
            station = self.station
            has_relay = isinstance(station, Node) and station.state == "sync" and station.stream.end != samples_end
            self._interface.set_carrier(self._carrier.is_on(time.monotonic(), has_relay, self.endpoint.state))

    def _describe(self) -> Status:
        report = super()._describe()
        is_up, interface_drops = self._interface.status()
        report["link"] = self.endpoint.status() | {"tap": self._interface.name, "tap_up": is_up}
        report["drops"]["link"] = dict(self.endpoint.drops)
        report["drops"]["queue"] = dict(self.endpoint.queue_drops)
        report["drops"][self._drops_stage] = interface_drops
        if self._hooks:
            report["hooks"] = {way: hook.status() for way, hook in self._hooks.items()}
        for hook in self._hooks.values():
            if problem := hook.recent_problem:  # first, since a slow hook also makes the host seem slow
                report["warnings"] = {"hook": problem} | report["warnings"]
        return report
