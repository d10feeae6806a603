"""The slot grid that a network agrees on, the mode that one burst uses, and the profiles that name a pair of them."""

import functools
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

from rpnc import units
from rpnc.errors import InputError
from rpnc.wire import FRAME_BYTES

SYMBOL_SAMPLES = 80
DATA_TONES = 48
_UPLINK_TRAINING_SAMPLES = 4 * SYMBOL_SAMPLES
# After the longest uplink burst. It holds a ranging probe, or the downlink's control block.
GUARD_SAMPLES = 1600
# Slot IDs must not wrap while a frame is on its way to the relay and back.
MAX_FRAMES = 16
TONE_BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4}
CODE_RATES = {"1/2": 1 / 2, "2/3": 2 / 3, "3/4": 3 / 4}
# Roughly where collisions start to decode: at rate 1/2, and how much more each higher rate needs.
_XOR_SNR_DB = {"bpsk": 1, "qpsk": 9, "16qam": 23}
_XOR_RATE_COST_DB = {"1/2": 0, "2/3": 4, "3/4": 8}

ADAPTIVE = "adaptive"
NODE_HEADER_SYMBOLS = 12  # between the training and the frames of an adaptive burst
_ADAPTIVE_DEFAULTS = {"rate": "5M", "slot": "10ms"}
_LEAST_DATA_SYMBOLS = 78  # the pilots must visit each tone three times
# For so many bits on a tone, the most of them that may be data. Beyond that, the next constellation gains more under
# multipath than it loses on a flat channel. The last limit is a code rate of 8/9.
_MOST_DATA_BITS = {1: 1 / 3, 2: 1.2, 4: 2.9, 6: 4.6, 8: 7.1}


@dataclass(frozen=True)
class SlotGrid:
    """What holds for every slot of a network, whatever is sent in it."""

    rate_hz: float
    slot_samples: int
    max_frames: int  # in one burst. Slot IDs are numbered by it, and windows and queues are sized by it.
    max_payload_samples: int  # of one burst. The ranging probes come after it.

    @functools.cached_property
    def slot_s(self) -> float:
        return self.slot_samples / self.rate_hz


@dataclass(frozen=True)
class BurstMode:
    """How one burst carries its frames."""

    modulation: str
    code_rate: str
    frames: int  # how many positions it has. A sender may leave the last ones out.

    @functools.cached_property
    def tone_bits(self) -> int:
        return TONE_BITS[self.modulation]

    @functools.cached_property
    def frame_symbols(self) -> int:
        symbol_bits = round(DATA_TONES * self.tone_bits * CODE_RATES[self.code_rate])
        return math.ceil(8 * FRAME_BYTES / symbol_bits)

    @functools.cached_property
    def frame_samples(self) -> int:
        return self.frame_symbols * SYMBOL_SAMPLES

    @property
    def payload_samples(self) -> int:
        return self.frames * self.frame_samples

    @property
    def least_slot_samples(self) -> int:
        """The shortest slot that holds a full burst."""
        return _UPLINK_TRAINING_SAMPLES + self.payload_samples + GUARD_SAMPLES

    @property
    def xor_snr_db(self) -> float:
        """Roughly where collisions start to decode. Power control stays well above it."""
        return _XOR_SNR_DB[self.modulation] + _XOR_RATE_COST_DB[self.code_rate]


@dataclass(frozen=True)
class Profile:
    """What `--profile` names: a grid, and the mode of every burst on it."""

    grid: SlotGrid
    mode: BurstMode

    @functools.cached_property
    def fingerprint(self) -> int:
        """What the relay sends, so that a node can tell whether they agree."""
        return zlib.crc32(self._spelled().encode()) & 0xFFFF

    def _spelled(self) -> str:
        grid, mode = self.grid, self.mode
        return (
            f"rate={grid.rate_hz:.10g},slot={grid.slot_s * 1e3:.10g}ms,"
            f"modulation={mode.modulation},code={mode.code_rate},frames={mode.frames}"
        )

    def __str__(self) -> str:
        """A text that `get_profile` reads back."""
        spelled = self._spelled()
        return next((name for name, known in PROFILES.items() if known._spelled() == spelled), spelled)


def fixed_profile(rate_hz: float, slot_samples: int, mode: BurstMode) -> Profile:
    """A grid whose longest burst is a full one of this mode."""
    return Profile(SlotGrid(rate_hz, slot_samples, mode.frames, mode.payload_samples), mode)


PROFILES = {
    "paper": fixed_profile(5e6, 50_000, BurstMode("bpsk", "1/2", frames=1)),
    "wide": fixed_profile(20e6, 64_000, BurstMode("qpsk", "1/2", frames=3)),
    "max": fixed_profile(20e6, 64_000, BurstMode("16qam", "3/4", frames=9)),
}


