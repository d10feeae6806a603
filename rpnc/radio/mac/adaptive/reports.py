"""What the stations tell each other in their bursts' headers. docs/scheduling.md has the bits.

Each field that may be unknown is sent as 0 then, and else as one more than its value. So a report of zeros, as
`modulate` makes it, says nothing.
"""

from typing import NamedTuple

from rpnc.radio.mac.adaptive.bit_fields import BitReader, BitWriter
from rpnc.radio.mac.adaptive.grants import NODES, ROUND_SLOTS, Grants, Limit, Turn
from rpnc.radio.mac.adaptive.hop import ACK_RUNS, LONGEST_RUN, NUMBERS, Ack
from rpnc.radio.phy.adaptive.header import LONG_REPORT_BYTES, REPORT_BYTES, RelayHeader

BURST_COUNTS = 8
MOST_WAITING_FRAMES = 15
BACKOFF_STEP_DB = 0.25
BACKOFF_STEPS = 128

_NUMBER_BITS = 10
_FRAMES_BITS = 5
_RUN_BITS = LONGEST_RUN.bit_length()
_AGE_BITS = 4
_OLDEST_ACK_SLOTS = (1 << _AGE_BITS) - 1
_COUNT_BITS = 3
_BACKOFF_BITS = 7
_WAITING_BITS = 4
_SLOTS_BITS = 5
_LIMIT_BITS = 3
_LIMITS = list(Limit)


class _Scale(NamedTuple):
    """Of a field in dB. A value beyond its range is sent as the nearest."""

    bits: int
    lowest_db: float
    step_db: float

    def put(self, writer: BitWriter, level_db: float | None) -> None:
        if level_db is None:
            writer.put(0, self.bits)
        else:
            steps = round((level_db - self.lowest_db) / self.step_db)
            writer.put(min(max(steps, 0) + 1, (1 << self.bits) - 1), self.bits)

    def get(self, reader: BitReader) -> float | None:
        stated = reader.get(self.bits)
        return self.lowest_db + (stated - 1) * self.step_db if stated else None


_DOWNLINK_SCALE = _Scale(9, -12.0, 1 / 8)
_ERROR_SCALE = _Scale(8, -12.0, 1 / 16)
_PREDICTION_SCALE = _Scale(12, -32.0, 1 / 32)


class NodeReport(NamedTuple):
    # This burst
    floor: int | None = None
    is_loose: bool = False  # its frames were crafted, so their slot IDs are no numbers
    wants_repairs: bool = False
    amplify: bool = False  # its rate is from grants to amplify
    bursts: int = 0  # that the node has sent, modulo BURST_COUNTS
    backoff_db: float = 0.0
    # The node
    waiting_frames: int = 0
    host_frames: int = 0  # the most that its host can take in a burst
    # What it hears. Both levels are less the node's margins.
    ack: Ack | None = None
    downlink_db: float | None = None  # the SNR on a tone
    amplified_error_db: float | None = None  # the SNR of its peer's amplified frames, over what the relay predicted


class Stream(NamedTuple):
    """What the relay says about one node's frames."""

    ack: Ack | None = None  # of the uplink
    floor: int | None = None  # of the downlink
    frames: int = 0  # so many of this burst's positions, from the first on, hold one


class RelayReport(NamedTuple):
    grants: Grants
    streams: dict[str, Stream]  # by node, unless it amplifies
    predicted_db: dict[str, float | None]  # if it does: the SNR of each node's frames at its peer


def _put_number(writer: BitWriter, number: int | None) -> None:
    writer.put(0 if number is None else number % NUMBERS + 1, _NUMBER_BITS)


def _get_number(reader: BitReader) -> int | None:
    stated = reader.get(_NUMBER_BITS)
    return stated - 1 if 1 <= stated <= NUMBERS else None


def _put_acks(writer: BitWriter, acks: list[Ack | None], slot: int) -> None:
    """All have heard the same slot. Runs that seemed newer than they are would cause repeats, so old ones are 0."""
    age_slots = max((slot - ack.heard_slot for ack in acks if ack), default=0)
    writer.put(min(age_slots, _OLDEST_ACK_SLOTS), _AGE_BITS)
    for ack in acks:
        if ack is None:
            writer.put(0, _NUMBER_BITS + ACK_RUNS * _RUN_BITS)
            continue
        _put_number(writer, ack.base)
        for run in ack.runs:
            writer.put(run if age_slots <= _OLDEST_ACK_SLOTS else 0, _RUN_BITS)


