"""The receiver's back half: decoding each user under the other, and subtracting what is known."""

import math
from collections.abc import Container

import numpy as np

from rpnc import wire
from rpnc.profiles import DATA_TONES, AdaptiveProfile
from rpnc.radio.phy.adaptive.burst import Burst, User
from rpnc.radio.phy.adaptive.equaliser import equalise, subtract
from rpnc.radio.phy.adaptive.frames import FrameCode
from rpnc.radio.phy.adaptive.modulator import Payload
from rpnc.radio.phy.decoder import Decoded
from rpnc.stages import Stage, timed

_ROUNDS = 2  # in the second, what the last user gave may free a frame of the first
_NO_GUESS = bytes(wire.FRAME_BYTES)  # for a frame that was not worth a try. Its FCS is wrong.


class _Signal:
    """One user's frames in a burst's rows. If their number is not known, it is only noise to the other."""

    def __init__(self, burst: Burst, sender: str, frames: int | None, profile: AdaptiveProfile) -> None:
        self._burst = burst
        self.user: User = burst.users[sender]
        self._code = FrameCode(sender, frames or 1, profile)
        self._first_place = self.user.layout.header_symbols * DATA_TONES
        self.frames = [Decoded(position, (sender,), _NO_GUESS, "bad_fcs") for position in range(frames or 0)]
        self._unknown = list(range(frames or 0))  # positions
        self._is_unreadable = frames is None
        self._rival_at_failure: dict[int, bytes] = {}  # by position: where the rival sent, at the last try

    @property
    def is_done(self) -> bool:
        return not self._unknown

    def _place(self, position: int) -> int:
        return self._first_place + position * self._code.tones

    def _symbols(self, position: int) -> slice:
        return slice(self._place(position) // DATA_TONES, math.ceil(self._place(position + 1) / DATA_TONES))

    def sends(self) -> np.ndarray:
        """By symbol, whether the rows still hold any of it."""
        sends = np.full(self.user.layout.symbols, self._is_unreadable)
        for position in self._unknown:
            sends[self._symbols(position)] = True
        return sends

    def margin(self, rival: "_Signal") -> float:
        """What a tone could carry under the rival, over what it does."""
        return math.log2(1 + self.user.power / (self._burst.mean_noise + rival.user.power)) / self._code.data_bits

    def _subtract(self, frame: bytes, position: int) -> None:
        points = self._code.encode(frame, position)
        subtract(self._burst.rows, self.user.layout.spare_places, self._place(position), points, self.user.channel)

    def take_as_known(self, payload: Payload) -> None:
        burst, user = self._burst, self.user
        if payload.frames:
            subtract(burst.rows, user.layout.spare_places, self._first_place, payload.points, user.channel)
        for decoded, frame in zip(self.frames, payload.frames, strict=True):
            decoded.frame = frame
            decoded.status = "ok"
        self._unknown = []

    def keep_only(self, positions: Container[int]) -> None:
        """For a sender who is alone."""
        self.frames = [decoded for decoded in self.frames if decoded.position in positions]
        self._unknown = [decoded.position for decoded in self.frames]

    def decode_under(self, rival: "_Signal | None") -> None:
        """Try each unknown frame, unless it has failed just so. One that decodes is subtracted for the rival's sake."""
        if self.is_done:
            return
        rival_sends = rival.sends() if rival else np.zeros(self.user.layout.symbols, bool)
        for decoded in self.frames:
            position = decoded.position
            where_rival_sends = rival_sends[self._symbols(position)].tobytes()
            if position not in self._unknown or self._rival_at_failure.get(position) == where_rival_sends:
                continue
            if not self._decode(decoded, (rival or self).user, rival_sends):
                self._rival_at_failure[position] = where_rival_sends
                continue
            self._unknown.remove(position)
            if rival and not rival.is_done:
                self._subtract(decoded.frame, position)

    def _decode(self, decoded: Decoded, rival: User, rival_sends: np.ndarray) -> bool:
        """Whether `decoded` then holds what was sent, even if that was crafted with a wrong CRC."""
        burst, user, code = self._burst, self.user, self._code
        points, snrs = equalise(
            burst.rows,
            user.layout.spare_places,
            self._place(decoded.position),
            code.tones,
            user.channel,
            burst.noise,
            rival.channel,
            rival_sends,
        )
        guess = code.decode(points, snrs, decoded.position)
        decoded.frame = guess.frame or _NO_GUESS
        decoded.is_codeword = guess.is_codeword
        if wire.fcs_ok(decoded.frame):
            decoded.status = "ok"
            return True
        return guess.is_codeword


@timed(Stage.LDPC)
def decode_users(burst: Burst, profile: AdaptiveProfile, known: dict[str, Payload]) -> dict[str, list[Decoded]]:
    """Each user's frames by position, with the users in the order of their decoding. It overwrites the burst's rows.

    `known` has what a node sent, which need not be decoded.
    """
    counts = burst.frames | {sender: len(payload.frames) for sender, payload in known.items()}
    signals = {sender: _Signal(burst, sender, counts.get(sender), profile) for sender in burst.users}
    for sender in known.keys() & signals.keys():
        signals[sender].take_as_known(known[sender])
    if len(signals) == 1:
        (alone,) = signals.values()
        alone.decode_under(None)
    else:
        first, second = signals.values()
        if second.margin(first) > first.margin(second):
            first, second = second, first
            signals = dict(reversed(signals.items()))
        for _ in range(_ROUNDS):
            first.decode_under(second)
            second.decode_under(first)
    return {sender: signal.frames for sender, signal in signals.items()}


@timed(Stage.LDPC)
def decode_relay(burst: Burst, profile: AdaptiveProfile, positions: Container[int]) -> list[Decoded]:
    """Only some of the frames of a downlink burst that is not amplified."""
    signal = _Signal(burst, "relay", burst.frames.get("relay"), profile)
    signal.keep_only(positions)
    signal.decode_under(None)
    return signal.frames
