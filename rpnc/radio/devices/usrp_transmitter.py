"""UHD's part in sending timed bursts to a USRP. Not tried on hardware: see docs/hardware.md."""

from typing import Any

import numpy as np

from rpnc.radio.devices.base import Device
from rpnc.radio.devices.burst_padding import Piece
from rpnc.radio.devices.usrp_time import SampleGrid

_NO_SAMPLES = np.zeros((1, 0), np.complex64)  # UHD refuses an empty array that is flat
_MAX_REPORTS = 1000  # at one look: as many as UHD keeps


class UsrpWriter:
    """The `Writer` of a `TransmitThread`."""

    def __init__(self, device: Device, uhd: Any, streamer: Any, grid: SampleGrid) -> None:
        self._device = device
        self._types = uhd.types
        self._streamer = streamer
        self._grid = grid
        self._offset_ticks = 0  # the grid's when this burst began, since an overflow may move it in the middle
        self._message = uhd.types.TXAsyncMetadata()

    def write(self, piece: Piece, closes: bool, timeout_s: float) -> int:
        if piece.opens:
            self._offset_ticks = self._grid.offset_ticks
        return self._streamer.send(piece.samples, self._metadata(piece.start, piece.opens, closes), timeout_s)

    def close_burst(self, at: int, timeout_s: float) -> None:
        self._streamer.send(_NO_SAMPLES, self._metadata(at, opens=False, closes=True), timeout_s)

    def _metadata(self, at: int, opens: bool, closes: bool) -> Any:
        """Every send is stamped: an untimed packet after a discarded one would go out at once."""
        metadata = self._types.TXMetadata()
        metadata.has_time_spec = True
        metadata.time_spec = self._grid.spec_of(at, self._offset_ticks)
        metadata.start_of_burst = opens
        metadata.end_of_burst = closes
        return metadata

    def poll(self) -> None:
        message = self._message
        codes = self._types.TXMetadataEventCode
        for _ in range(_MAX_REPORTS):
            if not self._streamer.recv_async_msg(message, 0.0):
                return
            if message.event_code != codes.burst_ack:
                at = self._grid.sample_at(message.time_spec) if message.has_time_spec else self._device.now()
                self._device.report("late" if message.event_code == codes.time_error else "tx_error", at)
