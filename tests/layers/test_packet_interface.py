"""Every public method of Scapy's Packet, and every argument of its constructor, on every specimen.

A check gets a new packet, and a twin that was made in the same way and is only read. A sniffed packet is
not yet dissected, so each check first calls the method under test.
"""

import contextlib
import copy
import inspect
import io
import json
import operator
import pickle
import random
from unittest import mock

import pytest
from scapy.config import conf
from scapy.error import Scapy_Exception
from scapy.fields import RawVal
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Ether
from scapy.packet import NoPayload, Packet, Raw, ls
from scapy.utils import hexdump
from scapy.volatile import VolatileValue

import rpnc.layers
from rpnc import RPNCError
from rpnc.layers import RPNC, RPNCChunk, RPNCRadio
from tests.layers.specimens import SPECIMENS

OUR_LAYERS = [cls for cls in conf.layers if cls.__module__.startswith("rpnc.layers")]
CHECKS = {}
EXCUSED = {
    "they draw what build_ps gives, and need PyX and TeX": "canvas_dump pdfdump psdump svgdump",
    "steps of the constructor, which every check runs": """init_fields do_init_fields do_init_cached_fields
        prepare_cached_fields pre_dissect post_dissect extract_padding dissection_done post_dissection""",
    "steps of copy, which is checked": "copy_field_value copy_fields_dict",
    "Python 2's names of checked methods": "__div__ __rdiv__ __nonzero__",
}


def checks(names):
    """Enter a check in the table, for these methods and arguments. An argument's name ends in "="."""

    def enter(check):
        CHECKS[check.__name__] = (check, names.split())
        return check

    return enter


def seeded(action, *args):
    """A fuzzed packet draws the same values each time."""
    random.seed(1)
    return action(*args)


def built(packet):
    return seeded(bytes, packet)


def printed(action, *args):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        seeded(action, *args)
    return output.getvalue()


def walk(packet):
    """Every layer, those in chunks too."""
    for layer in packet.iterpayloads():
        yield layer
        for chunk in layer.fields.get("chunks", ()):
            yield from walk(chunk)


def is_fuzzed(packet):
    return any(isinstance(value, VolatileValue) for layer in walk(packet) for value in layer.default_fields.values())


def marks(packet):
    """What a session found."""
    frame = packet.getlayer(RPNC)
    if frame is None:
        return None
    joined = [bytes(whole) for wholes in frame.reassembled for whole in wholes]
    return frame.retransmission, [bytes(half) for half in frame.halves], joined


def assert_same(one, other):
    assert built(one) == built(other) and marks(one) == marks(other)
    assert one == other or is_fuzzed(other)


def redissected(packet, **arguments):
    return type(packet)(built(packet), **arguments)


def known_as(layer):
    return "RPNC" if isinstance(layer, RPNC) else type(layer).__name__


def first_field(packet):
    return packet.fields_desc[0].name


def edit(packet):
    """Give the first field a value that no specimen has."""
    name = first_field(packet)
    value = {"chunks": [RPNCChunk() / b"other"], "load": b"other"}.get(name, 77)
    if name == "first":
        value = 1 - int(packet.first)
    setattr(packet, name, value)
    return name, value


@checks("__bytes__ build do_build self_build do_build_payload post_build build_padding build_done __len__ __bool__")
def building(packet, twin):
    raw = seeded(packet.build)
    assert raw == built(twin) == twin.build_done(seeded(twin.do_build) + twin.build_padding())
    assert seeded(len, packet) == len(raw) and packet


@checks("__init__ _pkt= dissect do_dissect do_dissect_payload")
def dissecting(packet, twin):
    cls, raw = type(packet), built(twin)
    again = cls(raw)
    assert bytes(again) == again.original == raw and type(again) in OUR_LAYERS
    assert again == cls(_pkt=raw) == cls(bytearray(raw))
    by_hand = type(again)()
    by_hand.dissect(raw)
    assert by_hand == again


@checks("from_hexcap")
def reading_a_hex_dump(packet, twin):
    with mock.patch("sys.stdin", io.StringIO(hexdump(built(twin), dump=True))):
        assert bytes(packet.from_hexcap()) == built(twin)


@checks("guess_payload_class default_payload_class")
def guessing_the_payload(packet, twin):
    for layer in walk(redissected(packet)):
        if type(layer) in OUR_LAYERS and layer.payload and not is_fuzzed(twin):
            data = bytes(layer.payload)
            assert type(layer.guess_payload_class(data)(data)) is type(layer.payload)


