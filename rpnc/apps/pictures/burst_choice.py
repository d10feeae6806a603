"""Which of a file's bursts `rpnc inspect` draws."""

import enum
from typing import Any, NamedTuple, cast

import numpy as np

from rpnc.apps.pictures.adaptive_slot import AdaptiveSlot
from rpnc.apps.pictures.fixed_slot import draw_slot
from rpnc.apps.sniffer import Sniffer
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.grants import NODES
from rpnc.radio.mac.monitor import Monitor
from rpnc.radio.phy.spurs import SpurLevel


class _Interest(enum.IntEnum):
    NO_FRAMES = enum.auto()
    ONE_NODE = enum.auto()
    BEST = enum.auto()


class Chosen(NamedTuple):
    interest: _Interest
    number: int
    samples: np.ndarray
    start: int  # in those
    burst: Any  # of either waveform
    spurs: list[SpurLevel]


class BurstChoice:
    """The burst of that number. Without one, it is the first of the most interesting."""

    def __init__(self, sniffer: Sniffer, number: int | None) -> None:
        self._monitor = cast(Monitor, sniffer.group.stations[0])
        self._number = number
        self.seen = 0  # bursts
        self.chosen: Chosen | None = None
        self._monitor.on_burst = self._consider
        for _ in sniffer.steps():
            if self.chosen and self.chosen.interest is _Interest.BEST:
                break

    def _interest(self, burst: Any) -> _Interest:
        senders = list(burst.users)
        if isinstance(self._monitor.profile, AdaptiveProfile):
            senders = [sender for sender in senders if burst.frames.get(sender)]
        if not senders:
            return _Interest.NO_FRAMES
        return _Interest.BEST if len(senders) == len(NODES) or self._monitor.link == "down" else _Interest.ONE_NODE

    def _consider(self, samples: np.ndarray, start: int, burst: Any) -> None:
        number = self.seen
        self.seen += 1
        if self._number not in (None, number):
            return
        interest = self._interest(burst) if self._number is None else _Interest.BEST
        if not self.chosen or interest > self.chosen.interest:
            self.chosen = Chosen(interest, number, samples.copy(), start, burst, self._monitor.stream.spurs.levels)

    def draw(self, name: str) -> Any:
        """The figure of the chosen burst, under the file's name."""
        chosen = self.chosen
        assert chosen
        link = self._monitor.link
        profile = self._monitor.profile
        title = f"{name}, {link}link burst {chosen.number}"
        if isinstance(profile, AdaptiveProfile):
            return AdaptiveSlot(chosen.burst, link, profile).draw(title, chosen.samples, chosen.start, chosen.spurs)
        return draw_slot(title, chosen.samples, chosen.start, chosen.burst, chosen.spurs)
