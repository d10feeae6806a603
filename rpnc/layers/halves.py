"""The frames of a capture that an XOR frame may have been made of.

A slot ID comes round every 255 frames, and `check` passes one wrong half in 65536. At a thousand XORs a second, trying
every frame that once had the ID would invent a frame a minute. So a half must be of the ID's present lap.
"""

from collections import defaultdict, deque
from typing import NamedTuple

from rpnc import wire
from rpnc.layers.moments import HALF_ID_LAP, IdRate, Moment, id_step, most_frames, slots_between
from rpnc.layers.numbers import is_wide
from rpnc.layers.packed import split_chunks

# In `adaptive`, the relay may use a frame after its slot ID has come round twice more, or a late repeat has come.
_FRAMES_AN_ID = 4
_FRESH_IDS = 200  # under a lap, and over the longest that the relay of a named fixed profile keeps a frame
# So few frames with no slot numbers may have been made by hand, and then their times mean nothing.
_HANDMADE_FRAMES = 16
_SKEW_S = 2.0  # by which a capture from several stations may be out of order


class _Odometer:
    """How far a sequence of slot IDs has come."""

    def __init__(self) -> None:
        self.ids = 0
        self._highest_id: int | None = None

    def observe(self, slot_id: int) -> None:
        step = 0 if self._highest_id is None else id_step(self._highest_id, slot_id)
        if step <= HALF_ID_LAP:
            self.ids += step
            self._highest_id = slot_id


class _Kept(NamedTuple):
    """A frame, with the readings of its sender's odometers when it was heard."""

    frame: bytes
    plain_ids: int
    coded_ids: int


class _Sender:
    def __init__(self, role: str) -> None:
        self._id_byte = wire.ID_BYTE[role]
        self._kept: dict[int, deque[_Kept]] = defaultdict(lambda: deque(maxlen=_FRAMES_AN_ID))  # newest first
        self._plain = _Odometer()
        self._coded = _Odometer()  # the relay lags, so the IDs in XORs are counted apart
        self._rate = IdRate()
        self._is_adaptive = False
        self._heard: Moment | None = None

    def keep(self, frame: bytes, now: Moment) -> None:
        slot_id = frame[self._id_byte]
        self._count_silence(now)
        self._is_adaptive |= is_wide(frame)
        same_id = self._kept[slot_id]
        if copied := next((kept for kept in same_id if kept.frame == frame), None):
            same_id.remove(copied)
        else:
            self._plain.observe(slot_id)
            self._rate.observe(slot_id, now)
        same_id.appendleft(_Kept(frame, self._plain.ids, self._coded.ids))

    def candidates(self, coded: bytes, now: Moment) -> tuple[list[bytes], list[bytes]]:
        """The frames with an XOR's slot ID: those of this lap, and the older ones."""
        slot_id = coded[self._id_byte]
        self._count_silence(now)
        self._coded.observe(slot_id)
        fresh: list[bytes] = []
        older: list[bytes] = []
        for place, kept in enumerate(self._kept.get(slot_id, ())):
            age_ids = max(self._plain.ids - kept.plain_ids, self._coded.ids - kept.coded_ids)
            is_displaced = place > 0 and not self._is_adaptive  # there, the newest may be a hop's late repeat
            (older if age_ids >= _FRESH_IDS or is_displaced else fresh).append(kept.frame)
        return fresh, older

    def _count_silence(self, now: Moment) -> None:
        """Where the IDs can have gone over half way round unseen, the odometers count as far as they can have gone."""
        then = self._heard or now
        if 0 < then.time_s - now.time_s < _SKEW_S:
            return
        self._heard = now
        if slots_between(then, now) is None and len(self._kept) <= _HANDMADE_FRAMES:
            return
        unseen_ids = most_frames(then, now) if self._is_adaptive else self._rate.most_frames(then, now)
        if unseen_ids > HALF_ID_LAP:
            self._plain.ids += int(min(unseen_ids, wire.SLOT_IDS))


def _is_well_formed(frame: bytes) -> bool:
    header = wire.parse_header(frame)
    if header.len > wire.DATA_BYTES or any(frame[wire.HEADER.size + header.len : wire.FCS_AT]):
        return False
    return not (header.packed and header.len) or split_chunks(wire.data_of(frame, header)) is not None


def _other_halves(coded: bytes, candidates: list[bytes]) -> list[bytes]:
    return [other for half in candidates if (other := wire.subtract(coded, half))]


class Resolution(NamedTuple):
    halves: tuple[bytes, ...] = ()  # A's and B's, if both were seen
    recovered: bytes | None = None  # the one that was not seen


class Halves:
    def __init__(self) -> None:
        self._senders = {role: _Sender(role) for role in wire.ID_BYTE}
        self._lagging_xor: bytes | None = None  # the last XOR, if an older half fitted it

    def keep(self, frame: bytes, now: Moment) -> None:
        self._senders[wire.kind(frame)].keep(frame, now)

    def resolve(self, coded: bytes, now: Moment) -> Resolution:
        """An older half counts only if one also fitted the XOR before, which shows that the relay has a backlog."""
        (fresh_a, older_a), (fresh_b, older_b) = (sender.candidates(coded, now) for sender in self._senders.values())
        relay_lags = self._lagging_xor not in (None, coded)
        for of_a in fresh_a + older_a:
            if (of_b := wire.xor(coded, of_a)) in fresh_b + older_b:
                self._lagging_xor = coded if of_a in older_a or of_b in older_b else None
                return Resolution(halves=(of_a, of_b))

        others = _other_halves(coded, fresh_a + fresh_b)
        by_older = [] if others else list(filter(_is_well_formed, _other_halves(coded, older_a + older_b)))
        self._lagging_xor = coded if by_older else None
        if relay_lags:
            others += by_older
        return Resolution(recovered=others[0] if len(others) == 1 else None)