@checks("stop_dissection_after=")
def stopping_the_dissection(packet, twin):
    for stop in {type(layer) for layer in walk(redissected(twin))} & {*OUR_LAYERS, Ether, IP}:
        stopped = redissected(packet, stop_dissection_after=stop)
        assert bytes(stopped) == built(twin) and stop in stopped
        assert {type(layer) for layer in walk(stopped[stop])} <= {stop, RPNCChunk, Raw}


@checks("post_transform=")
def transforming(packet, twin):
    raw = built(twin)
    for transform, count in ((lambda data: b"!" + data, 1), ([lambda data: b"!" + data] * 2, 2)):
        assert bytes(redissected(packet, post_transform=transform).copy()) == b"!" * count + raw


@checks("_internal= _underlayer= _parent=")
def placing_by_argument(packet, twin):
    under, parent = Raw(), Raw()
    placed = redissected(packet, _internal=1, _underlayer=under, _parent=parent)
    assert placed.underlayer is under and placed.parent is parent and placed.time == 0 and bytes(placed) == built(twin)


@checks("fields=")
def giving_fields(packet, twin):
    again = redissected(packet)
    cls, raw = type(again), built(twin)
    assert bytes(cls(**again.fields) / again.payload) == raw
    for field in again.fields_desc:
        if field.sz == int(field.sz) and type(again.fields.get(field.name)) is int:
            value = RawVal(field.addfield(again, b"", again.fields[field.name]))
            assert bytes(cls(**again.fields | {field.name: value}) / again.payload) == raw
    with pytest.raises(AttributeError, match="no_such_field"):
        cls(no_such_field=1)


@checks("copy __deepcopy__")
def copying(packet, twin):
    for clone in (packet.copy(), copy.deepcopy(packet)):
        assert_same(clone, twin)
        assert (clone.time, clone.sniffed_on, clone.comments) == (packet.time, packet.sniffed_on, packet.comments)
        assert not set(map(id, walk(clone))) & set(map(id, walk(packet)))


@checks("__reduce__ __setstate__")
def pickling(packet, twin):
    for clone in (pickle.loads(seeded(pickle.dumps, packet)), seeded(copy.copy, packet)):
        assert clone == redissected(twin) and bytes(clone) == built(twin)
        assert marks(clone) == marks(twin) or is_fuzzed(twin)
        assert (clone.time, clone.sniffed_on, clone.comments) == (packet.time, packet.sniffed_on, packet.comments)


@checks("__iter__ __iterlen__ clone_with")
def iterating(packet, twin):
    (only,) = seeded(lambda: [each for each in packet])
    assert packet.__iterlen__() == 1 and marks(only) == marks(twin)
    assert bytes(only) == built(twin) or is_fuzzed(twin)
    assert_same(only.clone_with(only.payload.copy() or None, **only.fields), only)


@checks("__eq__ __ne__")
def comparing(packet, twin):
    if is_fuzzed(twin):  # each comparison would draw new values
        packet, twin = redissected(packet), redissected(twin)
    assert packet == twin and not (packet != twin)  # noqa: SIM202
    assert packet != twin / b"more" and packet != built(twin) and packet != Raw(built(twin))
    edit(packet)
    assert packet != twin and twin != packet


@checks("command")
def writing_a_command(packet, twin):
    public = {cls.__name__: cls for cls in conf.layers if cls not in OUR_LAYERS or cls.__name__ in rpnc.layers.__all__}
    rebuilt = eval(packet.command(), public)
    if is_fuzzed(twin):  # Scapy leaves out what is random
        twin = redissected(twin)
        rebuilt = eval(twin.command(), public)
    assert bytes(rebuilt) == bytes(twin) and rebuilt.layers() == twin.layers()


@checks("json")
def writing_json(packet, twin):
    text = packet.json()
    parsed = json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    assert {field.name for field in twin.fields_desc} - parsed.keys() <= {"sack"}  # left out when empty
    assert ('"dport": 2000' in text) == (TCP in twin)


@checks("build_ps do_build_ps")
def drawing(packet, twin):
    packet.build_ps()
    again = redissected(twin)  # which is what Scapy draws
    data, layers = again.build_ps()
    parts = [part for _, fields in reversed(layers) for part in fields]
    whole = [raw + bytes(int(text.split()[0])) if text.endswith("zeros omitted") else raw for _, text, raw in parts]
    assert data == b"".join(whole) == built(twin)
    assert all(field.name and isinstance(text, str) for field, text, _ in parts)
    assert {type(layer) for layer, _ in layers} == {type(layer) for layer in walk(again)}


