"""The files that a station writes."""

from dataclasses import dataclass
from pathlib import Path

from rpnc.host.spool import refuse_existing


@dataclass(frozen=True)
class Outputs:
    pcap: Path | None = None
    record: Path | None = None
    overwrite: bool = False

    def check(self) -> None:
        """Before anything is created, so that a refusal leaves no half of the files behind."""
        if self.pcap:
            refuse_existing(self.pcap, self.overwrite)
        if self.record:
            from rpnc.radio.formats.iq.output import recording_target  # slow to load

            recording_target(self.record).refuse_existing(self.overwrite)
