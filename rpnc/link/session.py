"""Sessions, so that either node can restart. See "Sessions" in docs/protocol.md."""

import math
import random

from rpnc.layers.hello import HELLO, HELLO_TYPE

_KEEPALIVE_S = 1.0
_RETRY_SLOTS, _IDLE_RETRY_S = 6, 0.25


class Handshake:
    """A session is a pair of nonces. Data frames carry neither: the radio keeps order, so all that follows
    the hello which echoed our nonce belongs to the session.
    """

    def __init__(self, slot_s: float, rng: random.Random) -> None:
        self._slot_s, self._rng = slot_s, rng
        self._sent_s = -math.inf
        self._sent_pace = 1
        self.renew()

    def renew(self) -> None:
        self.established = False
        self.peer_pace = 1
        self._nonce, self._peer = self._rng.randrange(1, 1 << 32), 0
        self._owed = False

    def receive(self, data: bytes) -> bool:
        """Take a hello. Gives whether it ended a session."""
        _, wants_reply, pace, nonce, echo = HELLO.unpack_from(data)
        ended = self.established and (nonce != self._peer or echo != self._nonce)
        if ended:
            self.renew()
        self._peer, self.peer_pace = nonce, min(max(pace, 1), 16)
        self.established = echo == self._nonce
        self._owed |= bool(wants_reply) or not self.established
        return ended

    def hello(self, now_s: float, pace: int, idle: bool) -> bytes | None:
        """A hello, if one is due. Keep-alives take only slots that are `idle`."""
        if self.established:
            # A slow host repeats its wish even when busy: the first may have been lost.
            interval_s = _KEEPALIVE_S if idle or pace > 1 else math.inf
        else:
            interval_s = _RETRY_SLOTS * self._slot_s if self._peer else _IDLE_RETRY_S
        if not (self._owed or pace != self._sent_pace or now_s - self._sent_s >= interval_s):
            return None
        self._owed, self._sent_s, self._sent_pace = False, now_s, pace
        return HELLO.pack(HELLO_TYPE, not self.established, pace, self._nonce, self._peer)
