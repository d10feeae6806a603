from hypothesis import given
from hypothesis import strategies as st

from rpnc.radio.mac.adaptive import reports
from rpnc.radio.mac.adaptive.grants import NODES, ROUND_SLOTS, Grants, Limit, Turn
from rpnc.radio.mac.adaptive.hop import ACK_RUNS, LONGEST_RUN, NUMBERS, Ack
from rpnc.radio.mac.adaptive.reports import NodeReport, RelayReport, Stream
from rpnc.radio.phy.adaptive.header import LONG_REPORT_BYTES, REPORT_BYTES, RelayHeader
from rpnc.radio.phy.control import Control

SLOT = 1000
frame_counts = st.integers(0, 16)
numbers = st.integers(0, NUMBERS - 1)
acks = st.none() | st.builds(Ack, numbers, st.tuples(*[st.integers(0, LONGEST_RUN)] * ACK_RUNS), st.just(SLOT - 3))
turns = st.builds(Turn, frame_counts, frame_counts, st.just(0.0))
grants = st.builds(Grants, turns, turns, st.integers(0, ROUND_SLOTS), st.booleans(), st.sampled_from(Limit))
streams = st.builds(Stream, acks, st.none() | numbers, frame_counts)


def quarter_db(lowest, highest):
    return st.integers(4 * lowest, 4 * highest).map(lambda quarters: quarters / 4)


def by_node(values):
    return st.fixed_dictionaries(dict.fromkeys(NODES, values))


def unpacked_from_relay(packed):
    frames = 0 if len(packed) == LONG_REPORT_BYTES else None
    return reports.unpack_relay_report(RelayHeader(Control(0, SLOT), frames, {}, packed), SLOT, max_frames=16)


@given(
    st.builds(
        NodeReport,
        floor=st.none() | numbers,
        is_loose=st.booleans(),
        wants_repairs=st.booleans(),
        amplify=st.booleans(),
        bursts=st.integers(0, 7),
        backoff_db=quarter_db(0, 31),
        waiting_frames=st.integers(0, 15),
        host_frames=frame_counts,
        ack=acks,
        downlink_db=st.none() | quarter_db(-12, 50),
        amplified_error_db=st.none() | quarter_db(-12, 3),
    )
)
def test_a_nodes_report_keeps_its_fields(report):
    assert reports.unpack_node_report(reports.pack_node_report(report, SLOT), SLOT) == report


@given(
    st.builds(RelayReport, grants, by_node(streams), st.just({}))
    | st.builds(RelayReport, grants, st.just({}), by_node(st.none() | quarter_db(-30, 90)))
)
def test_the_relays_report_keeps_its_fields(report):
    assert unpacked_from_relay(reports.pack_relay_report(report, SLOT)) == report


def test_values_beyond_a_field_are_sent_as_the_nearest_and_an_old_ack_asks_for_no_repeats():
    old_ack = Ack(5, (1, 0, 0, 0, 0), heard_slot=SLOT - 16)
    report = NodeReport(waiting_frames=900, downlink_db=200.0, amplified_error_db=-90.0, ack=old_ack)
    got = reports.unpack_node_report(reports.pack_node_report(report, SLOT), SLOT)
    bare_ack = Ack(5, (0, 0, 0, 0, 0), heard_slot=SLOT - 15)
    assert got == NodeReport(waiting_frames=15, downlink_db=51.75, amplified_error_db=-12.0, ack=bare_ack)


@given(st.binary(min_size=LONG_REPORT_BYTES, max_size=LONG_REPORT_BYTES), st.sampled_from(NODES), st.integers(0, 99))
def test_any_bytes_unpack_as_a_report_that_can_be_followed(packed, role, slot):
    assert reports.unpack_node_report(packed[:REPORT_BYTES], SLOT).floor in (None, *range(NUMBERS))
    for size in (REPORT_BYTES, LONG_REPORT_BYTES):
        assert unpacked_from_relay(packed[:size]).grants.grant(role, slot, pace=1).frames <= 16
