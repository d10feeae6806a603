"""A capture of frames, each behind the radio pseudo-header, in the format that the file's name asks for."""

from pathlib import Path

from rpnc.errors import InputError
from rpnc.host.compression import plain_name
from rpnc.host.spool import Spool
from rpnc.radio.formats import pcap, pcapng
from rpnc.radio.formats.iq.output import named_target
from rpnc.radio_header import RadioFrame
from rpnc.wire import LINKTYPE_RADIO

_SNAP_BYTES = 65535
_QUEUE_FRAMES = 8192
_OTHER_FORMATS = (".csv", ".json", ".txt")  # names that promise something other than a capture


class Capture(Spool):
    """pcapng if the name ends so, and otherwise pcap. Either may be compressed."""

    def __init__(self, path: Path, overwrite: bool, patient: bool = False) -> None:
        suffix = plain_name(path).suffix.lower()
        if suffix in _OTHER_FORMATS or named_target(path):
            raise InputError(f"cannot write frames as {suffix}; end the name of {path} in .pcapng or .pcap")
        super().__init__(path, overwrite, _QUEUE_FRAMES, patient)
        self._format = pcapng if suffix == ".pcapng" else pcap
        self.put(self._format.header(LINKTYPE_RADIO, _SNAP_BYTES))

    def add(self, frame: RadioFrame) -> None:
        time_ns = max(frame.time_ns, 0)  # neither format has times before 1970
        self.put(self._format.record(bytes(frame), time_ns))
