"""What a node knows of its peer, as a state machine. See "Sessions" in docs/protocol.md.

A node that restarts forgets its sequence numbers, and its peer must not go on with the old ones. So each node draws
a random nonce, and a session is a pair of them. A hello tells our nonce and echoes the peer's. Seeing ours echoed
proves that the peer has heard us since we drew it, and begins the session. A hello with another nonce ends it.

Data frames carry no nonce: the radio keeps order, so all that follows that echo belongs to the session.
"""

import enum
import math
import random
from collections.abc import Callable
from typing import NamedTuple

from rpnc.layers.hello import HELLO, HELLO_TYPE

_KEEPALIVE_S = 1.0  # between the hellos of an idle session
_OVERDUE_S = 1.25  # by then a keep-alive was lost
_QUIET_S = 3.0  # a peer that is not heard for this long is reported, and its last hello no longer counts
_RETRY_SLOTS = 6  # between hellos, while an answer is expected
_IDLE_RETRY_S = 0.25  # and while none is
# The longer of these outlasts a round trip, so every datagram that the peer sent before it heard our hello has arrived.
_GREETING_SLOTS = 100
_LEAST_GREETING_S = 1.0
# A datagram in a session may be crafted, or the peer may have restarted without ARQ. A peer that still has the session
# answers one of our hellos within the longer of these.
_DOUBT_SLOTS = 60
_LEAST_DOUBT_S = 0.6
_MAX_PACE = 16  # so that no hello can all but stop us
_NO_NONCE = 0
_NONCE_LIMIT = 1 << 32


class State(enum.Enum):
    ALONE = enum.auto()  # nothing is heard
    GREETED = enum.auto()  # the peer has ARQ, but has not yet echoed our nonce
    CROSSED = enum.auto()  # a datagram came after that hello: it crossed ours, or else the peer has changed
    UP = enum.auto()
    ASKING = enum.auto()  # in a session, with a keep-alive overdue
    SILENT = enum.auto()  # in a session, with no answer to that
    DOUBTING = enum.auto()  # in a session, with a datagram heard since the keep-alive was overdue
    DATAGRAMS = enum.auto()  # the peer has no ARQ
    WITHOUT_ARQ = enum.auto()  # this node has none


class Status(enum.Enum):
    """What the state means for traffic. The values are what `rpnc status` shows."""

    CONNECTING = "connecting"  # data waits
    UP = "up"
    SILENT = "silent"
    DATAGRAMS = "datagrams"


class Ending(enum.Enum):
    """Why a session ended. The values are the causes under which its lost frames are counted."""

    PEER_RESTARTED = "peer_restarted"
    PEER_AWAY = "peer_away"
    OUT_OF_STEP = "out_of_step"
    STALLED = "stalled"
    PROFILE_CHANGED = "profile_changed"


_IN_SESSION = (State.UP, State.ASKING, State.SILENT, State.DOUBTING)
_STATUSES = {
    State.ALONE: Status.CONNECTING,
    State.GREETED: Status.CONNECTING,
    State.CROSSED: Status.CONNECTING,
    State.UP: Status.UP,
    State.ASKING: Status.UP,
    State.SILENT: Status.SILENT,
    State.DOUBTING: Status.UP,
    State.DATAGRAMS: Status.DATAGRAMS,
    State.WITHOUT_ARQ: Status.DATAGRAMS,
}


class _Timeout(NamedTuple):
    after_s: float  # since the peer was last heard
    leads_to: State
    cause: Ending = Ending.PEER_AWAY  # if that ends a session


