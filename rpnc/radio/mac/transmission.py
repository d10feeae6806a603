"""A node's sending: it carries out a plan, with each burst timed and tuned to reach the relay on the boundary."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpnc.radio.devices.base import Device
from rpnc.radio.mac import ranging
from rpnc.radio.mac.acquisition import RelayTracker
from rpnc.radio.mac.plan import Frames, Plan, Probe
from rpnc.radio.mac.send_margin import SendMargin
from rpnc.radio.phy import modulator
from rpnc.radio.phy.precorrection import Precorrection
from rpnc.settings import RadioSettings

_REALIGN_PROBES = 4  # so many in a row go unreported only if the relay cannot hear them


class Aim(NamedTuple):
    """When to start a burst, and how to shape it so that it matches the relay's oscillator."""

    slot: int
    start: int
    shape: Precorrection


class Transmitter:
    """It lasts as long as its tracker, since slot numbers mean nothing under another relay."""

    def __init__(
        self, role: str, device: Device, settings: RadioSettings, margin: SendMargin, tracker: RelayTracker
    ) -> None:
        self._role = role
        self._device = device
        self._grid = settings.modem.grid
        self._carrier_hz = settings.carrier_hz("up")
        self._margin = margin
        self._tracker = tracker
        self.last_sent_slot = tracker.locked_slot
        self.last_probe_slot = tracker.locked_slot  # whether that probe was sent or missed
        self._missed_probe = False

    def first_slot(self) -> int:
        """The first that a burst can still make."""
        correction = self._tracker.correction
        advance_samples = round(correction.advance_samples) if correction else 0
        return self._tracker.clock.slot_at(self._margin.earliest() + advance_samples)

    def carry_out(self, plan: Plan, fill_slot: Callable[["Transmitter", Frames], bool]) -> None:
        """`fill_slot` sends a slot's burst by `aim` and `send`, and gives whether there was one."""
        for step in plan.steps:
            if isinstance(step, Probe):
                self._send_probe(step.slot)
            elif not fill_slot(self, step) and step.early:
                break
        if self._missed_probe and plan.catch_up and plan.catch_up.slot > self.last_probe_slot:
            self._send_probe(plan.catch_up.slot)

    def aim(self, slot: int, backoff_db: float | None = None) -> Aim:
        """For a burst of frames. The back-off is that of the relay's correction, unless one is given."""
        correction = self._tracker.correction
        assert correction, "a plan has no frames before ranging"
        return self._aim(slot, correction.advance_samples, correction.backoff_db if backoff_db is None else backoff_db)

    def send(self, aim: Aim, samples: np.ndarray) -> None:
        self._device.send(aim.start, samples)
        self._margin.note_sent(aim.start)
        self.last_sent_slot = aim.slot

    def _send_probe(self, slot: int) -> None:
        """With no correction, so that the relay measures the whole round trip and the full power."""
        self.last_probe_slot = slot
        aim = self._aim(slot, advance_samples=-ranging.probe_offset(self._grid), backoff_db=0.0)
        # A device takes bursts only in the order of time, so a probe is missed too once a later slot has gone out.
        self._missed_probe = slot < self.last_sent_slot or aim.start < self._margin.earliest()
        if not self._missed_probe:
            self.send(aim, modulator.probe(self._role, aim.shape))
            self._tracker.unheard_probes += 1
            if self._tracker.unheard_probes % _REALIGN_PROBES == 0:
                self._device.realign()

    def _aim(self, slot: int, advance_samples: float, backoff_db: float) -> Aim:
        clock = self._tracker.clock
        stretch = self._tracker.stretch
        # The advance is in the relay's samples, each of which lasts 1 + stretch of ours.
        start, fraction = clock.boundary(slot, advance_samples * (1 + stretch))
        cfo_cycles = self._tracker.oscillator_offset * self._carrier_hz / self._grid.rate_hz
        gain = 10 ** (-backoff_db / 20)
        return Aim(slot, start, Precorrection(fraction, stretch, cfo_cycles, gain))
