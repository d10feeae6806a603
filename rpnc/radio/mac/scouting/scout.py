"""A scout listens beside a station, and finds out which profile the relay uses."""

from typing import NamedTuple

from rpnc.profiles import SYMBOL_SAMPLES, AdaptiveProfile, AnyProfile, get_profile
from rpnc.radio.mac.scouting.candidates import named_profiles, profile_with
from rpnc.radio.mac.scouting.catcher import Catcher
from rpnc.radio.mac.scouting.reading import (
    FIXED_MODES,
    Reading,
    Sample,
    read_as_adaptive,
    read_as_fixed,
    uplink_reads_as,
)
from rpnc.radio.mac.scouting.rhythm import Rhythm
from rpnc.radio.mac.station import Station
from rpnc.radio.phy.burst import burst_samples
from rpnc.radio.phy.control import SLOT_MODULUS
from rpnc.radio.phy.precompile import precompile

_READABLE_SNR_DB = 2  # from here on, a control block would decode if its waveform were ours
# After so many unreadable bursts in a row, other profiles' kernels are loaded. That may mean compiling them, and a
# station must not be held up so by a mere fade.
_BURSTS_TO_TRY_OTHERS = 3
_BURSTS_TO_COMPLAIN = 8
_LONGEST_SLOT_S = 0.1
_LONGEST_BURST_SAMPLES = max(mode.least_slot_samples for mode in FIXED_MODES)
_LONGEST_BEACON_SAMPLES = max(mode.frame_samples for mode in FIXED_MODES) + 32 * SYMBOL_SAMPLES
# It rests for so long after a verdict, and after a burst that it has given up on.
_REST_S = 0.4
_SHORT_REST_S = 0.05


class _Mark(NamedTuple):
    """A control block whose fingerprint is not yet known. Two of them give the length of a slot."""

    fingerprint: int
    slot: int
    time: int  # of its burst


