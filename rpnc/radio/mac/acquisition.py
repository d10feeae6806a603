"""How a node finds the relay, and then stays in step with it. See "Synchronisation" in docs/protocol.md."""

from collections.abc import Callable

from rpnc.radio.mac.clock import SlotClock, WindowedClock
from rpnc.radio.mac.station import log
from rpnc.radio.phy.control import SLOT_MODULUS, Control, Correction
from rpnc.radio.phy.ofdm import SLIGHT_STRETCH
from rpnc.radio.phy.offsets import Offsets
from rpnc.radio.phy.versions import waveform_version
from rpnc.radio_header import Measurement
from rpnc.settings import RadioSettings

Warn = Callable[[str, str], None]  # takes a topic and a message

# The relay is lost after so many of its longest silences, but never sooner than the least.
_LOSS_GAPS = 10
_LEAST_LOSS_SLOTS = 60
_UNHEARD_PROBES = 20  # after so many, the user is told
_CONTROL_EVERY_SLOTS = 4  # under load, decoding the control block only so often saves time
_CARRIER_SMOOTHING = 4  # each reference moves the carrier's estimate by one part in so many
# A jump of the carrier beyond both of these is another oscillator, whose drift the slot clock would never learn.
_JUMP_SHARE = 2e-6
_JUMP_HZ = 1e3
_PAPER_SLIP_SAMPLES = 8  # half of the cyclic prefix
# The paper's rule falls behind by the drift of so many windows.
_PAPER_LAG_WINDOWS = 1.5
_PAPER_MAX_LAG_SAMPLES = 24  # which narrow correlation still reaches


def _disagreement(control: Control, settings: RadioSettings) -> str | None:
    """Why a node with these settings cannot work with the relay that sent `control`."""
    version = waveform_version(settings.modem)
    if control.version != version:
        return f"the relay's waveform is version {control.version}, not {version}; run one release on both"
    if settings.scheme not in (None, control.scheme):
        return f"scheme mismatch: the relay uses {control.scheme}, this node {settings.scheme}"
    return None


def _agrees(control: Control, settings: RadioSettings, warn: Warn) -> bool:
    """If not, the user is told why. Another profile is left to the node's scout, which can name it."""
    if control.version == waveform_version(settings.modem) and control.fingerprint != settings.modem.fingerprint:
        return False
    problem = _disagreement(control, settings)
    if problem:
        warn("relay", problem)
    return problem is None


def _paper_window_slots(settings: RadioSettings, oscillator_offset: float) -> int:
    """The paper's rule lags a steady drift, and could lose the relay. So a large drift cuts the window short.

    A slight one never does, since experiments try long windows to see the rule fail.
    """
    lag_samples = _PAPER_LAG_WINDOWS * abs(oscillator_offset) * settings.modem.grid.slot_samples  # for each slot of it
    if abs(oscillator_offset) <= SLIGHT_STRETCH or settings.sync_window * lag_samples <= _PAPER_MAX_LAG_SAMPLES:
        return settings.sync_window
    window_slots = max(int(_PAPER_SLIP_SAMPLES / lag_samples), 1)
    ppm = abs(oscillator_offset) * 1e6
    log.warning("the relay's oscillator is %.0f ppm from ours, so sync_window is cut to %d", ppm, window_slots)
    return window_slots


class RelaySearch:
    """Judges the bursts that a node finds before it knows the slots."""

    def __init__(self, role: str, settings: RadioSettings, warn: Warn) -> None:
        self._role = role
        self._settings = settings
        self._warn = warn

    def lock_on(self, start: int, measured: Measurement, control: Control | None) -> "RelayTracker | None":
        """Noise, DC or a tone can look like a burst. So lock only on a control block, whose CRC they never pass."""
        if not control or not _agrees(control, self._settings, self._warn):
            return None
        return RelayTracker(self._role, self._settings, self._warn, start, measured, control)