@checks("show show2 display __repr__")
def showing(packet, twin):
    text = printed(packet.show)
    assert all(f"[ {layer.name} ]" in text for layer in walk(twin)) and text == printed(packet.display)
    assert seeded(packet.show2, True) == redissected(twin).show(dump=True)
    assert repr(packet).startswith(f"<{twin.__class__.__name__} ") and first_field(twin) in printed(ls, packet)


@checks("summary mysummary __str__")
def summarising(packet, twin):
    line = seeded(packet.summary)
    assert line == seeded(str, twin) and line.splitlines() == [line.strip(" /")] and twin.mysummary()


@checks("sprintf")
def formatting(packet, twin):
    assert packet.sprintf("{RPNC:frame}{!RPNC:none}") == ("frame" if RPNC in twin else "none")
    for layer in (layer for layer in twin.iterpayloads() if type(layer) in OUR_LAYERS):
        for field in layer.fields_desc:
            shown = seeded(field.i2repr, layer, layer.getfieldval(field.name))
            assert seeded(packet.sprintf, f"%{known_as(layer)}.{field.name}%") == shown


@checks("upper_bonds lower_bonds")
def listing_bonds(packet, twin):
    assert ("RPNC" in printed(packet.upper_bonds)) == isinstance(twin, RPNCRadio)
    assert "RPNCRadio" in printed(packet.lower_bonds) or not isinstance(twin, RPNC)


@checks("getlayer haslayer __getitem__ __contains__")
def finding_layers(packet, twin):
    assert packet.getlayer(UDP) is None and UDP not in packet
    for layer in (layer for layer in walk(packet) if not isinstance(layer, Raw)):
        cls = RPNC if isinstance(layer, RPNC) else type(layer)
        first = next(other for other in walk(packet) if isinstance(other, cls))
        assert cls in packet and packet.haslayer(cls.__name__) and packet[cls] is packet[cls.__name__] is first
    name = first_field(twin)
    assert packet.getlayer(f"{known_as(twin)}.{name}") is packet.getfieldval(name)
    chunks = [layer for layer in walk(packet) if isinstance(layer, RPNCChunk)]
    assert all(packet[RPNCChunk : number + 1] is chunk for number, chunk in enumerate(chunks))


@checks("layers iterpayloads firstlayer lastlayer")
def listing_layers(packet, twin):
    classes = packet.layers()
    layers = list(packet.iterpayloads())
    assert classes == [type(layer) for layer in layers] == twin.layers()
    assert packet.lastlayer() is layers[-1] and layers[-1].firstlayer() is packet is packet[0]


@checks("getfieldval getfield_and_val get_field __getattr__ __dir__")
def reading_fields(packet, twin):
    assert {field.name for field in twin.fields_desc} <= set(dir(packet)) and not hasattr(packet, "no_such_field")
    for field in twin.fields_desc:
        assert packet.getfield_and_val(field.name)[0] is packet.get_field(field.name) is field
        assert seeded(str, packet.getfieldval(field.name)) == seeded(str, twin.getfieldval(field.name))
        assert hasattr(packet, field.name)


@checks("setfieldval delfieldval __setattr__ __delattr__")
def editing_fields(packet, twin):
    name, value = edit(packet)
    assert getattr(packet, name) == value and marks(packet) == marks(twin)
    assert getattr(type(packet)(bytes(packet)), name) == value or b"other" in bytes(packet)
    delattr(packet, name)
    assert packet.getfieldval(name) is packet.default_fields[name]


@checks("hide_defaults")
def hiding_defaults(packet, twin):
    packet.hide_defaults()
    assert built(packet) == built(twin) and "nan" not in repr(packet)


@checks("clear_cache")
def clearing_the_cache(packet, twin):
    packet.clear_cache()
    assert_same(packet, twin)
    assert all(layer.raw_packet_cache is None for layer in walk(packet))


@checks("comment")
def commenting(packet, twin):
    packet.comment = b"note"
    assert packet.comments == [b"note"] and packet.copy().comment == b"note"


@checks("add_payload remove_payload __truediv__ __rtruediv__")
def stacking(packet, twin):
    longer = packet / b"\xaamore"
    packet.add_payload(b"\xaamore")
    assert marks(longer) == marks(twin) and built(b"before" / twin) == b"before" + built(twin)
    if RPNC in twin and "coded" in twin[RPNC].fields:
        with pytest.raises(RPNCError, match="no room for a payload"):
            bytes(longer)
    else:
        assert_same(packet, longer)
        assert b"\xaamore" in bytes(longer)
    packet.remove_payload()
    assert isinstance(packet.payload, NoPayload) and b"\xaamore" not in bytes(packet)