def _get_acks(reader: BitReader, count: int, slot: int) -> list[Ack | None]:
    heard_slot = slot - reader.get(_AGE_BITS)
    acks = []
    for _ in range(count):
        base = _get_number(reader)
        runs = tuple(reader.get(_RUN_BITS) for _ in range(ACK_RUNS))
        acks.append(None if base is None else Ack(base, runs, heard_slot))
    return acks


def pack_node_report(report: NodeReport, slot: int) -> bytes:
    writer = BitWriter(REPORT_BYTES)
    _put_number(writer, report.floor)
    for flag in (report.is_loose, report.wants_repairs, report.amplify):
        writer.put(int(flag), 1)
    writer.put(report.bursts % BURST_COUNTS, _COUNT_BITS)
    writer.put(min(round(report.backoff_db / BACKOFF_STEP_DB), BACKOFF_STEPS - 1), _BACKOFF_BITS)
    writer.put(min(report.waiting_frames, MOST_WAITING_FRAMES), _WAITING_BITS)
    writer.put(report.host_frames, _FRAMES_BITS)
    _put_acks(writer, [report.ack], slot)
    _DOWNLINK_SCALE.put(writer, report.downlink_db)
    _ERROR_SCALE.put(writer, report.amplified_error_db)
    return bytes(writer)


def unpack_node_report(packed: bytes, slot: int) -> NodeReport:
    reader = BitReader(packed)
    return NodeReport(
        floor=_get_number(reader),
        is_loose=reader.get_flag(),
        wants_repairs=reader.get_flag(),
        amplify=reader.get_flag(),
        bursts=reader.get(_COUNT_BITS),
        backoff_db=reader.get(_BACKOFF_BITS) * BACKOFF_STEP_DB,
        waiting_frames=reader.get(_WAITING_BITS),
        host_frames=reader.get(_FRAMES_BITS),
        ack=_get_acks(reader, 1, slot)[0],
        downlink_db=_DOWNLINK_SCALE.get(reader),
        amplified_error_db=_ERROR_SCALE.get(reader),
    )


def pack_relay_report(report: RelayReport, slot: int) -> bytes:
    """The grants' back-offs are not in it: they go in the control block."""
    writer = BitWriter(LONG_REPORT_BYTES if report.streams else REPORT_BYTES)
    grants = report.grants
    for role in NODES:
        writer.put(grants.turn_of(role).own_frames, _FRAMES_BITS)
        writer.put(grants.turn_of(role).peer_frames, _FRAMES_BITS)
    writer.put(grants.a_slots, _SLOTS_BITS)
    writer.put(int(grants.amplify), 1)
    writer.put(_LIMITS.index(grants.limit), _LIMIT_BITS)
    if report.streams:
        _put_acks(writer, [report.streams[role].ack for role in NODES], slot)
        for role in NODES:
            _put_number(writer, report.streams[role].floor)
            writer.put(report.streams[role].frames, _FRAMES_BITS)
    else:
        for role in NODES:
            _PREDICTION_SCALE.put(writer, report.predicted_db.get(role))
    return bytes(writer)


def unpack_relay_report(header: RelayHeader, slot: int, max_frames: int) -> RelayReport:
    """A forged header may state any number, so each is cut to what a burst or a round can hold."""
    reader = BitReader(header.report)

    def get_frames() -> int:
        return min(reader.get(_FRAMES_BITS), max_frames)

    grants = Grants(
        a=Turn(get_frames(), get_frames(), header.control.a.backoff_db),
        b=Turn(get_frames(), get_frames(), header.control.b.backoff_db),
        a_slots=min(reader.get(_SLOTS_BITS), ROUND_SLOTS),
        amplify=reader.get_flag(),
        limit=_LIMITS[reader.get(_LIMIT_BITS)],
    )
    if header.frames is None:
        return RelayReport(grants, streams={}, predicted_db={role: _PREDICTION_SCALE.get(reader) for role in NODES})
    acks = zip(NODES, _get_acks(reader, len(NODES), slot), strict=True)
    streams = {role: Stream(ack, _get_number(reader), get_frames()) for role, ack in acks}
    return RelayReport(grants, streams, predicted_db={})