class Scout:
    """Call `look` after each of the station's reads, for as long as its profile is in doubt.

    `heard` is the relay's profile once that is known, if it has the station's sample rate. If it is not the station's
    own, the user is told; unless the station `follows`, in which case its owner replaces it.
    """

    def __init__(self, station: Station) -> None:
        self.heard: AnyProfile | None = None
        self.follows = False
        self.has_seen_bursts = False
        self.is_loading = False  # kernels, which takes seconds, or a minute if they must be compiled
        self._station = station
        self._own = station.profile
        self._rate_hz = station.grid.rate_hz
        self._loaded = {self._own}
        # Where it is in the stream
        self._seen_until: int | None = None
        self._rest_samples = 0
        self._catcher: Catcher | None = None
        self._wants_long_burst = False
        self._rhythm: Rhythm | None = None
        # Since its last verdict
        self._unreadable_bursts = 0
        self._mark: _Mark | None = None

    def look(self) -> None:
        stream = self._station.stream
        if not stream.running:
            return
        if self._seen_until is None or not stream.start <= self._seen_until <= stream.end:  # after a gap
            self._seen_until = stream.start
            self._catcher = None
        time, self._seen_until = self._seen_until, stream.end
        samples = stream.view(time, stream.end)
        if self._rest_samples > 0 or not samples.size:
            self._rest_samples -= samples.size
            return

        self._catcher = self._catcher or Catcher(self._station.link, self._wanted_samples())
        sample = self._catcher.add(samples)
        if self._catcher.has_training:
            self.has_seen_bursts = True
            self._rhythm = None
        elif self._station.link == "down":
            self._rhythm = self._rhythm or Rhythm(self._rate_hz)
            if of_other_rate := self._rhythm.add(samples, time):
                self._tell_of_other_rate(of_other_rate)
        if not sample:
            return
        self._catcher = None
        if self._station.link == "down":
            self._read_downlink(sample, time=stream.end - sample.samples.size + sample.start)
        else:
            self._read_uplink(sample)

    def _wanted_samples(self) -> int:
        if self._wants_long_burst:
            return min(round(_LONGEST_SLOT_S * self._rate_hz), _LONGEST_BURST_SAMPLES)
        profiles = [self._own, *named_profiles(self._rate_hz)]
        return max(_LONGEST_BEACON_SAMPLES, *(burst_samples(self._station.link, each.grid) for each in profiles))

    def _may_try(self, profile: AnyProfile) -> bool:
        """If so, its kernels are ready."""
        if profile not in self._loaded and self._unreadable_bursts >= _BURSTS_TO_TRY_OTHERS:
            self.is_loading = True
            precompile(profile, self._station.link)
            self.is_loading = False
            self._loaded.add(profile)
            self._station.stream.restart()  # the samples that this has cost are no sign of a slow host
        return profile in self._loaded

    # Reading a burst

    def _read_downlink(self, sample: Sample, time: int) -> None:
        # The kernels of `other` serve every profile of its waveform.
        read_own, read_other, other = read_as_fixed, read_as_adaptive, get_profile("adaptive")
        if isinstance(self._own, AdaptiveProfile):
            read_own, read_other, other = read_as_adaptive, read_as_fixed, get_profile("paper")

        reading = read_own(sample, self._own)
        if not reading.control:
            is_weak = reading.snr_db is not None and reading.snr_db < _READABLE_SNR_DB
            self._unreadable_bursts = 0 if is_weak else self._unreadable_bursts + 1
            if self._may_try(other):
                reading = read_other(sample, self._own)
        if reading.control:
            self._take_control(reading, time)
            return
        self._wants_long_burst = not self._wants_long_burst  # the control block may lie after many frames
        if not 0 < self._unreadable_bursts < _BURSTS_TO_TRY_OTHERS:
            self._rest(_SHORT_REST_S)
        if self._unreadable_bursts >= _BURSTS_TO_COMPLAIN:
            self._warn("the relay is heard, but cannot be read in any profile; run one release on both")

    def _take_control(self, reading: Reading, time: int) -> None:
        assert reading.control
        self._unreadable_bursts = 0
        last, mark = self._mark, _Mark(reading.control.fingerprint, reading.control.slot, time)
        self._mark = mark
        for known in (self._own, self.heard, *named_profiles(self._rate_hz)):
            is_of_its_waveform = isinstance(known, AdaptiveProfile) == (reading.frame_symbols is None)
            if known and is_of_its_waveform and known.fingerprint == mark.fingerprint:
                self._conclude(known)
                return
        slots = (mark.slot - last.slot) % SLOT_MODULUS if last and last.fingerprint == mark.fingerprint else 0
        if not last or not slots:
            return
        slot_samples = (mark.time - last.time) / slots
        if profile := profile_with(mark.fingerprint, self._rate_hz, slot_samples, reading.frame_symbols):
            self._conclude(profile)
        else:
            self._rest(_REST_S)
            self._warn("the relay uses a profile that this release does not know; run one release on both")

    def _read_uplink(self, sample: Sample) -> None:
        """Only the named profiles can be tried, since the uplink has no control block."""
        self._unreadable_bursts += 1
        others = [profile for profile in named_profiles(self._rate_hz) if profile != self._own]
        for profile in (self._own, *others):
            if self._may_try(profile) and uplink_reads_as(sample, profile):
                self._unreadable_bursts = 0
                self._conclude(profile)
                return
        if self._unreadable_bursts >= _BURSTS_TO_TRY_OTHERS:
            self._rest(_SHORT_REST_S)

    # Verdicts

    def _rest(self, seconds: float) -> None:
        self._rest_samples = round(seconds * self._rate_hz)

    def _conclude(self, profile: AnyProfile) -> None:
        self.heard = profile
        self._mark = None
        self._rest(_REST_S)
        if profile != self._own and not self.follows:
            self._warn(f"the relay uses {profile}, this station {self._own}; set the profile to that, or leave it out")

    def _tell_of_other_rate(self, profile: AnyProfile) -> None:
        self._warn(
            f"the relay's bursts are timed as in profile {profile}, at {profile.grid.rate_hz / 1e6:g} MS/s, "
            f"and this station samples at {self._rate_hz / 1e6:g}; give it --profile {profile}"
        )

    def _warn(self, cause: str) -> None:
        self._station.warn("relay", f"profile mismatch: {cause}")
