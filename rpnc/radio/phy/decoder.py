"""The receiver's back half: a burst's tones to frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpnc import wire
from rpnc.profiles import DATA_TONES
from rpnc.radio.phy import mapping
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.channel import User
from rpnc.radio.phy.codes import code_for
from rpnc.radio.phy.control import CONTROL_SYMBOLS, CONTROL_TONE_BITS, Control, decode_control
from rpnc.radio.phy.refit import refit
from rpnc.stages import Stage, timed

# Soft bits are int8. A unit of log-likelihood gets this many steps, unless a typical soft bit would grow too large.
_SOFT_STEPS = 6.0
_TYPICAL_STEPS = 60.0  # the most that a typical soft bit may take
# A QAM collision is decided by its few doubtful bits, so there the typical ones may saturate.
_TYPICAL_STEPS_IN_QAM_COLLISION = 400.0
_SQUARED_DISTANCE = (4 * mapping.SPACING**2).tolist()  # between neighbouring points, by the bits on a tone
_TINY = 1e-9  # keeps a divisor above zero
_MOST_REFITS = 6  # of one burst. Each offers the CRC one more candidate for a frame.
_WHOLE_SHARE = 0.8  # a refit that trusted this share of the burst has seen all that the points can show


@dataclass(slots=True)
class Decoded:
    """The receiver's best guess at one frame."""

    position: int
    senders: tuple[str, ...]
    frame: bytes
    status: str  # "ok", "bad_fcs", or "bad_slot_id": a good FCS, but not the IDs of the users heard
    is_codeword: bool = False  # it passed the LDPC code's parity checks, so a wrong FCS is the sender's doing

    @property
    def is_lost(self) -> bool:
        """To the channel."""
        return self.status == "bad_fcs" and not self.is_codeword

    @property
    def good(self) -> bytes | None:
        return self.frame if self.status == "ok" else None


def _judge(position: int, senders: tuple[str, ...], frame: bytes) -> Decoded:
    heard = "xor" if len(senders) == 2 else senders[0]
    if not wire.fcs_ok(frame):
        status = "bad_fcs"
    elif heard == "relay" or heard == wire.kind(frame):  # the relay forwards frames of every kind
        status = "ok"
    else:
        status = "bad_slot_id"
    return Decoded(position, senders, frame, status)


def _seed(users: list[User]) -> int:
    """The scrambler seed of one user's frame, or of the XOR of two users' frames."""
    seed = 0
    for user in users:
        seed ^= user.sender.seed
    return seed


def always() -> bool:
    return True


