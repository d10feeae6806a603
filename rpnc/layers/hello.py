"""The link's one control message. See "Sessions" in docs/protocol.md."""

import struct

from scapy.fields import ByteEnumField, ByteField, XIntField
from scapy.packet import Packet

HELLO = struct.Struct(">BBBII")
HELLO_TYPE = 1


def is_hello(data: bytes) -> bool:
    return len(data) >= HELLO.size and data[0] == HELLO_TYPE


class RPNCHello(Packet):
    """Opens a session between two nonces, keeps it alive, and asks the peer to slow down."""

    name = "RPNC hello"
    fields_desc = [
        ByteEnumField("type", HELLO_TYPE, {HELLO_TYPE: "hello"}),
        ByteField("reply", 0),
        ByteField("pace", 1),
        XIntField("nonce", 0),
        XIntField("echo", 0),
    ]

    def mysummary(self) -> str:
        return self.sprintf("hello %nonce% > %echo%") + (f" pace={self.pace}" if self.pace != 1 else "")
