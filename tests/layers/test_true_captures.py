"""`RPNCSession` and the Wireshark dissector give the packets that were sent, each once, and no others."""

import itertools
import struct
import subprocess
from dataclasses import replace

import pytest
from hypothesis import given, settings
from scapy.packet import Raw
from scapy.sendrecv import sniff
from scapy.utils import wrpcap

from rpnc import wire
from rpnc.layers import RPNC, RPNCRadio, RPNCSession
from rpnc.layers.packed import Chunk, join_chunks
from rpnc.radio.formats import pcap
from rpnc.radio_header import Measurement, RadioFrame
from tests.layers.simulated_capture import UDP_PORT, SimulatedCapture, Story, opaque_packet, stories, udp_packet
from tests.support import ether, long, need_program
from tests.wireshark import dissect

NO_FAULTS = {"invented": 0, "repeated": 0, "lost": 0}


def by_scapy(path):
    paths = path if isinstance(path, list) else [str(path)]
    frames = (packet[RPNC] for packet in sniff(offline=paths, session=RPNCSession))
    return [bytes(inside) for frame in frames if not frame.duplicate for inside in frame.frames]


def by_tshark(path, *options):
    """Each packet is built again from the fields in which it can differ from another."""
    packets = []
    for shown in dissect(path, ["ip.id", "data.data"], "-d", f"udp.port=={UDP_PORT},data", *options):
        for number, payload in itertools.zip_longest(shown["ip.id"], map(bytes.fromhex, shown["data.data"])):
            packets.append(udp_packet(int(number, 0), payload) if number else opaque_packet(0, payload))
    return packets


def in_two_passes(path):
    return by_tshark(path, "-2")


READERS = pytest.mark.parametrize("read", [by_scapy, long(by_tshark)])


def check(story, folder, readers):
    capture = SimulatedCapture(story)
    path = capture.write(folder / "x.pcapng")
    for read in readers:
        assert capture.faults(read(path)) == NO_FAULTS
    return capture


@pytest.mark.parametrize("read", [by_scapy, long(in_two_passes)])
def test_a_lossy_link_with_a_restart_and_a_lap_missing(tmp_path, read):
    story = Story("max", laps=3.5, view="both links", link_loss=0.05, capture_loss=0.05, repeats=0.02, swaps=0.05)
    capture = check(replace(story, gaps=((0.2, 256),), restarts=((0.8, "b"),)), tmp_path, [read])
    assert len(capture.sure) > 800


@pytest.mark.long
@pytest.mark.parametrize("profile", ["paper", "wide", "max"])
@settings(max_examples=3)
@given(story=stories(most_laps=3))
def test_any_story_of_a_fixed_profile(tmp_path_factory, profile, story):
    check(replace(story, profile=profile), tmp_path_factory.mktemp("story"), [by_scapy, by_tshark])


@pytest.mark.long
@settings(max_examples=2)
@given(story=stories(["adaptive"], most_laps=2))
def test_any_story_of_profile_adaptive(tmp_path_factory, story):
    """Much of it lies in a gap, to keep the capture short."""
    one_way = replace(story, laps=2.1, two_way=False, view="uplink", gaps=((0.1, story.lap), *story.gaps))
    check(one_way, tmp_path_factory.mktemp("story"), [by_scapy, by_tshark])


@pytest.mark.long
@pytest.mark.parametrize(("profile", "laps"), [("max", 2.5), ("adaptive", 0.15)])
def test_an_xor_is_resolved_whenever_a_half_was_seen(tmp_path, profile, laps):
    capture = SimulatedCapture(
        Story(profile, laps=laps, two_way=True, view="both links", link_loss=0.1, capture_loss=0.2)
    )
    seen, recovered = set(), 0
    for packet in sniff(
        offline=str(capture.write(tmp_path / "x.pcapng")), session=RPNCSession, lfilter=lambda p: not p.status
    ):
        frame = bytes(packet[RPNC])
        if packet[RPNC].kind != "xor":
            assert frame in capture.radio_frames
            seen.add(frame)
            recovered += packet.sprintf("%origin%") == "recovered"
        elif not packet[RPNC].halves:
            assert not any(wire.xor(frame, half) in capture.radio_frames for half in seen)
    assert recovered > 50


