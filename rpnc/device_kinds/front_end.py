"""The settings that several kinds of radio share."""

from dataclasses import dataclass

from rpnc import units
from rpnc.setting_fields import setting, text


@dataclass(frozen=True)
class FrontEndSettings:
    """What any radio with amplifiers and ports has."""

    tx_gain_db: float = setting(0.0, units.decibels, 0, 90)
    rx_gain_db: float = setting(20.0, units.decibels, 0, 93)
    tx_antenna: str = setting("TX/RX", text)
    rx_antenna: str = setting("RX2", text)