class Session:
    """Each `on_` method is one event, and only `_enter` changes the state.

    `began` is called when a session begins, and `ended` with the cause when it ends.
    """

    def __init__(
        self,
        *,
        arq: bool,
        slot_s: float,
        peer_timeout_s: float,
        rng: random.Random,
        began: Callable[[], None],
        ended: Callable[[Ending], None],
    ) -> None:
        self._rng = rng
        self._began = began
        self._ended = ended
        self._retry_s = _RETRY_SLOTS * slot_s
        greeting_s = max(_GREETING_SLOTS * slot_s, _LEAST_GREETING_S)
        doubt_s = max(_DOUBT_SLOTS * slot_s, _LEAST_DOUBT_S)
        self._timeouts = {
            State.GREETED: _Timeout(greeting_s, State.ALONE),
            State.CROSSED: _Timeout(greeting_s, State.DATAGRAMS),
            State.UP: _Timeout(_OVERDUE_S, State.ASKING),
            State.ASKING: _Timeout(min(_QUIET_S, peer_timeout_s), State.SILENT),
            State.SILENT: _Timeout(peer_timeout_s, State.ALONE),
            State.DOUBTING: _Timeout(doubt_s, State.DATAGRAMS, Ending.PEER_RESTARTED),
            State.DATAGRAMS: _Timeout(peer_timeout_s, State.ALONE),
        }
        self._now_s = 0.0
        # The peer
        self._heard_s = -math.inf  # the timeouts run from here
        self._peer_hello_s = -math.inf
        self._peer_nonce = _NO_NONCE
        self._peer_pace = 1
        self._peer_asked_s = -math.inf  # when a hello last wanted a reply
        # Our hellos
        self._nonce = self._draw_nonce()
        self._owes_hello = False
        self._sent_s = -math.inf
        self._sent_pace = 1

        self.established = False
        self._enter(State.ALONE if arq else State.WITHOUT_ARQ)

    def _draw_nonce(self) -> int:
        return self._rng.randrange(_NO_NONCE + 1, _NONCE_LIMIT)

    def _enter(self, state: State, cause: Ending = Ending.PEER_RESTARTED) -> None:
        """`cause` matters only if this ends a session."""
        was_established = self.established
        self.state = state
        self.established = state in _IN_SESSION
        self.status = _STATUSES[state]
        self._timeout = self._timeouts.get(state)
        if was_established and not self.established:
            self._start_afresh()
            self._ended(cause)
        elif self.established and not was_established:
            self._began()

    def _start_afresh(self) -> None:
        """A hello that is still on its way could revive the old session. With a new nonce, its echo is wrong."""
        self._nonce = self._draw_nonce()
        self._peer_nonce = _NO_NONCE
        self._peer_pace = 1
        self._owes_hello = True

    # Events

    def on_time(self, now_s: float) -> None:
        """After a long pause, this may pass through several states."""
        self._now_s = now_s
        while self._timeout and now_s - self._heard_s > self._timeout.after_s:
            self._enter(self._timeout.leads_to, self._timeout.cause)

    def on_hello(self, data: bytes) -> None:
        self._peer_hello_s = self._now_s
        if self.state is State.WITHOUT_ARQ:
            return
        _type, wants_reply, pace, nonce, echo = HELLO.unpack_from(data)
        if self.established and nonce == self._peer_nonce and echo != self._nonce:
            # A peer that leaves a session draws a new nonce. So this hello is from before the peer had heard ours.
            self._owes_hello = True
            return
        if nonce != self._peer_nonce or echo != self._nonce:
            self._enter(State.GREETED)
        # If that ended a session, our nonce is new, and this hello cannot also begin the next.
        if echo == self._nonce:
            self._enter(State.UP)
        self._heard_s = self._now_s
        self._peer_nonce = nonce
        self._peer_pace = min(max(pace, 1), _MAX_PACE)
        if wants_reply:
            self._peer_asked_s = self._now_s
        if wants_reply or not self.established:
            self._owes_hello = True

    def on_session_frame(self) -> None:
        """A frame with flag A came, during a session."""
        self._heard_s = self._now_s
        if self.state is not State.UP:
            self._enter(State.UP)

    def on_datagram(self) -> None:
        """A datagram means that the peer has no ARQ, so we send datagrams too.

        But two nodes with ARQ could then keep each other at it for ever. A hello shows that the peer has ARQ, so just
        after one we hold back. Only if no further hello comes does CROSSED time out into DATAGRAMS.

        While a session's peer is still heard, a datagram is one that somebody crafted, and changes nothing. If the peer
        is overdue, only its answer to our hellos can tell. Without one, DOUBTING times out into DATAGRAMS.
        """
        if self.state in (State.GREETED, State.CROSSED):
            self._enter(State.CROSSED)
        elif self.state in (State.ASKING, State.SILENT):
            self._heard_s = self._now_s
            self._enter(State.DOUBTING)
        elif self.state in (State.ALONE, State.DATAGRAMS):
            self._heard_s = self._now_s
            self._enter(State.DATAGRAMS)

    def on_failure(self, cause: Ending) -> None:
        """The session's ARQ cannot go on."""
        self._enter(State.ALONE, cause)

    # What follows from the state

    @property
    def peer_pace(self) -> int:
        """The peer's wish that we use only one slot in so many. It lapses unless it is repeated."""
        return self._peer_pace if self._has_recent_hello() else 1

    @property
    def hears_peer(self) -> bool:
        return self.state is State.UP

    @property
    def peer_is_asking(self) -> bool:
        """Whether the peer wants replies to its hellos, as it does while it hears nothing of us."""
        return self._now_s - self._peer_asked_s < _OVERDUE_S

    @property
    def arq_mismatch(self) -> bool:
        """Whether only one of the two nodes has ARQ."""
        if self.state is State.WITHOUT_ARQ:
            return self._has_recent_hello()
        return self.state is State.DATAGRAMS

    def _has_recent_hello(self) -> bool:
        return self._now_s - self._peer_hello_s < _QUIET_S

    def hello(self, pace: int, idle: bool) -> bytes | None:
        """A hello, if one is due. Keep-alives take only slots that are `idle`."""
        if self.state is State.WITHOUT_ARQ:
            return None
        has_news = self._owes_hello or pace != self._sent_pace
        if not has_news and self._now_s - self._sent_s < self._hello_interval_s(pace, idle):
            return None
        self._owes_hello = False
        self._sent_s = self._now_s
        self._sent_pace = pace
        wants_reply = self.state is not State.UP
        return HELLO.pack(HELLO_TYPE, wants_reply, pace, self._nonce, self._peer_nonce)

    def _hello_interval_s(self, pace: int, idle: bool) -> float:
        if self.state is State.UP:
            # A slow host repeats its wish even when busy: the first may have been lost.
            return _KEEPALIVE_S if idle or pace > 1 else math.inf
        if self.state in (State.GREETED, State.CROSSED, State.ASKING, State.DOUBTING):
            return self._retry_s
        return max(_IDLE_RETRY_S, self._retry_s)
