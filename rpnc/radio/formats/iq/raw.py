"""Raw IQ files: I and Q in turn, with no header. Only the user or the file's name can tell their sample type."""

from rpnc.radio.formats.iq.iq_file import IqFile, Segment
from rpnc.radio.formats.iq.samples import Number, Request
from rpnc.radio.formats.iq.source import Source


def open_raw(source: Source, number: Number, request: Request) -> IqFile:
    file = IqFile(source, request.layout(source.name, number, width=2), [Segment(first_byte=0)])
    file.raw = True
    return file