@dataclass(frozen=True)
class AdaptiveProfile:
    """A grid of waveform 2. Each burst fills its slot, so its number of frames settles its modulation and code rate."""

    grid: SlotGrid

    @functools.cached_property
    def data_symbols(self) -> int:
        return self.grid.max_payload_samples // SYMBOL_SAMPLES - NODE_HEADER_SYMBOLS

    def frame_tones(self, frames: int) -> int:
        """How many data tones each frame has in a burst of so many."""
        return self.data_symbols * DATA_TONES // frames

    def data_bits(self, frames: int) -> float:
        """On each of those tones."""
        return 8 * FRAME_BYTES / self.frame_tones(frames)

    def tone_bits(self, frames: int) -> int:
        """The coded bits on each of those tones."""
        enough = [bits for bits, most in _MOST_DATA_BITS.items() if self.data_bits(frames) <= most]
        return min(enough, default=max(_MOST_DATA_BITS))  # rounding down to whole tones may pass the last limit

    @functools.cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(self._spelled().encode()) & 0xFFFF

    def _spelled(self) -> str:
        return f"{ADAPTIVE},rate={self.grid.rate_hz:.10g},slot={self.grid.slot_s * 1e3:.10g}ms"

    def __str__(self) -> str:
        return ADAPTIVE if self == _parse(ADAPTIVE) else self._spelled()


AnyProfile = Profile | AdaptiveProfile
PROFILE_NAMES = (*PROFILES, ADAPTIVE)


def get_profile(text: "str | AnyProfile") -> AnyProfile:
    """A profile by name, with any changes after commas: "wide,rate=12.5M,code=2/3" or "adaptive,slot=5ms"."""
    return text if isinstance(text, AnyProfile) else _parse(str(text))


@functools.lru_cache(maxsize=64)
def _parse(text: str) -> AnyProfile:
    changes = [word.strip().lower() for word in text.split(",")]
    name = "paper" if "=" in changes[0] else units.choice(changes.pop(0), "profile", PROFILE_NAMES)
    return _adaptive(changes) if name == ADAPTIVE else _fixed(PROFILES[name], changes)


def _changed(values: Mapping[str, str | None], changes: list[str]) -> dict[str, str | None]:
    """A profile's values, with those of words such as "rate=2M" in their place."""
    given = dict(values)
    for word in changes:
        key, _, value = word.partition("=")
        given[units.choice(key, "profile setting", tuple(given))] = value
    return given


def _rate_hz_and_slot_ms(given: dict[str, str | None]) -> tuple[float, float]:
    rate_hz = units.hertz(given["rate"], "profile rate")
    units.within(rate_hz, "profile rate in Hz", 1e6, 100e6)
    slot_ms = units.milliseconds(given["slot"], "profile slot")
    units.within(slot_ms, "profile slot in ms", 1, 100)
    return rate_hz, slot_ms


def _adaptive(changes: list[str]) -> AdaptiveProfile:
    rate_hz, slot_ms = _rate_hz_and_slot_ms(_changed(_ADAPTIVE_DEFAULTS, changes))
    slot_samples = round(slot_ms * 1e-3 * rate_hz)
    overhead_samples = _UPLINK_TRAINING_SAMPLES + NODE_HEADER_SYMBOLS * SYMBOL_SAMPLES + GUARD_SAMPLES
    data_symbols = (slot_samples - overhead_samples) // SYMBOL_SAMPLES
    if data_symbols < _LEAST_DATA_SYMBOLS:
        least_ms = (overhead_samples + _LEAST_DATA_SYMBOLS * SYMBOL_SAMPLES) / rate_hz * 1e3
        raise InputError(
            f"profile: {ADAPTIVE} at {rate_hz / 1e6:g} MS/s needs a slot of {least_ms:.3f} ms, not {slot_ms:g}; "
            "lengthen the slot or raise the rate"
        )
    fitting_frames = int(data_symbols * DATA_TONES * max(_MOST_DATA_BITS.values()) / (8 * FRAME_BYTES))
    payload_samples = (NODE_HEADER_SYMBOLS + data_symbols) * SYMBOL_SAMPLES
    return AdaptiveProfile(SlotGrid(rate_hz, slot_samples, min(fitting_frames, MAX_FRAMES), payload_samples))


def _fixed(base: Profile, changes: list[str]) -> Profile:
    values = {
        "rate": str(base.grid.rate_hz),
        "slot": f"{base.grid.slot_s}s",
        "frames": None,  # as many as fit
        "modulation": base.mode.modulation,
        "code": base.mode.code_rate,
    }
    given = _changed(values, changes)
    rate_hz, slot_ms = _rate_hz_and_slot_ms(given)
    least_frames = 1 if given["frames"] is None else units.whole(given["frames"], "profile frames")
    units.within(least_frames, "profile frames", 1, MAX_FRAMES)
    modulation = units.choice(str(given["modulation"]).replace("-", ""), "profile modulation", tuple(TONE_BITS))
    code_rate = units.choice(given["code"], "profile code", tuple(CODE_RATES))

    slot_samples = round(slot_ms * 1e-3 * rate_hz)
    mode = BurstMode(modulation, code_rate, least_frames)
    spare_samples = slot_samples - mode.least_slot_samples
    if spare_samples < 0:
        raise InputError(
            f"profile: {least_frames} frame(s) of {modulation} {code_rate} at {rate_hz / 1e6:g} MS/s need a slot of "
            f"{mode.least_slot_samples / rate_hz * 1e3:.3f} ms, not {slot_ms:g}; lengthen the slot or raise the rate"
        )
    if given["frames"] is None:
        mode = replace(mode, frames=least_frames + spare_samples // mode.frame_samples)
    if mode.frames > MAX_FRAMES:
        raise InputError(
            f"profile: a {slot_ms:g} ms slot would hold more than {MAX_FRAMES} frames, which slot IDs cannot "
            f"tell apart; shorten the slot, or add frames={MAX_FRAMES} to leave the rest of it empty"
        )
    return fixed_profile(rate_hz, slot_samples, mode)