# Cases that chance would seldom find


def sections_of(packets):
    """Each holds the end of one packet and the start of the next."""
    heads = [[Chunk(True, False, packet[:100])] for packet in packets]
    tails = [[Chunk(False, True, packet[100:])] for packet in packets]
    return [join_chunks(tail + head) for tail, head in zip([[], *tails], [*heads, []], strict=True)]


def numbered(count, make=opaque_packet):
    return [make(number, struct.pack(">I", number) * 50) for number in range(count)]


def frame_of(section, seq, slot_id, flags=wire.FLAG_S | wire.FLAG_A):
    return wire.stamp(wire.build(section, flags=flags, packed=1, seq=seq % 256), "a", slot_id % 255 + 1)


def save(folder, timed_frames):
    records = (pcap.record(frame, round((1000 + time_s) * 1e9)) for frame, time_s in timed_frames)
    (folder / "x.pcap").write_bytes(pcap.header(wire.LINKTYPE_FRAME, 65535) + b"".join(records))
    return folder / "x.pcap"


@pytest.mark.parametrize("read", [by_scapy, by_tshark])
def test_laps_with_no_times_give_each_packet_once(tmp_path, read):
    packets = numbered(600)
    path = save(tmp_path, [(frame_of(section, n, n), 0) for n, section in enumerate(sections_of(packets))])
    assert read(path) == packets


@READERS
@pytest.mark.parametrize(
    ("make", "laps", "slot_s"),
    [(opaque_packet, 1, 0.01), (opaque_packet, 255, 0.0004), (udp_packet, 1, 0)],
    ids=["by the time", "though the slot IDs follow on too", "by the checksum"],
)
def test_a_gap_of_whole_laps_is_noticed(tmp_path, read, make, laps, slot_s):
    packets = numbered(20, make)
    sections = sections_of(packets[:10])[:-1] + sections_of(packets[10:])[1:]
    places = [n + 256 * laps * (n >= 10) for n in range(len(sections))]
    path = save(tmp_path, [(frame_of(section, n, n), n * slot_s) for n, section in zip(places, sections, strict=True)])
    assert read(path) == packets[:9] + packets[11:]


@READERS
def test_a_new_session_in_a_short_gap_joins_nothing_of_the_last(tmp_path, read):
    packets = numbered(20)
    sections = sections_of(packets[:10])[:-1] + sections_of(packets[10:])[1:]
    slots = [n + 30 * (n >= 10) for n in range(len(sections))]
    path = save(tmp_path, [(frame_of(sections[n], n, slot), slot * 0.01) for n, slot in enumerate(slots)])
    assert read(path) == packets[:9] + packets[11:]


@READERS
def test_a_packet_with_a_wrong_checksum_is_joined_if_its_pieces_follow_each_other(tmp_path, read):
    packet = numbered(1, udp_packet)[0][:-1] + b"!"
    path = save(tmp_path, [(frame_of(section, n, n), n * 0.01) for n, section in enumerate(sections_of([packet]))])
    assert [shown[42:] for shown in read(path)] == [packet[42:]]


@READERS
def test_equal_crafted_datagrams_are_all_given(tmp_path, read):
    (packet,) = numbered(1)
    frame = wire.build(packet, flags=wire.FLAG_S)
    assert read(save(tmp_path, [(wire.stamp(frame, "a", n % 255 + 1), n * 0.01) for n in range(300)])) == [packet] * 300


def captures_of(folder, links):
    """Two files, of one link or of two that are in step."""
    packets = [numbered(20)[:10], numbered(20)[10:]][:links]
    paths = []
    for index, own in enumerate([packets[0], packets[-1]]):
        frames = [(frame_of(section, n, n), n * 0.01 + index * 0.001) for n, section in enumerate(sections_of(own))]
        paths.append(str(save(folder, frames).rename(folder / f"{index}.pcap")))
    return paths


def merged(folder, paths, interfaces):
    need_program("mergecap")
    subprocess.run(["mergecap", "-I", interfaces, "-w", folder / "both.pcapng", *paths], check=True, timeout=60)
    return folder / "both.pcapng"


