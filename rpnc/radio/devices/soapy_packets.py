"""Laying bursts out in a radio's packets. It knows no clock, thread or library."""

import numpy as np

from rpnc.radio.devices.base import TimedBurst
from rpnc.radio.devices.burst_padding import FLUSH_SAMPLES, REST_SAMPLES


class Packets:
    """Gives out only whole packets, so that the radio adds no zeros of its own that could reach the next burst.

    Where there is room, zeros go before a burst until it ends with a packet. Between the bursts of two slots there is
    often none. The transmission then stays open: the burst's *tail*, which fills no packet, waits here, and shares its
    packet with the head of the next. The radio gets the same packets as from a burst left open in its library. But a
    tail that waits there cannot be taken back when it turns late.
    """

    def __init__(self, packet_samples: int, lead_in_samples: int) -> None:
        self.packet_samples = packet_samples
        self._lead_in_samples = lead_in_samples
        self._rest_samples = REST_SAMPLES if packet_samples == 1 else 0  # packets may follow one another without any
        self.end = 0  # of the packets that were given out. Any tail begins here.
        self._tail = np.empty(0, np.complex64)

    @property
    def has_tail(self) -> bool:
        return self._tail.size > 0

    def shares_packet(self, start: int) -> bool:
        """Whether a burst that starts then would fall in the tail's packet."""
        return self.has_tail and start < self.end + self.packet_samples

    def fits(self, start: int) -> bool:
        """A burst may begin in the zeros that end a tail, but not in anything that was given out."""
        return start >= self.end + max(self._tail.size - FLUSH_SAMPLES, 0)

    def take(self, pieces: list[TimedBurst], soonest: int) -> TimedBurst:
        """Gives the whole packets, with zeros around and between the pieces. No zeros go before `soonest`.

        The pieces must fit, and share the packet of any tail.
        """
        end = pieces[-1].end + FLUSH_SAMPLES
        start = self.end if self.has_tail else self._start_for(pieces[0].start, end, soonest)
        samples = np.zeros(end - start, np.complex64)
        samples[: self._tail.size] = self._tail
        for piece in pieces:
            samples[piece.start - start : piece.end - start] = piece.samples
        whole_samples = samples.size - samples.size % self.packet_samples
        self._tail = samples[whole_samples:]
        self.end = start + whole_samples
        return TimedBurst(start, samples[:whole_samples])

    def _start_for(self, first: int, end: int, soonest: int) -> int:
        """A whole number of packets before `end`, with a lead-in if that has room. Failing that, as early as can be."""
        room_from = min(max(self.end + self._rest_samples, soonest), first)
        with_lead_in = first - self._lead_in_samples
        start = with_lead_in - (with_lead_in - end) % self.packet_samples
        if start < room_from:
            start = room_from + (end - room_from) % self.packet_samples
        return start if start <= first else room_from

    def take_tail(self) -> TimedBurst:
        """In a packet of its own."""
        packet = TimedBurst(self.end, np.pad(self._tail, (0, self.packet_samples - self._tail.size)))
        self.skip_to(packet.end)
        return packet

    def begin_anew(self, now: int) -> None:
        """The radio's clock has gone back."""
        self._tail = self._tail[:0]
        self.end = now

    def skip_to(self, time: int) -> None:
        """The radio is busy until then. Any tail is dropped."""
        self._tail = self._tail[:0]
        self.end = max(self.end, time)
