"""A radio whose samples come from a ZeroMQ peer and go to one, such as a flowgraph. See docs/gnuradio.md.

Time is the count of samples. The peer cannot give us a sample until the other stations have sent theirs, and they wait
likewise for us. So each station transmits a fixed lead ahead of what it has read, and no further. Those leads are the
samples that circle between a node and the relay. They keep the loop going, and make a slow host slow all of it down.

A restart loses an unknown number of them, which shifts a node's transmit count against its receive count. `realign`
finds the shift. There is no thread: `recv` also answers the peer's requests.
"""

import math
import time
from typing import Any

import numpy as np

from rpnc.device_kinds.zmq import parse_addresses
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device, DeviceRequest
from rpnc.radio.devices.zmq_bursts import BurstStream
from rpnc.radio.devices.zmq_replier import Replier
from rpnc.radio.devices.zmq_sockets import Requester, load_zmq

# More would add to the round trip, and less would leave the flowgraph idle. `realign` needs it to be the relay's too.
_LEAD_SLOTS = 0.5
# The peer still answers the last request of a run that has died. That must not swallow the next run's whole lead.
_REQUEST_SLOTS = _LEAD_SLOTS / 2
_CATCH_UP_S = 0.1  # after a delay, so much may pass faster than real time

# A GNU Radio source that gets nothing for its timeout, 100 ms by default, then sleeps for 250 ms. Once the relay's
# source and a node's sleep in turns, each keeps the other waiting that long, and the loop crawls for good. So a station
# holds a few samples back, and keeps its source awake with them, one by one, until the others have woken.
_TRICKLE_S = 0.04
_HELD_SAMPLES = 16  # they outlast two such sleeps

# Silence is counted in reads that timed out, so that it does not grow while this process is frozen.
_DRAINED_READS = 3  # nothing more is on its way. If that is wrong, the node stays unheard, and asks to realign again.
_UNANSWERED_READS = 10  # the user is told
_STARVED_READS = 50  # the loop may have lost all its samples, so some are added
_FEED_SAMPLES = 4999  # a prime, so that feeds do not add up to whole slots, which ranging would overlook
# A loop holds fewer samples than this. If we receive so many more than we send, the peer does not wait for ours.
_OPEN_LOOP_SAMPLES = 2_000_000
_OPEN_LOOP_SLOTS = 4  # if that is more
_OPEN_LOOP_S = 5.0  # nor does one that still gives samples so long after our last


