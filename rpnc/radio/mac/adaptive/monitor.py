"""A monitor of waveform 2. It cancels as the relay does, and says why when it cannot read what is sent."""

from collections import deque

from rpnc.radio.mac.adaptive import overhearing
from rpnc.radio.mac.adaptive.station import AdaptiveStation
from rpnc.radio.mac.finder import Found
from rpnc.radio.mac.monitor import Monitor
from rpnc.radio.mac.station import who_sent
from rpnc.radio.phy.adaptive.burst import Burst
from rpnc.radio.phy.decoder import Decoded

# The relay picks rates at which a few frames fail, even for itself. So the user is told only once more than this
# share of the last so many bursts have lost frames.
_TELLING_SHARE = 0.5
_REMEMBERED_BURSTS = 16


class AdaptiveMonitor(AdaptiveStation, Monitor):
    def _restart(self) -> None:
        super()._restart()
        self._had_failures: deque[bool] = deque(maxlen=_REMEMBERED_BURSTS)

    def _read(self, found: Found[Burst]) -> None:
        burst = found.burst
        self.bursts_decoded += 1
        self.measured.update(burst.measured)
        self.slots[self._kind_of(burst)] += 1
        self._count_headers(burst)
        slot = self._number_slot(burst.relay_header.control if burst.relay_header else None, found.start)
        if not overhearing.senders_of(burst):
            return

        by_sender = overhearing.read_frames(burst, self.modem)
        frames = [decoded for own in by_sender.values() for decoded in own]
        self._count_decoded(len(frames))
        obstacle = overhearing.obstacle(burst, by_sender, self.modem)
        if obstacle == overhearing.AMPLIFIED:
            frames = [decoded for decoded in frames if decoded.status != "bad_fcs"]
            self.drops["amplified_collision"] += sum(burst.frames.values()) - len(frames)
            self._explain("amplified", obstacle)
        else:
            self._note_failures(bool(overhearing.failed_senders(burst, by_sender)), obstacle)
        self._tell_frames(frames, found, slot)

    def _kind_of(self, burst: Burst) -> str:
        if burst.is_amplified:
            return "amplified"
        if senders := overhearing.senders_of(burst):
            return who_sent(senders)
        return "report" if self.link == "up" else "beacon"

    def _count_headers(self, burst: Burst) -> None:
        self.findings.headers += len(burst.frames)
        if not burst.users.keys() <= burst.frames.keys():
            self.drops["bad_header"] += 1
        for unheard in burst.frames.keys() - burst.users.keys():  # the relay amplified it, but it is too weak here
            self.drops.update(["bad_fcs"] * burst.frames[unheard])

    def _note_failures(self, has_failures: bool, obstacle: str | None) -> None:
        self._had_failures.append(has_failures)
        if obstacle and self._had_failures.count(True) > _TELLING_SHARE * len(self._had_failures):
            topic = f"{self.link}link" if obstacle == overhearing.TOO_WEAK else "collisions"
            self._explain(topic, obstacle.format(link=self.link))

    def _tell_frames(self, frames: list[Decoded], found: Found[Burst], slot: int) -> None:
        """In the order of their times, which interleaves those of a collision."""
        self.drops.update(decoded.status for decoded in frames if not decoded.good)
        origin = "separated" if overhearing.is_collision(found.burst) else "heard"
        described = [self._describe(decoded, found, slot, origin) for decoded in frames]
        self._tell_all(sorted(described, key=lambda frame: frame.time_ns))
