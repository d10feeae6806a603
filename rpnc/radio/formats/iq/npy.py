"""NumPy's .npy files: complex samples, or I and Q as two rows, two columns or two fields."""

import io
import math
import re
import tokenize
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rpnc.errors import InputError
from rpnc.radio.formats.iq.iq_file import IqFile, Segment
from rpnc.radio.formats.iq.samples import Layout, Number, Request
from rpnc.radio.formats.iq.source import Source, log

MAGIC = re.compile(rb"\x93NUMPY")
WRITTEN_NUMBER = Number("f", 4)
_MAGIC_BYTES = 8  # with the version
_MAX_HEADER_BYTES = 1 << 14
_MAX_REASON_CHARACTERS = 80  # of NumPy's error, which may quote the whole header


class _Array(NamedTuple):
    number: Number
    length: int  # in samples
    planar: bool  # every I comes before the first Q


class _Planar(IqFile):
    """I and Q lie far apart, so each is read from a source of its own."""

    def __init__(self, in_phase: Source, quadrature: Source, array: _Array) -> None:
        layout = Layout(array.number, width=1, real=True)
        q_byte = in_phase.position + array.length * layout.sample_bytes
        super().__init__(in_phase, layout, [Segment(in_phase.position, array.length)])
        self._quadrature = IqFile(quadrature, layout, [Segment(q_byte, array.length)])
        self._quadrature.next_segment()
        self._end_byte = q_byte + array.length * layout.sample_bytes
        self.real = False

    def read(self, count: int) -> np.ndarray:
        samples = super().read(count)
        quadrature = self._quadrature.read(count)
        if quadrature.size < samples.size:
            raise InputError(f"{self.source.name} is cut short: it lacks the Q of its last samples")
        samples.imag = quadrature.real
        return samples

    def next_segment(self) -> Segment | None:
        segment = super().next_segment()
        if not segment:
            self._quadrature.source.skip_to(self._end_byte)
            if self._quadrature.source.peek(1):
                raise InputError(f"{self.source.name} goes on after its array; save each array to a file of its own")
        return segment


def open_npy(source: Source, request: Request, reopen: Callable[[], Source]) -> IqFile:
    array = _next_array(source, request)
    layout = request.layout(source.name, array.number, width=2)
    if not array.planar:
        return IqFile(source, layout, _segments(source, array, request))
    if source.piped:
        raise InputError(f"{source.name} holds every I before the first Q, which a pipe cannot deliver; name the file")
    return _Planar(source, reopen(), array)


def _read_header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The array's shape, whether it is stored by columns, and its type."""
    head = io.BytesIO(source.peek(_MAX_HEADER_BYTES))
    try:
        if np.lib.format.read_magic(head) == (1, 0):
            described = np.lib.format.read_array_header_1_0(head)
        else:
            described = np.lib.format.read_array_header_2_0(head)
    except (ValueError, TypeError, SyntaxError, IndexError, RecursionError, tokenize.TokenError) as error:
        reason = str(error).splitlines()[0][:_MAX_REASON_CHARACTERS]
        raise InputError(f"{source.name} is not a valid .npy file: {reason}") from None
    source.read(head.tell())
    return described


def _next_array(source: Source, request: Request) -> _Array:
    """Read a header, and find I and Q in the array that it describes."""
    shape, by_columns, dtype = _read_header(source)
    # The sides in numbers, as those lie in the file: the side that changes fastest comes last.
    sides = [side for side in (reversed(shape) if by_columns else shape) if side != 1]
    part = _part_of_pair(dtype)
    planar = False
    if part is not None:
        sides.append(2)
    else:
        part = dtype
        if len(sides) == 1 and request.number:  # the user says that I and Q take turns
            array_bytes = sides[0] * dtype.itemsize
            sides = [array_bytes // (2 * request.number.size), 2]
        planar = len(sides) == 2 and sides[1] != 2
    if part.kind not in "fiu" or not _holds_pairs(sides, planar):
        raise InputError(
            f"{source.name} holds {dtype} of shape {shape}; save one complex array, or two rows or columns of I and Q"
        )
    number = Number(part.kind, part.itemsize, ">" if part.str.startswith(">") else "<")
    return _Array(request.number or number, math.prod(sides) // 2, planar)


def _part_of_pair(dtype: np.dtype) -> np.dtype | None:
    """The type of I and of Q, if one element holds both: as a complex number, or as two like fields with no padding."""
    if dtype.kind == "c":
        return np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    has_two_fields = dtype.names is not None and len(dtype.names) == 2
    if has_two_fields and dtype[0] == dtype[1] and dtype.itemsize == 2 * dtype[0].itemsize:
        return dtype[0]
    return None


def _holds_pairs(sides: list[int], planar: bool) -> bool:
    """Whether one side counts I and Q, and at most one other counts the samples."""
    if len(sides) not in (1, 2) or min(sides) < 0:
        return False
    pair_side = sides[0] if planar else sides[-1]
    return pair_side == 2


def _segments(source: Source, array: _Array, request: Request) -> Iterator[Segment]:
    """A program that records in blocks saves one array after another, or adds samples to the first."""
    while True:
        end = source.position + array.length * 2 * array.number.size
        yield Segment(source.position, array.length)
        if not source.reaches(end) or not source.peek(1):
            return
        if not MAGIC.match(source.peek(_MAGIC_BYTES)):
            log.warning("%s goes on after the length in its header; reading all of it", source.name)
            yield Segment(source.position)
            return
        following = _next_array(source, request)
        if following.planar or following.number != array.number:
            raise InputError(f"{source.name} holds arrays of different types; save them to separate files")
        array = following


def header(count: int) -> bytes:
    """For `count` samples of WRITTEN_NUMBER. NumPy pads it to the same size for any count."""
    text = io.BytesIO()
    np.lib.format.write_array_header_1_0(text, {"descr": "<c8", "fortran_order": False, "shape": (count,)})
    return text.getvalue()
