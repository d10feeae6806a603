"""Two sockets send in the same slot, and each gets the other's frame out of the XOR.

rpnc lab --no-nodes -- python tools/examples/exchange.py
"""

from scapy.layers.l2 import Ether

from rpnc import RPNCError
from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02", type=0x88B5)

with RPNCSocket(role="a") as a, RPNCSocket(role="b") as b:
    for _ in range(30):  # a bare socket has no ARQ, and a busy host can miss the slot
        slot = a.slot
        try:
            a.send(RPNC() / ETHER / b"from A", slot=slot)
            b.send(RPNC() / ETHER / b"from B", slot=slot)
        except RPNCError as error:  # the slot has passed meanwhile
            print(error)
        at_a, at_b = a.sniff(count=1, timeout=1), b.sniff(count=1, timeout=1)
        if at_a and at_b:
            print(f"Slot {slot}: A got {at_a[0].load}, B got {at_b[0].load}")
            break
    else:
        raise SystemExit("No frame came through. Is a relay running?")
