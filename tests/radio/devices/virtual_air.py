"""An air in virtual time, for the stand-ins of real radios."""

import time

from rpnc.air.medium import Medium
from rpnc.lab.virtual import VirtualDevice
from rpnc.settings import AirSettings


class _PacedDevice(VirtualDevice):
    def borrow(self, count):
        time.sleep(count / self.tuning.rate_hz)
        return super().borrow(count)


class VirtualAir:
    """Its time passes only as the radio is read, and the driver takes that for the host's clock.

    So a host that stalls makes no burst late. When `paced`, a read also lasts as long as its samples do, which
    gives the driver's transmit thread the time that it would really have.
    """

    def __init__(self):
        self.change(5e6)
        self.device = None  # the air of the radio whose host is at work
        self.paced = False

    def change(self, rate_hz, **settings):
        self.medium = Medium(AirSettings(**{"snr_db": 30, "buffer_ms": 1000} | settings), rate_hz)

    def now_s(self):
        return self.device.now_s if self.device else 0.0

    def join(self, tuning):
        kind = _PacedDevice if self.paced else VirtualDevice
        self.device = kind(self.medium, tuning._replace(rate_hz=self.medium.rate_hz), self.now_s())
        return self.device

    def freeze_host(self, seconds):
        self.device.now_s += seconds
