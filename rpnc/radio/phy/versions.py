"""Which waveform a profile uses."""

from rpnc.profiles import AdaptiveProfile, AnyProfile
from rpnc.radio.phy import waveform
from rpnc.radio.phy.adaptive import layout


def waveform_version(profile: AnyProfile) -> int:
    return layout.VERSION if isinstance(profile, AdaptiveProfile) else waveform.VERSION