@pytest.mark.parametrize("links", [1, 2])
def test_two_interfaces_may_watch_one_link_or_two(tmp_path, links):
    paths = captures_of(tmp_path, links)
    assert sorted(by_scapy(paths)) == sorted(by_tshark(merged(tmp_path, paths, "none"))) == numbered(10 * links)


@READERS
def test_two_links_on_one_interface_are_not_joined_to_each_other(tmp_path, read):
    assert read(merged(tmp_path, captures_of(tmp_path, links=2), "all")) == []


def test_a_half_of_the_last_lap_is_not_tried_though_it_would_pass_the_check():
    def of_a(number):
        return wire.stamp(wire.build(b"%08d" % number, flags=wire.FLAG_S), "a", 1)

    stale, of_b = of_a(0), wire.stamp(wire.build(b"bbbbbbbb", flags=wire.FLAG_S), "b", 1)
    coded = wire.xor(of_a(6795), of_b)  # the first number for which this happens
    assert wire.subtract(coded, stale) not in (None, of_b)

    def kinds(*frames_by_slot):
        session = RPNCSession()
        heard = (RadioFrame(frame, "down", slot * 10**7, slot, 0, ()) for slot, frame in frames_by_slot)
        return [session.process(RPNCRadio(bytes(frame)))[RPNC].kind for frame in heard]

    between = [(n + 1, wire.xor(wire.stamp(wire.BEACON, "a", n + 1), of_b)) for n in range(1, 255)]
    assert kinds((1, stale), *between, (256, coded), (257, coded))[-2:] == ["xor", "xor"]
    assert kinds((1, stale), (256, coded)) == ["a", "xor"]


def test_lost_and_damaged_frames_show_as_what_they_are(tmp_path):
    damaged = RPNC(bytes(RPNC(slot_a=1, fcs=0) / ether()))
    frames = [
        RPNCRadio(status="bad_fcs") / RPNC(bytes(wire.FRAME_BYTES)),
        RPNCRadio() / RPNC(),
        RPNCRadio(status="bad_fcs") / damaged,
        RPNCRadio(status="bad_fcs", origin="sent") / damaged,
    ]
    wrpcap(str(tmp_path / "x.pcap"), frames)
    packets = sniff(offline=str(tmp_path / "x.pcap"), session=RPNCSession)
    assert list(map(bytes, packets)) == list(map(bytes, frames))
    assert [(p[RPNC].kind, len(p[RPNC].frames)) for p in packets] == [("lost", 0), ("beacon", 0), ("a", 0), ("a", 1)]
    assert packets[0].summary() == "up   #0 bad_fcs / RPNC lost" and isinstance(packets[2][RPNC].payload, Raw)
    assert packets[2][RPNC].summary() == "RPNC A slot=1 seq=0 (bad FCS) / Raw"
    shown = dissect(tmp_path / "x.pcap", ["rpnc.kind", "tcp.srcport"])
    assert [[*layers["rpnc.kind"], *layers["tcp.srcport"]] for layers in shown] == [
        ["lost"],
        ["beacon"],
        ["a"],
        ["a", "1000"],
    ]


def test_an_snr_says_which_path_it_covers(tmp_path):
    levels = Measurement(20, 0, 0)
    heard = [("down", ("relay",)), ("down", ("a", "b")), ("down", ("b",)), ("up", ("a", "b"))]
    frames = [RadioFrame(wire.BEACON, link, 1, 1, 0, users, levels=levels) for link, users in heard]
    packets = [RPNCRadio(bytes(frame)) for frame in (*frames, RadioFrame(wire.BEACON, "up", 1, 1, 0, ("a",)))]
    paths = ["last_hop", "end_to_end", "end_to_end", "last_hop"]
    assert [packet.snr_path for packet in packets] == [*paths, None]
    summaries = [packet.mysummary() for packet in packets]
    assert summaries[:2] == ["down #1 20.0 dB (last hop)", "down #1 20.0 dB (end to end)"]
    wrpcap(str(tmp_path / "x.pcap"), packets)
    shown = dissect(tmp_path / "x.pcap", ["rpnc_radio.snr_path"])
    assert [layers["rpnc_radio.snr_path"] for layers in shown] == [*([path] for path in paths), []]
