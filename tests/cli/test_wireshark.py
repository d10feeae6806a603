"""The dissector and the extcap, in real tshark."""

import json
import os
import random
import subprocess

import pytest
from scapy.packet import Raw, fuzz
from scapy.utils import RawPcapWriter, rdpcap, wrpcap
from scapy.volatile import RandByte

from rpnc.layers import RPNC, RPNCChunk, RPNCHello, RPNCPacked, RPNCRadio, RPNCWide
from rpnc.radio.mac.adaptive.overhearing import AMPLIFIED
from tests.layers.test_session import spanning
from tests.layers.test_wide import wide_pieces
from tests.overheard import save, uplink
from tests.support import ether, need_program, rpnc, started

ANY_IDS = [{"slot_a": RandByte()}, {"slot_b": RandByte()}, {"slot_a": RandByte(), "slot_b": RandByte()}]


@pytest.fixture
def tshark(tmp_path):
    need_program("tshark")
    home = os.environ | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path / "config")}
    home.setdefault("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    assert rpnc("wireshark", env=home).returncode == 0

    def run(*words):
        done = subprocess.run(["tshark", "-n", *map(str, words)], env=home, capture_output=True, text=True, timeout=200)
        assert done.returncode == 0 and "Lua" not in done.stderr + done.stdout, done.stderr
        return done.stdout

    return run


def fields(tshark, path, names):
    text = tshark("-r", path, "-T", "json", *(word for name in names for word in ("-e", name)))
    return [packet["_source"]["layers"] for packet in json.loads(text)]


def test_tshark_and_scapy_agree_field_by_field(tshark, tmp_path):
    random.seed(1)
    frames = [
        RPNC(),
        RPNC(slot_a=1, fcs=7) / ether(),
        RPNC(slot_a=3, len=2000),
        RPNC(slot_a=2, flags="S", packed=1) / Raw(b"junk"),
    ]
    frames += [fuzz(RPNC(**ids)) / ether() for ids in ANY_IDS for _ in range(30)]
    frames += [fuzz(RPNCWide(slot_a=RandByte())) / ether() for _ in range(10)]
    frames += [RPNCWide(slot_b=1, ack=4000, sack=sack) for sack in ([(927, 63), (4000, 0), (4001, 1)], [(5, 0)])]
    wrpcap(str(tmp_path / "x.pcap"), [fuzz(RPNCRadio(hdrlen=44, extra=b"")) / RPNC(bytes(frame)) for frame in frames])
    header = ["slot_a", "slot_b", "check", "len", "flags", "nsack", "packed", "seq", "ack", "fcs"]
    radio = [field.name for field in RPNCRadio.fields_desc[:-1]]
    names = [f"rpnc.{name}" for name in (*header, "kind", "fcs_ok", "sack.first", "sack.count")] + [
        f"rpnc_radio.{name}" for name in radio
    ]
    for packet, shown in zip(rdpcap(str(tmp_path / "x.pcap")), fields(tshark, tmp_path / "x.pcap", names), strict=True):
        frame = packet[RPNC]
        ours = {name: int(getattr(frame, name)) for name in header if hasattr(frame, name)}
        assert ours == {name: int(shown[f"rpnc.{name}"][0], 0) for name in header if f"rpnc.{name}" in shown}
        assert (shown["rpnc.kind"][0], shown["rpnc.fcs_ok"][0] in ("1", "True")) == (frame.kind, frame.fcs_ok)
        blocks = zip(*(map(int, shown.get(f"rpnc.sack.{part}", [])) for part in ("first", "count")), strict=True)
        assert list(blocks) == getattr(frame, "sack", [])
        for name in radio:
            value = getattr(packet, name)
            assert float(shown[f"rpnc_radio.{name}"][0]) == pytest.approx(
                value if isinstance(value, float) else int(value), rel=1e-5
            )


def test_tshark_shows_the_frames_inside(tshark, tmp_path):
    packed = RPNC(slot_b=1) / RPNCPacked(chunks=[RPNCChunk() / ether(sport=port) for port in (2, 3)])
    pieces = spanning(bytes(ether(bytes(3500), sport=4)))
    frames = [
        RPNC(slot_a=1, seq=254) / ether(sport=1),
        packed,
        pieces[0],
        pieces[2],
        pieces[1],
        RPNC(slot_b=1) / RPNCHello(nonce=5),
        RPNC(b"runt"),
    ]
    wrpcap(str(tmp_path / "x.pcap"), frames)
    shown = fields(tshark, tmp_path / "x.pcap", ["tcp.srcport", "rpnc.hello.nonce"])
    assert [list(packet.values()) for packet in shown] == [[["1"]], [["2", "3"]], [], [], [["4"]], [["0x00000005"]], []]
    tshark("-r", tmp_path / "x.pcap", "-Y", "rpnc.packed == 1 || rpnc.malformed", "-w", tmp_path / "y.pcapng")
    assert list(map(bytes, rdpcap(str(tmp_path / "y.pcapng")))) == [bytes(frames[n]) for n in (1, 2, 3, 4, 6)]


@pytest.mark.parametrize("header", [b"", bytes(RPNCRadio())[:44]], ids=["bare", "radio"])
def test_a_frame_cut_at_any_length_shows_what_was_captured(tshark, tmp_path, header):
    packed = RPNCPacked(chunks=[RPNCChunk() / ether(sport=2), RPNCChunk() / ether(bytes(900), sport=3)])
    frames = [RPNC(slot_a=1, seq=7) / ether(bytes(900), sport=1), RPNC(slot_b=1, seq=7) / packed]
    frames.append(frames[0] ^ frames[1])
    cuts = [(header + bytes(frame), cut) for frame in frames for cut in (*range(4, 200), 1535)]
    with RawPcapWriter(str(tmp_path / "x.pcap"), linktype=148 if header else 147) as file:
        file.write_header(None)
        for data, cut in cuts:
            file.write_packet(data[:cut], sec=0, usec=0, wirelen=len(data))
    names = ["rpnc.seq", "rpnc.cut", "rpnc.malformed", "rpnc.fcs_ok", "_ws.lua.error"]
    for (data, cut), shown in zip(cuts, fields(tshark, tmp_path / "x.pcap", names), strict=True):
        has_seq = cut >= len(header) + 8 and data != header + bytes(frames[2])
        assert shown.keys() - {"rpnc.seq"} == {"rpnc.cut"} and shown.get("rpnc.seq") == (["7"] if has_seq else None)


def test_an_exported_frame_keeps_its_pieces_and_no_others(tshark, tmp_path):
    one, two = (bytes(ether(bytes(2000), sport=port)) for port in (1, 2))
    sections = [
        [RPNCChunk(first=1, last=0) / Raw(one[:1500])],
        [RPNCChunk(first=0, last=1) / Raw(one[1500:]), RPNCChunk(first=1, last=0) / Raw(two[:300])],
        [RPNCChunk(first=0, last=0) / Raw(two[300:1700])],
        [RPNCChunk(first=0, last=1) / Raw(two[1700:])],
    ]
    frames = [RPNC(slot_a=1, seq=seq) / RPNCPacked(chunks=chunks) for seq, chunks in enumerate(sections)]
    wrpcap(str(tmp_path / "x.pcap"), [frames[0], RPNC(), frames[1], frames[3], RPNC(), frames[2]])
    tshark("-2", "-r", tmp_path / "x.pcap", "-Y", "tcp.srcport == 2", "-w", tmp_path / "y.pcapng")
    kept = fields(tshark, tmp_path / "y.pcapng", ["rpnc.kind", "tcp.srcport"])
    assert kept[-1]["tcp.srcport"] == ["2"] and all(shown["rpnc.kind"] == ["a"] for shown in kept)
    tshark("-2", "-r", tmp_path / "x.pcap", "-Y", "tcp.srcport == 1", "-w", tmp_path / "y.pcapng")
    assert list(map(bytes, rdpcap(str(tmp_path / "y.pcapng")))) == list(map(bytes, frames[:2]))
    assert "PPP" not in tshark("-r", tmp_path / "x.pcap", "-V") + tshark("-r", tmp_path / "x.pcap")
    assert not tshark("-r", tmp_path / "x.pcap", "-Y", "data && !tcp || _ws.malformed")
    assert {shown["data.len"][0] for shown in fields(tshark, tmp_path / "x.pcap", ["data.len"]) if shown} <= {"2000"}


def test_tshark_joins_wide_pieces_that_come_twice_and_far_apart(tshark, tmp_path):
    head, middle, tail = wide_pieces(bytes(ether(bytes(3500), sport=4)))
    between = [RPNCWide(slot_a=9, seq=seq, ack=300, sack=[(700, 9)]) / ether(sport=1) for seq in (255, 256, 500)]
    wrpcap(str(tmp_path / "x.pcap"), [head, tail, *between, head, middle, middle])
    ports = [shown.get("tcp.srcport") for shown in fields(tshark, tmp_path / "x.pcap", ["tcp.srcport"])]
    assert ports == [None, None, ["1"], ["1"], ["1"], None, ["4"], None]
    wrpcap(str(tmp_path / "x.pcap"), [RPNCWide(slot_b=1, ack=300, sack=[(700, 9), (301, 2)])])
    assert "B ack=300 sack=700+9,301+2" in tshark("-r", tmp_path / "x.pcap")


def test_a_capture_filter_is_refused_as_it_is_typed():
    assert "display filter" in rpnc("extcap", "--extcap-interface", "rpnc", "--extcap-capture-filter", "tcp").stdout


@pytest.mark.live
@pytest.mark.long
def test_tshark_captures_live_through_the_extcap(tshark, relayed_air):
    assert tshark("-i", "rpnc", "-c", 3, "-T", "fields", "-e", "rpnc.kind").split() == ["beacon"] * 3


def test_the_extcap_offers_adaptive_and_explains_amplified_collisions(tshark, tmp_path):
    assert "adaptive" in rpnc("extcap", "--extcap-config").stdout
    path = save(tmp_path, uplink(for_amplifying=True, a=8, b=8), uplink(a=1, b=2))
    reading = ("--device", f"file:{path}", "--link", "up", "--profile", "adaptive")
    os.mkfifo(fifo := tmp_path / "fifo")
    with started("extcap", "--capture", "--fifo", fifo, *reading, stderr=subprocess.PIPE) as extcap:
        kinds = tshark("-r", fifo, "-T", "fields", "-e", "rpnc.kind").split()
        assert extcap.stderr.read() == f"rpnc: {AMPLIFIED}\n"
    assert sorted(kinds) == ["a", "b", "b"]
