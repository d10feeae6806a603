"""An air in virtual time, for the stand-ins of real radios."""

from rpnc.air.medium import Medium
from rpnc.lab.virtual import VirtualDevice
from rpnc.settings import AirSettings


class VirtualAir:
    """Its time passes only as the radio is read, and the driver takes that for the host's clock."""

    def __init__(self):
        self.change(5e6)
        self.device = None  # the air of the radio whose host is at work

    def change(self, rate_hz, **settings):
        self.medium = Medium(AirSettings(**{"snr_db": 30, "buffer_ms": 1000} | settings), rate_hz)

    def now_s(self):
        return self.device.now_s if self.device else 0.0

    def join(self, tuning):
        self.device = VirtualDevice(self.medium, tuning._replace(rate_hz=self.medium.rate_hz), self.now_s())
        return self.device

    def freeze_host(self, seconds):
        self.device.now_s += seconds
