"""Print each Ethernet frame on the uplink for three seconds, with its sender and SNR.

sudo rpnc lab -- python tools/examples/watch.py
"""

from scapy.sendrecv import sniff

from rpnc.layers import RPNC, RPNCRadio, RPNCSession
from rpnc.radio import RPNCSocket


def show(packet: RPNCRadio) -> None:
    again = " again" if packet[RPNC].duplicate else ""
    for frame in packet[RPNC].frames:
        print(f"slot {packet.slot} {packet[RPNC].kind.upper()}{again} {packet.snr_db:.1f} dB: {frame.summary()}")


with RPNCSocket(role="monitor", link="up") as monitor:
    heard = sniff(opened_socket=monitor, session=RPNCSession, prn=show, timeout=3)
print(f"{len(heard)} frames on the uplink")