class RelayTracker:
    """What a node knows of the relay that it has locked on: its slots, its oscillator, and what it asks."""

    def __init__(
        self, role: str, settings: RadioSettings, warn: Warn, start: int, measured: Measurement, control: Control
    ) -> None:
        self._role = role
        self._settings = settings
        self._warn = warn
        self._loss_slots = max(_LOSS_GAPS * settings.reference_gap, _LEAST_LOSS_SLOTS)
        self._downlink_cycles = settings.carrier_hz("down") / settings.modem.grid.rate_hz  # of the carrier, a sample
        # Time and frequency
        self.locked_slot = control.slot
        self._last_reference_slot = control.slot
        self.oscillator_offset = self._offset_of(measured)  # the relay's against ours, as a fraction
        self.clock = self._new_clock(start, measured.timing_samples)
        # The relay's last word
        self.control = control
        self._last_control_slot = control.slot
        # Ranging
        self.correction: Correction | None = None
        self.unheard_probes = 0  # sent since the relay last reported one
        self._reported_probes = self._correction_in(control).probes

    def _offset_of(self, measured: Measurement) -> float:
        return measured.cfo_hz / self._settings.carrier_hz("down")

    def _correction_in(self, control: Control) -> Correction:
        return control.a if self._role == "a" else control.b

    def _new_clock(self, start: int, timing_samples: float) -> SlotClock:
        slot_samples = self._settings.modem.grid.slot_samples
        if self._settings.sync == "paper":
            window_slots = _paper_window_slots(self._settings, self.oscillator_offset)
            return WindowedClock(slot_samples, self.locked_slot, start + round(timing_samples), window_slots)
        # One oscillator drives both the carrier and the samples, so a relay that is high has short slots.
        drift_samples = -self.oscillator_offset * slot_samples
        return SlotClock(slot_samples, self.locked_slot, start, timing_samples, drift_samples)

    @property
    def stretch(self) -> float:
        """How much longer each of the relay's samples lasts than ours, as a fraction."""
        if self._settings.sync == "paper" and abs(self.oscillator_offset) > SLIGHT_STRETCH:
            return -self.oscillator_offset  # that rule's clock knows of no drift
        return self.clock.drift_samples / self.clock.slot_samples

    @property
    def downlink_offsets(self) -> Offsets:
        """What to expect of the relay's next burst."""
        return Offsets(self.oscillator_offset * self._downlink_cycles, self.stretch)

    @property
    def clock_is_checked(self) -> bool:
        """Whether a second reference has come where the first said that it would."""
        return self._last_reference_slot != self.locked_slot

    def is_lost(self, slot: int) -> bool:
        return slot - self._last_reference_slot > self._loss_slots

    def _is_same_oscillator(self, measured: Measurement) -> bool:
        jump = abs(self._offset_of(measured) - self.oscillator_offset)
        return jump < _JUMP_SHARE or jump * self._settings.carrier_hz("down") < _JUMP_HZ

    def needs_control(self, slot: int) -> bool:
        """If not, a good frame is proof enough that a burst is the relay's."""
        return self.correction is None or slot - self._last_control_slot >= _CONTROL_EVERY_SLOTS

    def take_reference(self, slot: int, start: int, measured: Measurement) -> bool:
        """A burst that is known to be a relay's. Its timing counts from `start`. False if it is another relay's."""
        if not self._is_same_oscillator(measured):
            return False
        boundary, _ = self.clock.boundary(slot)
        self.clock.observe(slot, start - boundary + measured.timing_samples, measured.snr_db)
        self.oscillator_offset += (self._offset_of(measured) - self.oscillator_offset) / _CARRIER_SMOOTHING
        self._last_reference_slot = slot
        return True

    def take_control(self, slot: int, control: Control) -> bool:
        """False if it is from another relay, or from the same one with a new clock."""
        if control.slot != slot % SLOT_MODULUS or not _agrees(control, self._settings, self._warn):
            return False
        self.control = control
        self._last_control_slot = slot
        self._take_correction(self._correction_in(control))
        if self.unheard_probes > _UNHEARD_PROBES:
            self._warn("uplink", "the relay does not hear this node: check the uplink's frequency, gain and antenna")
        return True

    def _take_correction(self, correction: Correction) -> None:
        """The relay may still be repeating what it told our last run. So a correction counts only if it is fresh."""
        fresh = correction.probes != self._reported_probes
        self._reported_probes = correction.probes
        if not correction.probes:  # the relay has heard none since it started
            self.correction = None
        elif fresh:
            self.unheard_probes = 0
            self.correction = correction._replace(advance_samples=self._advance_to_use(correction.advance_samples))

    def _advance_to_use(self, asked_samples: float) -> float:
        """The paper's rule has no loop through the relay, so its first advance stays for as long as it works."""
        if self._settings.sync == "paper" and self.correction:
            kept_samples = self.correction.advance_samples
            if abs(asked_samples - kept_samples) < _PAPER_SLIP_SAMPLES:
                return kept_samples
        return asked_samples
