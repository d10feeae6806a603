"""What the monitors of both waveforms share. A monitor listens to one link, and finds the slots by itself."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rpnc.radio.devices.base import Device
from rpnc.radio.mac.finder import Found
from rpnc.radio.mac.station import Station
from rpnc.radio.phy.control import Control
from rpnc.settings import RadioSettings

_MAX_BEHIND_S = 0.15  # any further, and it sheds bursts


@dataclass
class Findings:
    """Monitors of both links share these. Only the downlink tells a slot's number, and the user needs telling once."""

    slot: int = 0
    start: int = 0  # of that slot
    headers: int = 0  # that were read, in waveform 2. They show that the samples are taken for what they are.
    explanations: dict[str, str] = field(default_factory=dict)  # of frames that could not be read, by topic
    warn: Callable[[str, str], None] | None = None  # gets each topic and explanation, whenever it applies


class Monitor(Station):
    def __init__(self, link: str, device: Device, settings: RadioSettings, findings: Findings | None = None) -> None:
        super().__init__("monitor", link, device, settings)
        self.findings = findings or Findings()
        self.findings.warn = self.warn  # so the last of two speaks for both, and its status is the one that is shown
        self.on_burst: Callable[[np.ndarray, int, Any], None] | None = None  # gets its samples and start in them
        self._restart()

    @abstractmethod
    def _read(self, found: Found[Any]) -> None:
        """Count a burst, and tell the observers its frames."""

    def _restart(self) -> None:
        self._finder = self._new_finder()

    def wanted(self) -> tuple[int, int]:
        return self._finder.wanted()

    def step(self) -> None:
        """At the end of the samples, it first reports the bursts that it still holds."""
        try:
            super().step()
        except EOFError:
            while self.stream.running and (found := self._finder.find(last=True)):
                self._report(found)
            raise

    def _work(self) -> None:
        found = self._finder.find()
        if not found:
            return
        if self._behind_slots(self.stream.end) * self.grid.slot_s > _MAX_BEHIND_S:
            self.drops["slot_shed"] += 1
        else:
            self._report(found)

    def _report(self, found: Found[Any]) -> None:
        if self.on_burst:
            samples = self.stream.view(self.stream.start, self.stream.end)
            self.on_burst(samples, found.start - self.stream.start, found.burst)
        self._read(found)

    def _number_slot(self, control: Control | None, start: int) -> int:
        """As the relay's control block says; or else by counting on from the last burst."""
        findings = self.findings
        if control:
            findings.slot = control.slot
        else:
            findings.slot += round((start - findings.start) / self.grid.slot_samples)
        findings.start = start
        return findings.slot

    def _explain(self, topic: str, explanation: str) -> None:
        self.findings.explanations[topic] = explanation
        if self.findings.warn:
            self.findings.warn(topic, explanation)
