"""What a node knows of its peer, as a state machine. See "Sessions" in docs/protocol.md.

A session is a pair of nonces. Data frames carry neither: the radio keeps order, so all that follows the hello
which echoed our nonce belongs to the session.
"""

import enum
import math
import random
from collections.abc import Callable
from typing import NamedTuple

from rpnc.layers.hello import HELLO, HELLO_TYPE

_QUIET_S = 3.0  # a peer that is not heard for this long is reported
_KEEPALIVE_S = 1.0
_OVERDUE_S = 1.25  # by then a keep-alive was lost
_RETRY_SLOTS, _IDLE_RETRY_S = 6, 0.25
# Longer than a round trip, so that every datagram which the peer sent before it heard our hello has arrived.
_GREETING_SLOTS, _LEAST_GREETING_S = 100, 1.0
_MAX_PACE = 16


class State(enum.Enum):
    ALONE = enum.auto()  # nothing is heard
    GREETED = enum.auto()  # the peer has ARQ, but has not yet echoed our nonce
    CROSSED = enum.auto()  # a datagram came after that hello: it crossed ours, or else the peer has changed
    UP = enum.auto()
    ASKING = enum.auto()  # in a session, with a keep-alive overdue
    SILENT = enum.auto()  # in a session, with no answer to that
    DATAGRAMS = enum.auto()  # the peer has no ARQ
    WITHOUT_ARQ = enum.auto()  # this node has none


_IN_SESSION = (State.UP, State.ASKING, State.SILENT)
_STATUS_WORDS = {
    State.ALONE: "connecting",
    State.GREETED: "connecting",
    State.CROSSED: "connecting",
    State.UP: "up",
    State.ASKING: "up",
    State.SILENT: "silent",
    State.DATAGRAMS: "datagrams",
    State.WITHOUT_ARQ: "datagrams",
}


class _Timeout(NamedTuple):
    after_s: float  # since the peer was last heard
    leads_to: State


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
        ended: Callable[[str], None],
    ) -> None:
        self._rng, self._began, self._ended = rng, began, ended
        self._retry_s = _RETRY_SLOTS * slot_s
        greeting_s = max(_GREETING_SLOTS * slot_s, _LEAST_GREETING_S)
        self._timeouts = {
            State.GREETED: _Timeout(greeting_s, State.ALONE),
            State.CROSSED: _Timeout(greeting_s, State.DATAGRAMS),
            State.UP: _Timeout(_OVERDUE_S, State.ASKING),
            State.ASKING: _Timeout(min(_QUIET_S, peer_timeout_s), State.SILENT),
            State.SILENT: _Timeout(peer_timeout_s, State.ALONE),
            State.DATAGRAMS: _Timeout(peer_timeout_s, State.ALONE),
        }
        self._now_s = 0.0
        # The peer
        self._heard_s = self._peer_hello_s = -math.inf
        self._peer_nonce = 0
        self._peer_pace = 1
        # Our hellos
        self._nonce = self._draw_nonce()
        self._owes_hello = False
        self._sent_s = -math.inf
        self._sent_pace = 1

        self.established = False
        self._enter(State.ALONE if arq else State.WITHOUT_ARQ)

    def _draw_nonce(self) -> int:
        return self._rng.randrange(1, 1 << 32)

    def _enter(self, state: State, cause: str = "peer_restarted") -> None:
        was_established = self.established
        self.state = state
        self.established = state in _IN_SESSION
        self.status_word = _STATUS_WORDS[state]
        self._timeout = self._timeouts.get(state)
        if was_established and not self.established:
            # With a new nonce, no hello that is still on its way can revive the old session.
            self._nonce = self._draw_nonce()
            self._peer_nonce = 0
            self._peer_pace = 1
            self._owes_hello = True
            self._ended(cause)
        elif self.established and not was_established:
            self._began()

    # Events

    def on_time(self, now_s: float) -> None:
        self._now_s = now_s
        while self._timeout and now_s - self._heard_s > self._timeout.after_s:
            self._enter(self._timeout.leads_to, "peer_away")

    def on_hello(self, data: bytes) -> None:
        self._peer_hello_s = self._now_s
        if self.state is State.WITHOUT_ARQ:
            return
        _, wants_reply, pace, nonce, echo = HELLO.unpack_from(data)
        if nonce != self._peer_nonce or echo != self._nonce:
            self._enter(State.GREETED)
        if echo == self._nonce:
            self._enter(State.UP)
        self._heard_s = self._now_s
        self._peer_nonce = nonce
        self._peer_pace = min(max(pace, 1), _MAX_PACE)
        if wants_reply or not self.established:
            self._owes_hello = True

    def on_session_frame(self) -> None:
        """A frame with flag A came, during a session."""
        self._heard_s = self._now_s
        if self.state is not State.UP:
            self._enter(State.UP)

    def on_datagram(self) -> None:
        """Two nodes with ARQ could answer each other's datagrams for ever. So after a hello, none is answered."""
        if self.state in (State.GREETED, State.CROSSED):
            self._enter(State.CROSSED)
        elif self.state is not State.WITHOUT_ARQ:
            self._heard_s = self._now_s
            self._enter(State.DATAGRAMS)

    def on_failure(self, cause: str) -> None:
        """The session's ARQ cannot go on."""
        self._enter(State.ALONE, cause)

    # What follows from the state

    @property
    def peer_pace(self) -> int:
        return self._peer_pace if self._now_s - self._peer_hello_s < _QUIET_S else 1

    @property
    def arq_mismatch(self) -> bool:
        if self.state is State.WITHOUT_ARQ:
            return self._now_s - self._peer_hello_s < _QUIET_S
        return self.state is State.DATAGRAMS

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
        if self.state in (State.GREETED, State.CROSSED, State.ASKING):
            return self._retry_s
        return max(_IDLE_RETRY_S, self._retry_s)
