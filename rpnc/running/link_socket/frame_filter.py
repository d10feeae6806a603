"""A BPF filter on Ethernet frames, such as answering machines give. Like Scapy's own sockets, it needs libpcap."""

import ctypes
import ctypes.util
import functools
import weakref

from scapy.arch.common import compile_filter
from scapy.data import DLT_EN10MB
from scapy.error import Scapy_Exception

from rpnc.errors import InputError


@functools.cache
def _libpcap() -> ctypes.CDLL:
    """Scapy does not bind the function that runs a filter, except on Windows."""
    return ctypes.CDLL(ctypes.util.find_library("pcap"))


class FrameFilter:
    def __init__(self, expression: str) -> None:
        try:
            self._program = compile_filter(expression, linktype=DLT_EN10MB)
        except (ImportError, Scapy_Exception) as error:
            raise InputError(f"filter: {error}") from None
        from scapy.libs.winpcapy import pcap_pkthdr  # it loads only with libpcap

        self._new_header = pcap_pkthdr
        weakref.finalize(self, _libpcap().pcap_freecode, ctypes.byref(self._program)).atexit = False

    def __call__(self, frame: bytes) -> bool:
        """Whether the frame passes."""
        header = self._new_header(caplen=len(frame), len=len(frame))
        return bool(_libpcap().pcap_offline_filter(ctypes.byref(self._program), ctypes.byref(header), frame))