class Decoder:
    """Decodes one burst that has users. Slow steps are taken only while `may_retry()` allows.

    `frames` has an entry for each position up to the last that anyone used. Where both nodes sent, it is their XOR.
    """

    def __init__(self, burst: Burst, may_retry: Callable[[], bool] = always) -> None:
        self._burst = burst
        self._may_retry = may_retry
        self._code = code_for(burst.mode)
        self._frame_symbols = burst.mode.frame_symbols
        self._tone_bits = burst.mode.tone_bits

        self._weight = np.empty(DATA_TONES, np.float32)  # the inverse of each tone's noise power
        self._weight.fill(1 / burst.noise)
        self._pilot_channels: dict[str, mapping.Channel] = {}  # as they were before the first refit; empty until then
        self._proven_halves: dict[int, bytes] = {}  # A's frames that passed their CRC, by position

        users = burst.users.values()
        positions = range(max(user.frames for user in users))
        self._users_at = [[user for user in users if user.frames > position] for position in positions]  # A before B
        self.frames = [self._decode(position, self._users_at[position], self._soft(position)) for position in positions]
        if "bad_fcs" in [decoded.status for decoded in self.frames] and may_retry():
            self._retry_failed_frames()

    def control(self) -> Control | None:
        """A downlink burst's control block."""
        relay = self._burst.users["relay"]
        first = len(self.frames) * self._frame_symbols
        if relay.symbols < first + CONTROL_SYMBOLS:
            return None
        rows = self._burst.rows[first : first + CONTROL_SYMBOLS]
        gain = self._gain([relay], CONTROL_TONE_BITS)

        def through(channel: mapping.Channel) -> Control | None:
            return decode_control(mapping.single_soft(rows, first, channel, self._weight, gain, CONTROL_TONE_BITS))

        control = through(relay.channel)
        # A refit that lost its way in a frame knows less of the burst's end than the pilots do.
        if not control and self._pilot_channels:
            return through(self._pilot_channels["relay"])
        return control

    def planes(self, position: int) -> np.ndarray:
        """The coded bits of the frame that was decoded at a position."""
        return self._code.encode([self.frames[position].frame], _seed(self._users_at[position]))

    def separate(self, position: int) -> list[Decoded]:
        """Each sender's own frame at a position. A's is decoded with the help of the XOR, and the two give B's."""
        coded = self.frames[position]
        if len(coded.senders) == 1:
            return [coded]
        a, b = self._users_at[position]
        soft = self._soft_of_a(position, self.planes(position))
        of_a = self._decode(position, [a], soft)
        if coded.good and not of_a.good and self._may_retry():
            if not self._pilot_channels:  # there has been no refit yet
                self._refine_channels()
                return self.separate(position)
            of_a = self._second_chance(of_a, [a], soft)
        return [of_a, _judge(position, (b.sender.name,), wire.xor(coded.frame, of_a.frame))]

    # From tones to soft bits

    def _gain(self, users: list[User], tone_bits: int) -> float:
        """How many int8 steps a unit of log-likelihood gets."""
        typical_ratio = _SQUARED_DISTANCE[tone_bits] * min(user.power for user in users) / self._burst.noise
        most_steps = _TYPICAL_STEPS_IN_QAM_COLLISION if tone_bits > 1 and len(users) > 1 else _TYPICAL_STEPS
        return min(_SOFT_STEPS, most_steps / (typical_ratio + _TINY))

    def _rows(self, position: int) -> tuple[np.ndarray, int]:
        """A position's tones, and the number of its first symbol."""
        first = position * self._frame_symbols
        return self._burst.rows[first : first + self._frame_symbols], first

    @timed(Stage.SOFT_BITS)
    def _soft(self, position: int) -> np.ndarray:
        """The soft bits of the only sender's frame, or of the XOR."""
        users = self._users_at[position]
        rows, first = self._rows(position)
        gain = self._gain(users, self._tone_bits)
        if len(users) == 1:
            return mapping.single_soft(rows, first, users[0].channel, self._weight, gain, self._tone_bits)
        a, b = users
        if self._tone_bits == 1:
            return mapping.xor_soft_bpsk(rows, first, a.channel, b.channel, self._weight, gain)
        return mapping.xor_soft_qam(rows, first, a.channel, b.channel, self._weight, gain, self._tone_bits)

    @timed(Stage.SOFT_BITS)
    def _soft_of_a(self, position: int, xor_planes: np.ndarray) -> np.ndarray:
        """The soft bits of A's frame in a collision whose XOR is known."""
        a, b = self._users_at[position]
        rows, first = self._rows(position)
        gain = self._gain([a, b], self._tone_bits)
        return mapping.half_soft(rows, first, a.channel, b.channel, self._weight, gain, xor_planes)

    # From soft bits to frames

    def _decode(self, position: int, users: list[User], soft: np.ndarray) -> Decoded:
        senders = tuple([user.sender.name for user in users])
        return _judge(position, senders, self._code.decode(soft, _seed(users)))

    def _second_chance(self, failed: Decoded, users: list[User], soft: np.ndarray) -> Decoded:
        """The first good frame among the code's other candidates, or else the failed one."""
        for frame in self._code.second_chance(soft, _seed(users)):
            candidate = _judge(failed.position, failed.senders, frame)
            if candidate.good:
                return candidate
        return failed

    # After a failure

    def _failed_positions(self) -> list[int]:
        return [decoded.position for decoded in self.frames if decoded.status == "bad_fcs"]

    def _retry_failed_frames(self) -> None:
        """First with better channels, for as long as that gets further, and then by the code's second chance."""
        last_share = 0.0
        for _ in range(_MOST_REFITS):
            failed = self._failed_positions()
            trusted_share = self._refine_channels()
            for position in failed:
                if self._may_retry():
                    self.frames[position] = self._decode(position, self._users_at[position], self._soft(position))
            still_failed = self._failed_positions()
            got_further = len(still_failed) < len(failed) or last_share < trusted_share < _WHOLE_SHARE
            if not (still_failed and got_further and self._may_retry()):
                break
            last_share = trusted_share
        for position in self._failed_positions():
            if self._may_retry():
                users = self._users_at[position]
                self.frames[position] = self._second_chance(self.frames[position], users, self._soft(position))

    def _refine_channels(self) -> float:
        """Estimate the channels and each tone's noise again, from the decoded frames. Gives `Refit.trusted_share`."""
        users = list(self._burst.users.values())
        if not self._pilot_channels:
            self._pilot_channels = {user.sender.name: user.channel for user in users}
        fit = refit(self._burst.rows, users, self._decided_points(), self._sure_frames() * self._frame_symbols)
        self._weight = fit.weight
        return fit.trusted_share

    def _sure_frames(self) -> int:
        """So many frames hold no wrong points that fit well. Those of 16-QAM never do, and a CRC rules them out."""
        if self._tone_bits > 2:
            return len(self.frames)
        return max((decoded.position + 1 for decoded in self.frames if decoded.good), default=0)

    def _decided_points(self) -> list[np.ndarray]:
        """The points that each user most likely sent: complex64 (symbol, data tone)."""
        frames: dict[str, list[bytes]] = {name: [] for name in self._burst.users}
        for position, users in enumerate(self._users_at):
            frame = self.frames[position].frame
            if len(users) == 1:
                frames[users[0].sender.name].append(frame)
            else:
                of_a = self._likeliest_half(position)
                frames["a"].append(of_a)
                frames["b"].append(wire.xor(frame, of_a))
        return [
            mapping.to_points(self._code.encode(frames[name], user.sender.seed))
            for name, user in self._burst.users.items()
        ]

    def _likeliest_half(self, position: int) -> bytes:
        """A's frame in a collision."""
        if position in self._proven_halves:
            return self._proven_halves[position]
        a, _ = self._users_at[position]
        of_a = self._decode(position, [a], self._soft_of_a(position, self.planes(position)))
        if of_a.good:
            self._proven_halves[position] = of_a.frame
        return of_a.frame
