"""A running station's frames, to a capture file or to the terminal."""

import logging
import select
import time
from collections import Counter
from collections.abc import Iterator

from rpnc.apps.frame_sink import FrameSink
from rpnc.errors import DeviceError
from rpnc.host.station_names import find_station
from rpnc.radio.wiretap.client import FrameReader

log = logging.getLogger("rpnc")
_POLL_S = 0.1


class StationSniffer(FrameSink):
    def __init__(self, word: str, keep_bad: bool, limit: int) -> None:
        # The station leaves out the bad frames that it hears. One that it sent, crafted to be wrong, is always shown.
        super().__init__(keep_bad=True, limit=limit, is_live=True)
        self._name = find_station(word)
        self._keeps_heard_bad = keep_bad
        self._reader: FrameReader | None = None

    def steps(self, seconds: float | None = None) -> Iterator[None]:
        """Read until the time or the count is reached."""
        reader = self._reader = FrameReader(self._name, self._keeps_heard_bad)
        if reader.notice:
            log.warning("%s", reader.notice)
        began_s = time.monotonic()
        try:
            while self._wants_more and (seconds is None or time.monotonic() - began_s < seconds):
                if select.select([reader.connection], [], [], _POLL_S)[0]:
                    self._take(reader.read())
                yield
        except EOFError as end:
            raise DeviceError(str(end)) from None

    def drops(self) -> Counter[str]:
        return super().drops() + Counter(reader_too_slow=self._reader.lost_frames if self._reader else 0)

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        super().close()
