"""What SoapySDR does not tell of a radio, as the source of its module has it. Not tried on hardware."""

from typing import Any, NamedTuple

BLADERF = "bladeRF"  # its driver key


class Quirks(NamedTuple):
    """The defaults are a USRP's, and serve for any radio that we do not know."""

    # A burst's last packet is filled with zeros, and a burst that starts among them is lost.
    packet_samples: int = 1
    packets_may_be_shorter: bool = False  # then their length is measured
    reports_late_bursts: bool = True
    underflows_when_idle: bool = False  # then its reports of underflows say nothing
    clock_may_lag: bool = True  # by a block, as a LimeSDR's does: it is the stamp of the last packet received
    stale_samples: int = 0  # at most so many come first, from before the stream was started. A gap follows them.


def quirks_of(radio: Any) -> Quirks:
    if radio.getDriverKey() == BLADERF:
        # A buffer holds 1016 samples, or 2044 from libbladeRF 2.6 and firmware 2.5 on. On USB 2 it holds a few less.
        return Quirks(
            packet_samples=2044,
            packets_may_be_shorter=True,
            reports_late_bursts=False,
            clock_may_lag=False,
            stale_samples=1 << 16,
        )
    if radio.getHardwareKey().startswith("Lime"):
        return Quirks(packet_samples=1020, underflows_when_idle=True)
    return Quirks()
