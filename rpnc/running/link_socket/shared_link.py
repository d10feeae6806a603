"""The node behind link sockets, shared by every socket with the same role and settings."""

import atexit
import logging
import multiprocessing.util
import os
import threading
import time
from dataclasses import replace

from rpnc.errors import InputError
from rpnc.link.patient_queue import PatientQueue
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS
from rpnc.radio.sockets.inbox import Inbox
from rpnc.running.link_socket.identity import Identity
from rpnc.running.link_socket.readers import Readers, Received
from rpnc.running.node import Functions, RunningNode
from rpnc.running.outputs import Outputs
from rpnc.settings import Settings

log = logging.getLogger("rpnc.link")
_POLL_S = 0.005
# Opening waits so long for the relay, and then for the peer.
_RELAY_WAIT_S = 3.0
_PEER_WAIT_SLOTS = 50
# Closing waits so long for the next frame to be confirmed, and then for our own last ACKs to leave.
_DRAIN_WAIT_S = 5.0
_LINGER_SLOTS = 3 * MAX_AHEAD_SLOTS
_ROUND_TRIP_LATENCIES = 4  # a frame and its ACK are each sent by a node and by the relay


def _key_of(role: str, settings: Settings) -> tuple[str, Settings]:
    """Sockets may share a node if this is the same. Whether their profiles allow it depends on the relay's."""
    return role, replace(settings, radio=replace(settings.radio, profile=None))


class SharedLink:
    """Sockets `join` and `leave` it. The first one starts the node, and the last one stops it."""

    # Of the whole process
    _open: tuple["SharedLink", ...] = ()
    _lock = threading.RLock()

    def __init__(self, role: str, settings: Settings, functions: Functions, first: Inbox[Received]) -> None:
        self._key = _key_of(role, settings)
        self._functions = functions
        self.identity = Identity(role, settings.link.ip)
        self.queue = PatientQueue(settings.radio.modem.grid.max_frames)
        self.node = RunningNode(role, settings, Outputs(), 0.0, functions, self.queue)
        self.node.on_new_profile.append(lambda profile: self.queue.resize(profile.grid.max_frames))
        self._readers = Readers(self.node.endpoint, self.queue, self.identity)
        self._readers.inboxes = (first,)
        self.node.start_on(lambda: self._readers, drops_stage="socket")
        self.iface = self._readers.name = f"rpnc-link:{self.node.name}"
        # This one runs before the node's own. A child of multiprocessing exits without running either.
        atexit.register(self._drain)
        self._drain_at_exit = multiprocessing.util.Finalize(None, self._drain, exitpriority=0)

    @classmethod
    def running(cls) -> list["SharedLink"]:
        return [link for link in cls._open if link.node.is_running]

    @classmethod
    def join(cls, role: str, settings: Settings, functions: Functions, inbox: Inbox[Received]) -> "SharedLink":
        with cls._lock:
            for link in cls.running():
                if link._key != _key_of(role, settings) or not link.node.group.share(settings.radio.profile):
                    continue
                if any(functions.values()) and functions != link._functions:
                    raise InputError(f"{link.iface} is open already, with other functions; close its sockets first")
                link.add(inbox)
                return link
            link = SharedLink(role, settings, functions, inbox)
            cls._open += (link,)
        return link

    @property
    def _slot_s(self) -> float:
        return self.node.group.profile.grid.slot_s

    def add(self, inbox: Inbox[Received]) -> None:
        with self._lock:
            self._readers.inboxes += (inbox,)
        if self._readers.end_reason:
            inbox.end(self._readers.end_reason)

    def await_peer(self) -> None:
        """So that the first request need not time out. Without a relay or a peer, the node goes on looking."""
        deadline_s = time.monotonic() + _RELAY_WAIT_S
        while self.node.is_running and self.node.endpoint.state == "connecting" and time.monotonic() < deadline_s:
            if self.node.group.is_loading:
                deadline_s = time.monotonic() + _RELAY_WAIT_S
            elif self.node.station.status()["state"] == "sync":
                deadline_s = min(deadline_s, time.monotonic() + _PEER_WAIT_SLOTS * self._slot_s)
            time.sleep(_POLL_S)

    def leave(self, inbox: Inbox[Received]) -> None:
        if self.node.is_inherited:
            return
        inbox.end()
        with self._lock:
            self._readers.inboxes = tuple(other for other in self._readers.inboxes if other is not inbox)
            if self._readers.inboxes:
                return
        self._drain()
        with self._lock:
            if self._readers.inboxes:  # one has joined meanwhile
                return
            atexit.unregister(self._drain)
            self._drain_at_exit.cancel()
            SharedLink._open = tuple(other for other in self._open if other is not self)
            self.node.close()

    def _drain(self) -> None:
        """Wait for as long as the peer keeps confirming frames."""
        endpoint = self.node.endpoint
        linger_s = (_LINGER_SLOTS + _ROUND_TRIP_LATENCIES * self.node.station.latency_slots) * self._slot_s
        held_frames, moved_s = endpoint.held_frames, time.monotonic()
        while self.node.is_running and not self.node.is_on_own_thread:
            if endpoint.held_frames != held_frames:
                held_frames, moved_s = endpoint.held_frames, time.monotonic()
            if time.monotonic() - moved_s > (_DRAIN_WAIT_S if held_frames else linger_s):
                break
            time.sleep(_POLL_S)
        if held_frames and not self.node.is_inherited:
            log.warning("closed with %d frames that the peer has not confirmed", held_frames)

    @classmethod
    def _start_afresh(cls) -> None:
        """In the child of a fork, no link is open."""
        cls._open = ()
        cls._lock = threading.RLock()


os.register_at_fork(after_in_child=SharedLink._start_afresh)
