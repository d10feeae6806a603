"""Raw IQ files: I and Q in turn, with no header. Only the user or the file's name can tell their sample type."""

from pathlib import Path

from rpnc.radio.formats.iq.file_names import number_in_name
from rpnc.radio.formats.iq.iq_file import IqFile, Segment
from rpnc.radio.formats.iq.samples import Number, Request, number_named
from rpnc.radio.formats.iq.source import Source


def sample_type(path: Path, request: Request) -> Number | None:
    """`path` has no suffix of compression. The user's word comes first."""
    return request.number or number_named(path.suffix) or number_in_name(path.name)


def open_raw(source: Source, number: Number, request: Request) -> IqFile:
    file = IqFile(source, request.layout(source.name, number, width=2), [Segment(first_byte=0)])
    file.raw = True
    return file
