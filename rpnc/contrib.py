# scapy.contrib.description = RPNC, physical-layer network coding
# scapy.contrib.status = loads
"""What `load_contrib("rpnc")` gives. Scapy runs this file under a second name, so it defines nothing itself."""

from rpnc.layers import RPNC, RPNCChunk, RPNCHello, RPNCPacked, RPNCRadio, RPNCSession, RPNCWide
from rpnc.link import RPNCLinkSocket
from rpnc.radio import RPNCSocket

__all__ = [
    "RPNC",
    "RPNCChunk",
    "RPNCHello",
    "RPNCLinkSocket",
    "RPNCPacked",
    "RPNCRadio",
    "RPNCSession",
    "RPNCSocket",
    "RPNCWide",
]
