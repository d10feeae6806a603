"""An IQ file as a device that only receives, as fast as it is read."""

import numpy as np

from rpnc.device_kinds.file import FileSettings
from rpnc.errors import DeviceError, InputError
from rpnc.radio.devices.base import Device, DeviceRequest
from rpnc.radio.devices.file_tuning import Conversion, FileTuner, Obstacle
from rpnc.radio.devices.timeline import Timeline, can_be_stamped
from rpnc.radio.formats.iq import open_iq
from rpnc.radio.formats.iq.iq_file import Segment
from rpnc.radio.formats.iq.source import log
from rpnc.radio.phy.resample import Run, shift

_READ_SAMPLES = 1 << 18  # of the file's, at most, for one `recv`
# A host's clock jitters, and some recorders round it to the second. A break would cost the burst that spans
# it, so a segment's date breaks the stream only if it is further than this from the count of samples.
_PAUSE_NS = 10**9


class Gap(EOFError):
    """The end of an unbroken run of samples. Another follows at the next read."""


class Playback(Device):
    live = False

    def __init__(self, request: DeviceRequest) -> None:
        super().__init__(request.tuning)
        settings: FileSettings = request.settings
        self.file = open_iq(request.argument, settings)
        self.timeline = Timeline(self.tuning.rate_hz)
        self.damaged = False  # an error ended the file early, or a part was at a rate that cannot be read
        self._name = self.file.source.name
        self._tuner = FileTuner(self.file, request)
        self._swap_iq = settings.swap_iq != self.file.swapped
        self._slot_samples = request.radio.modem.grid.slot_samples
        self._cycles = 0.0  # of the current segment's conversion
        self._told_of_times = False
        self._found_link = False  # in any segment so far
        self._run = Run(0, 1)
        self._next_run: Run | None = None
        try:
            self._begin()
        except BaseException:
            self.close()
            raise
        self.epoch_ns = self.timeline.epoch_ns(0)

    def _begin(self) -> None:
        """Read the first samples, so that a file without any for us is refused at once."""
        if segment := self.file.next_segment():
            self._enter(segment._replace(facts=self._tuner.with_hints(segment.facts)))
            self._feed(1)
        if not self._run.taken:
            raise InputError(f"{self._name} holds no samples")

    def _enter(self, segment: Segment | None) -> None:
        """Go on in this segment, or in the next that reaches the link. A break before it ends the run."""
        run = self._run
        start = run.end
        obstacle: Obstacle | None = None  # of the last segment that was skipped
        skipped = 0
        while segment:
            conversion = self._tuner.tune(segment.facts)
            start = self._place(segment, conversion, start)
            if not conversion.obstacle:
                self._found_link = True
                break
            obstacle = conversion.obstacle
            skipped += 1
            self.damaged |= obstacle.is_of_rate
            # A pipe may never end, so the user is not kept waiting for a better rate.
            is_hopeless = obstacle.is_of_rate and self.file.source.piped and not self._found_link
            if is_hopeless or segment.length is None:  # which runs to the file's end
                segment = None
            else:
                start += segment.length / conversion.step
                segment = self.file.next_segment()
        if obstacle:
            self._tell_of_skipping(skipped, obstacle)
        if not segment:
            run.ended = True
            return
        self._cycles = conversion.cycles
        if not run.taken:
            self._run = Run(start, conversion.step)
        elif start != run.end or conversion.step != run.step:
            run.ended = True
            self._next_run = Run(max(start, run.end + 1), conversion.step)

    def _tell_of_skipping(self, count: int, last: Obstacle) -> None:
        if not self._found_link:
            raise InputError(f"{self._name} {last.cause}; {last.advice}")
        parts = "a part that" if count == 1 else f"{count} parts, the last of which"
        log.warning("%s: skipping %s %s", self._name, parts, last.cause)

    def _place(self, segment: Segment, conversion: Conversion, start: float) -> float:
        """The device time of a segment that would begin at `start` if nothing were missing. This also dates it.

        Device time only runs forwards. Where the file's goes back or is absurd, a slot's break stands in.
        """
        timeline = self.timeline
        stated_ns = segment.facts.time_ns
        lost = (segment.lost or 0) / conversion.step
        if lost < 0 or not self._is_plausible(timeline.time_ns(start + lost)):
            lost = self._slot_samples
        start += lost
        if stated_ns is None or not self._is_plausible(stated_ns):
            return start
        dated_after = segment.dated_sample / conversion.step
        late_ns = stated_ns - timeline.time_ns(start + dated_after)
        if timeline.dated and segment.lost is None and abs(late_ns) > _PAUSE_NS:
            start += max(late_ns * self.tuning.rate_hz / 1e9, self._slot_samples)
            late_ns = stated_ns - timeline.time_ns(start + dated_after)
        timeline.move(start, late_ns)
        return start

    def _is_plausible(self, time_ns: int) -> bool:
        if not can_be_stamped(time_ns) and not self._told_of_times:
            self._told_of_times = True
            log.warning("%s has a time outside the years 1970 to 2105; leaving it out", self._name)
        return can_be_stamped(time_ns)

    def _feed(self, count: int) -> None:
        """Read until the run can give `count` samples, or has ended."""
        while lacking := self._run.lacks(count):
            samples = self.file.read(lacking)
            if not samples.size:
                self._enter(self.file.next_segment())
                continue
            if self._swap_iq:
                np.conjugate(samples, out=samples)  # differs from a swap only by a constant phase
            if self._cycles:
                shift(samples, self._cycles * self._run.taken % 1, self._cycles)
            self._run.take(samples)

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        out = out[: int(_READ_SAMPLES / self._run.step)]
        try:
            self._feed(out.size)
        except InputError as error:  # logged, because Scapy takes any error of a socket for its end
            log.warning("%s; the rest is left out", error)
            self.damaged = True
            self._run.ended = True
        time = self.now()
        if count := self._run.give(out):
            return time, count
        if not self._next_run:
            raise EOFError(f"the end of {self._name}")
        self._run = self._next_run
        self._next_run = None
        raise Gap(f"a gap in {self._name}")

    def send(self, time: int, samples: np.ndarray) -> None:
        raise DeviceError("a file cannot transmit")

    def now(self) -> int:
        return round(self._run.start) + self._run.given

    def close(self) -> None:
        self.file.close()
