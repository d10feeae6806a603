"""The receiver's back half: a burst's tones to frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpnc import wire
from rpnc.profiles import DATA_TONES
from rpnc.radio.phy import mapping
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.channel import User, subtract, tone_powers
from rpnc.radio.phy.codes.convolutional.chain import coding, scrambling
from rpnc.radio.phy.codes.convolutional.repair import repairs
from rpnc.radio.phy.control import CONTROL_SYMBOLS, Control, decode_control
from rpnc.stages import Stage, timed

# int8 steps for a unit of log-likelihood, and the most that a typical soft bit may take.
# A QAM collision is decided by its few doubtful bits, so there the typical ones may saturate.
_SOFT_STEPS = 6.0
_TYPICAL_STEPS, _COLLISION_STEPS = 60.0, 400.0
_SQUARED_DISTANCE = (4 * mapping.SPACING**2).tolist()


@dataclass(slots=True)
class Decoded:
    """The receiver's best guess at one frame."""

    position: int
    senders: tuple[str, ...]
    frame: bytes
    status: str  # "ok", "bad_fcs", or "bad_slot_id": a good FCS, but not the IDs of the users heard

    @property
    def good(self) -> bytes | None:
        return self.frame if self.status == "ok" else None


def _status(frame: bytes, senders: tuple[str, ...]) -> str:
    if not wire.fcs_ok(frame):
        return "bad_fcs"
    heard = "xor" if len(senders) == 2 else senders[0]
    return "ok" if heard in ("relay", wire.kind(frame)) else "bad_slot_id"


def always() -> bool:
    return True


class Decoder:
    """Decodes one burst that has users. Slow steps are taken only while `may_retry()` allows."""

    def __init__(self, burst: Burst, may_retry: Callable[[], bool] = always) -> None:
        self._burst, self._may_retry = burst, may_retry
        self._symbols = burst.mode.frame_symbols
        self._code = coding(burst.mode.tone_bits, burst.mode.code_rate)
        self._weight = np.empty(DATA_TONES, np.float32)
        self._weight.fill(1 / burst.noise)
        self._refined = False
        positions = max(user.frames for user in burst.users.values())
        self._users = [[user for user in burst.users.values() if user.frames > p] for p in range(positions)]
        self.frames = [self._decode(position) for position in range(positions)]
        if "bad_fcs" in [decoded.status for decoded in self.frames] and may_retry():
            self._second_chance()

    def control(self) -> Control | None:
        """A downlink burst's control block."""
        relay, first = self._burst.users["relay"], len(self.frames) * self._symbols
        if relay.symbols < first + CONTROL_SYMBOLS:
            return None
        rows = self._burst.rows[first : first + CONTROL_SYMBOLS]
        return decode_control(mapping.single_soft(rows, first, relay.channel, self._weight, self._gain([relay], 1), 1))

    def planes(self, position: int) -> np.ndarray:
        """The coded bits of the frame that was decoded at a position."""
        return self._encode(self.frames[position].frame, self._users[position])

    def separate(self, position: int) -> list[Decoded]:
        """Each sender's own frame at a position."""
        coded, users = self.frames[position], self._users[position]
        if len(users) == 1:
            return [coded]
        soft = self._half_soft(position)
        half = self._frame(position, users[:1], soft)
        if coded.good and not half.good and self._may_retry():
            if not self._refined:
                self._refine()
                return self.separate(position)
            half = self._repair(half, users[:1], soft)
        other = wire.xor(coded.frame, half.frame)
        return [half, Decoded(position, ("b",), other, _status(other, ("b",)))]

    def _second_chance(self) -> None:
        self._refine()
        for position, users in enumerate(self._users):
            if self.frames[position].status == "bad_fcs" and self._may_retry():
                self.frames[position] = self._decode(position)
            if self.frames[position].status == "bad_fcs" and self._may_retry():
                self.frames[position] = self._repair(self.frames[position], users, self._soft(position))

    def _refine(self) -> None:
        """Even a frame that failed is mostly right, and its points are far more training than the LTS."""
        planes: dict[str, list[np.ndarray]] = {name: [] for name in self._burst.users}
        for position, users in enumerate(self._users):
            frame = self.frames[position].frame
            if len(users) == 2:
                half = self._frame(position, users[:1], self._half_soft(position)).frame
                planes["a"].append(self._encode(half, users[:1]))
                frame = wire.xor(frame, half)
            planes[users[-1].sender.name].append(self._encode(frame, users[-1:]))
        points = {name: mapping.to_points(np.concatenate(parts)) for name, parts in planes.items()}
        errors = self._burst.rows[: len(self._users) * self._symbols].copy()
        for name, user in self._burst.users.items():
            subtract(errors, points[name], user.channel)
        # Only a tone that stands out, as under an interferer, is trusted less than the rest.
        noise = tone_powers(errors)
        usual = np.sort(noise)[DATA_TONES // 2]
        self._weight = 1 / np.where(noise > 1.5 * usual, noise, usual + np.float32(1e-4))
        for name, user in self._burst.users.items():
            user.refine(errors, points[name], self._weight)
        self._refined = True

    def _gain(self, users: list[User], bits: int) -> float:
        typical = _SQUARED_DISTANCE[bits] * min(user.power for user in users) / self._burst.noise
        steps = _COLLISION_STEPS if bits > 1 and len(users) > 1 else _TYPICAL_STEPS
        return min(_SOFT_STEPS, steps / (typical + 1e-9))

    @timed(Stage.SOFT_BITS)
    def _demap(self, position: int, soft_bits: Callable[..., np.ndarray], last: object) -> np.ndarray:
        users, first = self._users[position], position * self._symbols
        rows, gain = self._burst.rows[first : first + self._symbols], self._gain(users, self._code.tone_bits)
        channels = [user.channel for user in users]
        return soft_bits(rows, first, *channels, self._weight, gain, last)

    def _soft(self, position: int) -> np.ndarray:
        bits = self._code.tone_bits
        xor = mapping.xor_soft_bpsk if bits == 1 else mapping.xor_soft_qam
        return self._demap(position, xor if len(self._users[position]) == 2 else mapping.single_soft, bits)

    def _half_soft(self, position: int) -> np.ndarray:
        return self._demap(position, mapping.half_soft, self.planes(position))

    def _encode(self, frame: bytes, users: list[User]) -> np.ndarray:
        return self._code.encode([frame], self._scrambling(users))

    def _scrambling(self, users: list[User]) -> np.ndarray:
        # The scrambler is linear: two sequences' XOR is the sequence of their seeds' XOR.
        seed = users[0].sender.seed ^ (users[1].sender.seed if len(users) == 2 else 0)
        return scrambling(seed, self._symbols * self._code.symbol_bits)

    def _decode(self, position: int) -> Decoded:
        return self._frame(position, self._users[position], self._soft(position))

    def _frame(self, position: int, users: list[User], soft: np.ndarray) -> Decoded:
        frame = self._code.decode(soft, self._scrambling(users))[: wire.FRAME_BYTES]
        senders = tuple(user.sender.name for user in users)
        return Decoded(position, senders, frame, _status(frame, senders))

    def _repair(self, failed: Decoded, users: list[User], soft: np.ndarray) -> Decoded:
        for frame in repairs(self._code.deinterleave(soft), self._scrambling(users)):
            if _status(frame, failed.senders) == "ok":
                return Decoded(failed.position, failed.senders, frame, "ok")
        return failed