class ZmqDevice(Device):
    _closed = True  # until there is something to close

    def __init__(self, request: DeviceRequest) -> None:
        super().__init__(request.tuning)
        self._zmq = load_zmq()
        self._addresses = parse_addresses(request.argument)
        slot_samples = request.radio.modem.grid.slot_samples
        self.change_slot(slot_samples)
        self._silent_reads = 0  # in a row
        self._begin_counting()
        self._replier: Replier | None = None
        self._context = self._zmq.Context()
        try:
            if self.tuning.tx_hz and self._addresses.tx:
                self._replier = Replier(self._context, self._addresses.tx)
            self._requester = Requester(self._context, self._addresses.rx, round(_REQUEST_SLOTS * slot_samples))
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._closed = False

    def change_slot(self, slot_samples: int) -> None:
        self._lead_samples = round(_LEAD_SLOTS * slot_samples) if self.tuning.tx_hz else 0
        self._open_loop_samples = max(_OPEN_LOOP_SAMPLES, _OPEN_LOOP_SLOTS * slot_samples)

    def _begin_counting(self) -> None:
        # Receiving
        self._unread = np.empty(0, np.complex64)
        self._unread_time = 0  # of its first sample
        self._due_s = 0.0  # when real time will have caught up with it
        # Sending
        self._outgoing = BurstStream(self.report)
        self._replied_s = 0.0
        self._realigning = False
        self._realigning_s = 0.0  # for how long it has, without the time in which this process was frozen
        self._peer_runs_free = False

    # Receiving

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        if self._closed:
            raise EOFError("the zmq device is closed")
        began_s = time.monotonic()
        has_samples = self._wait_for_samples()
        if self._realigning:
            self._realigning_s += min(time.monotonic() - began_s, RECV_TIMEOUT_S)
        if not has_samples:
            return self._unread_time, 0
        first = self._unread_time
        if first == 0:
            self.epoch_ns = time.time_ns()
        count = min(out.size, self._unread.size)
        out[:count] = self._unread[:count]
        self._unread = self._unread[count:]
        self._unread_time += count
        self._note_flow(count)
        return first, count

    def _wait_for_samples(self) -> bool:
        """Meanwhile the peer's requests are answered. Gives whether there are samples to read."""
        deadline_s = time.monotonic() + RECV_TIMEOUT_S
        while True:
            self._answer_requests()
            now_s = time.monotonic()
            if self._unread.size and now_s >= self._due_s:
                return True
            if now_s >= deadline_s:
                break
            wait_s = min(deadline_s - now_s, _TRICKLE_S / 2)
            if self._unread.size:
                self._poll([], min(self._due_s - now_s, wait_s))
            elif not self._fetch(wait_s):
                self._restart()
                break
        if not self._unread.size:
            self._note_silence()
        return False

    def _fetch(self, timeout_s: float) -> bool:
        """False if the peer has gone."""
        self._requester.ask()
        samples = self._requester.take(self._poll(self._requester.sockets, timeout_s))
        if samples is None:
            return False
        self._unread = samples
        return True

    def _poll(self, sockets: list[Any], timeout_s: float) -> list[Any]:
        """Those that can be read. A request from the peer ends the wait too."""
        if self._replier:
            sockets = [*sockets, self._replier.socket]
        waits = [(socket, self._zmq.POLLIN) for socket in sockets]
        return [socket for socket, _ in self._zmq.zmq_poll(waits, math.ceil(timeout_s * 1000))]

    def _restart(self) -> None:
        """The next peer counts from 0 both ways."""
        if self._unread_time:
            self.report("restart")
        self._begin_counting()
        time.sleep(RECV_TIMEOUT_S)  # meanwhile its other connection ends too, and so takes none of the new samples

    def _note_flow(self, count: int) -> None:
        self._silent_reads = 0
        self.problem = None
        if not self._replier:
            return
        # Left alone, the loop would take all the CPU that there is, and the link's timers would run fast.
        self._due_s = max(self._due_s, time.monotonic() - _CATCH_UP_S) + count / self.tuning.rate_hz
        is_far_ahead = self._unread_time - self._outgoing.time > self._open_loop_samples
        if self._realigning and (is_far_ahead or self._realigning_s > _OPEN_LOOP_S):
            self._end_realigning(peer_runs_free=self._replier.is_asked)
        if is_far_ahead and not self._replier.is_asked:
            self.problem = f"nothing takes the samples from tx={self._addresses.tx}; connect a REQ source to it"
        elif self._peer_runs_free:
            self.problem = (
                f"rx={self._addresses.rx} runs free of tx, as a real radio behind GNU Radio does, so bursts cannot be "
                "timed and it can only listen; use role monitor, or a uhd or soapy device"
            )

    def _note_silence(self) -> None:
        self._silent_reads += 1
        if self._silent_reads >= _UNANSWERED_READS and self._requester.is_refused:
            self.problem = (
                f"the peer at rx={self._addresses.rx} refuses a REQ socket; "
                "give the flowgraph a REP sink there, not a PUB or PUSH sink"
            )
        elif self._silent_reads >= _UNANSWERED_READS:
            self.problem = (
                f"no samples come from rx={self._addresses.rx}; "
                "start the flowgraph with a REP sink there, and every station that it waits for"
            )
        if self._realigning and self._silent_reads >= _DRAINED_READS:
            self._outgoing.jump_to(self._unread_time - self._lead_samples)
            self._end_realigning(peer_runs_free=False)
        elif self._silent_reads % _STARVED_READS == 0 and self._may_feed():
            self._outgoing.jump_to(self._outgoing.time - _FEED_SAMPLES)

    def _may_feed(self) -> bool:
        """A feed from the relay would move the slots, which costs both nodes their lock. So it is left to them."""
        has_run = self._unread_time > 0
        all_is_taken = self._outgoing.time == self.now()
        return has_run and all_is_taken and self.tuning.name != "relay"

    # Sending

    def _answer_requests(self) -> None:
        replier = self._replier
        if not replier:
            return
        replier.read_requests()
        while replier.is_asked and (ready_samples := self._ready_samples()):
            count = replier.wanted(ready_samples)
            if replier.reply(self._outgoing.peek(count)):
                self._outgoing.advance(count)
                self._replied_s = time.monotonic()

    def _ready_samples(self) -> int:
        """How many the next reply may hold."""
        unsent_samples = self.now() - self._outgoing.time
        if self._realigning or unsent_samples <= 0:
            return 0
        held_samples = _HELD_SAMPLES if self._unread_time else 0  # until the loop runs, there is no pace to keep
        if unsent_samples > held_samples:
            return min(unsent_samples - held_samples, 2 * self._lead_samples)
        return 1 if time.monotonic() - self._replied_s >= _TRICKLE_S else 0

    def realign(self) -> None:
        """Send nothing until the loop has run dry.

        The relay has then heard all that we sent, and we have heard it for just one lead longer. That tells the time
        of the next sample that we send.
        """
        self._realigning = True

    def _end_realigning(self, peer_runs_free: bool) -> None:
        self._realigning = False
        self._realigning_s = 0.0
        self._peer_runs_free = peer_runs_free

    def send(self, time: int, samples: np.ndarray) -> None:
        if self._closed or not self._replier:
            self.report("tx_error", time)
        elif time < self.now():
            self.report("late", time)
        else:
            self._outgoing.add(time, samples)

    def now(self) -> int:
        return self._unread_time + self._lead_samples

    def close(self) -> None:
        if not self._closed:
            self._requester.close()
            self._context.destroy(linger=0)
        self._closed = True

    def disown(self) -> None:
        super().disown()
        if not self._closed and self._replier:
            self._replier.drop_descriptors()
        self._closed = True
