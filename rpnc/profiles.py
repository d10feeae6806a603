"""Profiles: the sample rate, slot length, modulation and code rate that a network agrees on."""

import functools
import zlib
from dataclasses import dataclass, replace

from rpnc import units
from rpnc.errors import InputError
from rpnc.wire import FRAME_BYTES

SYMBOL_SAMPLES = 80
UPLINK_TRAINING_SAMPLES = 4 * SYMBOL_SAMPLES
# After the longest uplink burst. It holds a ranging probe, or the downlink's control block.
GUARD_SAMPLES = 1600
# Slot IDs must not wrap while a frame is on its way to the relay and back.
MAX_FRAMES = 16
TONE_BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4}
CODE_RATES = {"1/2": 1 / 2, "2/3": 2 / 3, "3/4": 3 / 4}


@dataclass(frozen=True)
class Profile:
    rate_hz: float
    slot_samples: int
    modulation: str
    code_rate: str
    frame_limit: int = MAX_FRAMES

    @functools.cached_property
    def tone_bits(self) -> int:
        return TONE_BITS[self.modulation]

    @functools.cached_property
    def frame_symbols(self) -> int:
        return -(-8 * FRAME_BYTES // round(48 * self.tone_bits * CODE_RATES[self.code_rate]))

    @functools.cached_property
    def frames(self) -> int:
        """How many frame positions a slot has."""
        room = self.slot_samples - UPLINK_TRAINING_SAMPLES - GUARD_SAMPLES
        return min(room // (self.frame_symbols * SYMBOL_SAMPLES), self.frame_limit)

    @functools.cached_property
    def payload_samples(self) -> int:
        return self.frames * self.frame_symbols * SYMBOL_SAMPLES

    @functools.cached_property
    def slot_s(self) -> float:
        return self.slot_samples / self.rate_hz

    @property
    def xor_snr_db(self) -> float:
        """Roughly where collisions start to decode. Power control stays well above it."""
        return {"bpsk": 1, "qpsk": 9, "16qam": 23}[self.modulation] + 4 * list(CODE_RATES).index(self.code_rate)

    @functools.cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(self._spelled().encode()) & 0xFFFF

    def _spelled(self) -> str:
        return (
            f"rate={self.rate_hz:.10g},slot={self.slot_s * 1e3:.10g}ms,"
            f"modulation={self.modulation},code={self.code_rate},frames={self.frames}"
        )

    def __str__(self) -> str:
        """A text that `get_profile` reads back."""
        spelled = self._spelled()
        return next((name for name, known in PROFILES.items() if known._spelled() == spelled), spelled)


PROFILES = {
    "paper": Profile(5e6, 50_000, "bpsk", "1/2"),
    "wide": Profile(20e6, 64_000, "qpsk", "1/2"),
    "max": Profile(20e6, 64_000, "16qam", "3/4"),
}


def get_profile(text: "str | Profile") -> Profile:
    """A profile by name, with any changes after commas: "wide,rate=12.5M,slot=5ms,code=2/3"."""
    return text if isinstance(text, Profile) else _parse(str(text))


@functools.lru_cache(maxsize=64)
def _parse(text: str) -> Profile:
    words = [word.strip().lower() for word in text.split(",")]
    name = "paper" if "=" in words[0] else units.choice(words.pop(0), "profile", tuple(PROFILES))
    base = PROFILES[name]
    given = {"rate": str(base.rate_hz), "slot": f"{base.slot_s}s", "frames": str(MAX_FRAMES)}
    given |= {"modulation": base.modulation, "code": base.code_rate}
    for word in words:
        key, _, value = word.partition("=")
        given[units.choice(key, "profile setting", tuple(given))] = value

    rate_hz = units.hertz(given["rate"], "profile rate")
    units.within(rate_hz, "profile rate in Hz", 1e6, 100e6)
    slot_ms = units.milliseconds(given["slot"], "profile slot")
    units.within(slot_ms, "profile slot in ms", 1, 100)
    frame_limit = units.whole(given["frames"], "profile frames")
    units.within(frame_limit, "profile frames", 1, MAX_FRAMES)
    modulation = units.choice(given["modulation"].replace("-", ""), "profile modulation", tuple(TONE_BITS))
    code_rate = units.choice(given["code"], "profile code", tuple(CODE_RATES))
    profile = Profile(rate_hz, round(slot_ms * 1e-3 * rate_hz), modulation, code_rate, frame_limit)

    least = frame_limit if any(word.startswith("frames") for word in words) else 1
    if profile.frames < least:
        needed = least * profile.frame_symbols * SYMBOL_SAMPLES + UPLINK_TRAINING_SAMPLES + GUARD_SAMPLES
        raise InputError(
            f"profile: {least} frame(s) of {modulation} {code_rate} at {rate_hz / 1e6:g} MS/s need a slot of "
            f"{needed / rate_hz * 1e3:.3f} ms, not {slot_ms:g}; lengthen the slot or raise the rate"
        )
    if replace(profile, frame_limit=MAX_FRAMES + 1).frames > MAX_FRAMES and least == 1 < frame_limit:
        raise InputError(
            f"profile: a {slot_ms:g} ms slot would hold more than {MAX_FRAMES} frames, which slot IDs cannot "
            f"tell apart; shorten the slot, or add frames={MAX_FRAMES} to leave the rest of it empty"
        )
    return profile