@checks("__setitem__ __delitem__")
def replacing_layers(packet, twin):
    if TCP not in twin:
        with pytest.raises(IndexError, match="not found"):
            del packet[TCP]
        return
    packet[TCP] = TCP(sport=0xABCD)
    assert b"\xab\xcd" in bytes(packet) and b"hello" not in bytes(packet)
    del packet[IP]
    assert IP not in packet and Ether in packet


@checks("decode_payload_as")
def decoding_the_payload_anew(packet, twin):
    packet.decode_payload_as(Raw)
    assert packet.layers() == [twin.__class__, Raw]
    assert bytes(packet) == built(twin) or is_fuzzed(twin)


@checks("add_underlayer remove_underlayer add_parent remove_parent")
def placing(packet, twin):
    other = Raw()
    packet.add_underlayer(other)
    packet.add_parent(other)
    assert packet.underlayer is packet.parent is other
    packet.remove_underlayer(other)
    packet.remove_parent(other)
    assert packet.underlayer is packet.parent is None


@checks("__mul__ __rmul__")
def repeating(packet, twin):
    assert [each is packet for each in packet * 2 + 1 * packet] == [True] * 3


@checks("hashret answers __lt__ __gt__")
def pairing(packet, twin):
    datagram, ack = RPNC(seq=3, flags="S"), RPNCRadio() / RPNC(slot_b=1, flags="A", ack=4)
    for other in (twin.__class__(), datagram, ack, RPNC(b"runt")):
        assert seeded(operator.lt, other, packet) == seeded(operator.gt, packet, other) == seeded(other.answers, twin)
        assert seeded(operator.lt, packet, other) == seeded(operator.gt, other, packet) == seeded(twin.answers, other)
    if RPNC in twin and not is_fuzzed(twin):
        fields = twin[RPNC].fields
        assert packet.hashret() == datagram.hashret() == ack.hashret()
        assert bool(packet.answers(datagram)) == (fields.get("ack") == 4)
        assert bool(ack.answers(packet)) == (fields.get("seq") == 3)


@checks("route fragment")
def handing_on_to_ip(packet, twin):
    route = packet.route()
    if IP in twin.layers():
        assert route == twin[IP].route() and packet.fragment(8) == twin[IP].fragment(8)
    else:
        assert route == (None, None, None)
        with pytest.raises(Scapy_Exception, match="cannot fragment"):
            packet.fragment()


@pytest.fixture(scope="module")
def twins():
    return {name: make() for name, make in SPECIMENS.items()}


@pytest.mark.parametrize("check", CHECKS)
def test_a_method_works_on_every_specimen(check, twins):
    failures = {}
    for name, make in SPECIMENS.items():
        try:
            seeded(CHECKS[check][0], make(), twins[name])
        except (Exception, pytest.fail.Exception) as error:
            failures[name] = error
    if failures:
        raise AssertionError(f"fails for: {'; '.join(failures)}") from next(iter(failures.values()))


def test_the_table_names_all_that_scapy_has():
    members = {
        name: member for cls in Packet.__mro__ if "scapy" in cls.__module__ for name, member in vars(cls).items()
    }
    methods = {name for name, member in members.items() if inspect.isroutine(member) or isinstance(member, property)}
    public = {name for name in methods if not name.startswith("_") or name.endswith("__")}
    arguments = {f"{name}=" for name in inspect.signature(Packet.__init__).parameters if name != "self"}
    checked = {name for _, names in CHECKS.values() for name in names}
    excused = {name for names in EXCUSED.values() for name in names.split()}
    assert public | arguments == checked | excused and not checked & excused
    assert not [(cls, name) for cls in OUR_LAYERS for name in excused if name in vars(cls)]


def test_the_specimens_have_every_layer_kind_and_mark(twins):
    frames = [twin[RPNC] for twin in twins.values() if RPNC in twin]
    assert {twin.__class__ for twin in twins.values()} == set(OUR_LAYERS)
    assert {frame.kind for frame in frames} == {"a", "b", "xor", "beacon", "malformed"}
    assert all(any(found) for found in zip(*map(marks, frames), strict=True))
    assert twins["session's recovered, with metadata"].sprintf("%origin%") == "recovered"
