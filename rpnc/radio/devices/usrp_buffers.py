"""The sizes of UHD's buffers, which follow from the rate. Not tried on hardware: see docs/hardware.md."""

import math
from pathlib import Path

from rpnc.radio.devices.base import Tuning

_RECV_S = 0.25  # a host that is held up for less than this loses no samples
_SEND_S = 0.03  # the longest lead of `wide` and `max`. Beyond it the transmit thread waits for room.
_SAMPLE_BYTES = 4  # on the cable
_MOST_SOCKET_BYTES = 50_000_000  # what the manual has the kernel allow
# A B210's frames, unless the user says otherwise.
_FRAME_BYTES = 8176
_LEAST_FRAMES = 16
# Linux lends only so much memory to the USB transfers of all programs, and a radio that asks for more does not open.
# So each takes a share that lets a whole network's three radios work on one host.
_USBFS_LIMIT = Path("/sys/module/usbcore/parameters/usbfs_memory_mb")
_USBFS_DEFAULT_MB = 16
_USBFS_SHARE = 0.3


def with_buffers(args: str, tuning: Tuning) -> str:
    """UHD's device arguments, with each size that the user has not given.

    The model is not known until it is open. A radio on USB goes by the frames, and one on Ethernet by the socket's
    size. What the latter can queue for sending is fixed by its own memory.
    """
    given = _parse(args)
    recv_bytes = _RECV_S * tuning.rate_hz * _SAMPLE_BYTES
    send_bytes = _SEND_S * tuning.rate_hz * _SAMPLE_BYTES if tuning.tx_hz else 0.0
    usb_share = min(_usb_allowance_bytes() / (recv_bytes + send_bytes), 1.0)
    sizes = {
        "recv_buff_size": min(round(recv_bytes), _MOST_SOCKET_BYTES),
        "num_recv_frames": _frames(usb_share * recv_bytes, given.get("recv_frame_size", "")),
        "num_send_frames": _frames(usb_share * send_bytes, given.get("send_frame_size", "")),
    }
    added = [f"{key}={size}" for key, size in sizes.items() if key not in given]
    return ",".join([args, *added] if args else added)


def _parse(args: str) -> dict[str, str]:
    pairs = (word.partition("=") for word in args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def _frames(total_bytes: float, given_frame_bytes: str) -> int:
    """A frame size that is no positive number is left for UHD to refuse."""
    frame_bytes = int(given_frame_bytes) if given_frame_bytes.isdecimal() else 0
    return max(math.ceil(total_bytes / (frame_bytes or _FRAME_BYTES)), _LEAST_FRAMES)


def _usb_allowance_bytes() -> float:
    try:
        limit_mb = int(_USBFS_LIMIT.read_text())
    except (OSError, ValueError):
        limit_mb = _USBFS_DEFAULT_MB
    if limit_mb == 0:  # no limit
        return math.inf
    return _USBFS_SHARE * limit_mb * 2**20
