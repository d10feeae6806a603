"""What the two nodes said, as one interface of a capture heard it. `rpnc/wireshark/rpnc.lua` has the same rules."""

from collections import OrderedDict
from typing import Generic, NamedTuple, TypeVar

from rpnc import wire
from rpnc.layers.hello import HELLO, is_hello
from rpnc.layers.moments import IdRate, Moment, most_frames, seconds_between
from rpnc.layers.numbers import WIDE_MODULUS, is_wide, read_wide
from rpnc.layers.sections import HANDSHAKE_SLOTS, RANGING_SLOTS, Arrival, Joined, Sections
from rpnc.radio_header import LINKS

_UP, _DOWN = LINKS.index("up"), LINKS.index("down")
# A frame comes again with the same bytes on the other link, or in a hop's repair: at most 90 slots and 2880 frames on.
_COPY_LIFE_S = 10.0
_REMEMBERED_FRAMES = 3000
_REMEMBERED_NONCES = 8
_NO_NONCE = 0
_HANDSHAKE_S = 1.0  # for so long after a new nonce, the last session's frames may still be on their way

Key = TypeVar("Key")
Value = TypeVar("Value")


class Recent(OrderedDict[Key, Value], Generic[Key, Value]):
    """It forgets the oldest of its entries once it has too many."""

    def __init__(self, most_entries: int = _REMEMBERED_FRAMES) -> None:
        super().__init__()
        self._most_entries = most_entries

    def __setitem__(self, key: Key, value: Value) -> None:
        super().__setitem__(key, value)
        self.move_to_end(key)
        if len(self) > self._most_entries:
            self.popitem(last=False)


class Findings(NamedTuple):
    """Of one data frame."""

    seq: int
    data: bytes
    is_retransmission: bool  # the node has sent this data under this number before
    is_duplicate: bool  # its receiver delivers nothing from it that an earlier frame of the capture does not hold
    ending: Joined | None = None
    beginning: Joined | None = None


class _Original(NamedTuple):
    moment: Moment
    is_retransmission: bool


class _Node:
    def __init__(self) -> None:
        self.id_rate = IdRate()
        # Only `adaptive` has wide frames, and only it may raise its rate. Datagrams do not show the profile.
        self.narrow = Sections(wire.SEQ_MODULUS, self.id_rate.most_frames, HANDSHAKE_SLOTS)
        self.wide = Sections(WIDE_MODULUS, most_frames, HANDSHAKE_SLOTS)
        self.datagrams = Sections(wire.SEQ_MODULUS, most_frames, RANGING_SLOTS)
        self._nonces: Recent[int, Moment] = Recent(_REMEMBERED_NONCES)  # each with when it was first heard

    def take_nonce(self, nonce: int, is_handshake: bool, now: Moment) -> None:
        """A node draws a new nonce whenever its numbers start again. Its peer's echo of none says that it will."""
        has_changed = bool(self._nonces) and nonce not in self._nonces and nonce != _NO_NONCE
        self._nonces.setdefault(nonce, now)
        if has_changed:
            for sections in (self.narrow, self.wide, self.datagrams):
                sections.take_new_session(is_handshake, now)

    def take_hello(self, nonce: int, wants_reply: bool, now: Moment) -> None:
        """A first nonce may be a new one. And the relay may forward old frames until it forwards the hello."""
        self.take_nonce(nonce, wants_reply, now)
        if wants_reply and seconds_between(self._nonces[nonce], now) < _HANDSHAKE_S:
            self.narrow.interrupt()
            self.wide.interrupt()


class Conversation:
    def __init__(self) -> None:
        self._nodes = {role: _Node() for role in wire.PEERS}
        self._originals: Recent[bytes, _Original] = Recent()

    def read(self, frame: bytes, now: Moment) -> Findings | None:
        """`frame` is A's or B's, with a good FCS. Gives nothing unless it carries data."""
        role = wire.kind(frame)
        node, peer = self._nodes[role], self._nodes[wire.PEERS[role]]
        header = wire.parse_header(frame)
        if header.len > wire.DATA_BYTES:
            return None
        numbers = read_wide(header) if is_wide(frame) else header
        data = wire.data_of(frame, header)
        arrival = Arrival(numbers.seq, numbers.ack, frame[wire.ID_BYTE[role]], now, data, bool(header.packed))
        has_data, has_ack = header.flags & wire.FLAG_S, header.flags & wire.FLAG_A
        own, peers = (node.wide, peer.wide) if is_wide(frame) else (node.narrow, peer.narrow)
        sections = own if has_ack else node.datagrams

        if has_data and (original := self._original_of(frame, arrival, sections)):
            return Findings(arrival.seq, data, original.is_retransmission, is_duplicate=True)
        if has_ack and (has_data or not header.packed):  # a datagram's ACK is no part of a session
            peers.take_ack(arrival)
        if not header.flags and is_hello(data):
            _type, wants_reply, _pace, nonce, echo = HELLO.unpack_from(data)
            node.take_hello(nonce, wants_reply, now)
            peer.take_nonce(echo, wants_reply, now)
        if not has_data:
            return None

        node.id_rate.observe(arrival.slot_id, now)
        is_repeat, ending, beginning = sections.read(arrival)
        self._originals[frame] = _Original(now, is_repeat)
        # A receiver delivers every datagram, also one that is just like the last.
        return Findings(arrival.seq, data, is_repeat, is_repeat and bool(has_ack), ending, beginning)

    def _original_of(self, frame: bytes, arrival: Arrival, sections: Sections) -> _Original | None:
        """If the frame is one more sighting of the same transmission. Unchanging data can bring equal bytes anew."""
        original = self._originals.get(frame)
        if original is None or seconds_between(original.moment, arrival.moment) > _COPY_LIFE_S:
            return None
        is_forwarded = original.moment.link == _UP and arrival.moment.link == _DOWN
        return original if is_forwarded or not sections.is_next(arrival) else None
