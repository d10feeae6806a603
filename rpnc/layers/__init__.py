"""RPNC's wire format as Scapy layers. Importing them loads no numba, opens no device and starts no thread."""

import scapy.layers.inet
import scapy.layers.inet6  # noqa: F401 (an inner layer dissects only once it is imported)

import rpnc.layers.station_interfaces  # noqa: F401 (it makes running stations Scapy interfaces)
from rpnc.layers.frame import RPNC, RPNCWide
from rpnc.layers.hello import RPNCHello
from rpnc.layers.packed import RPNCChunk, RPNCPacked
from rpnc.layers.radio import RPNCRadio
from rpnc.layers.session import RPNCSession

__all__ = ["RPNC", "RPNCChunk", "RPNCHello", "RPNCPacked", "RPNCRadio", "RPNCSession", "RPNCWide"]
