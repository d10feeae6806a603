"""Which class is the station of a role in a profile."""

from rpnc.errors import InputError
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.devices.base import Device
from rpnc.radio.mac.adaptive.monitor import AdaptiveMonitor
from rpnc.radio.mac.adaptive.node import AdaptiveNode
from rpnc.radio.mac.adaptive.relay import AdaptiveRelay
from rpnc.radio.mac.file_monitor import AdaptiveFileMonitor, FixedFileMonitor
from rpnc.radio.mac.fixed.monitor import FixedMonitor
from rpnc.radio.mac.fixed.node import FixedNode
from rpnc.radio.mac.fixed.relay import FixedRelay
from rpnc.radio.mac.monitor import Findings, Monitor
from rpnc.radio.mac.node import Node
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.relay import Relay
from rpnc.settings import RadioSettings


def new_node(role: str, device: Device, settings: RadioSettings, port: Port) -> Node:
    if isinstance(settings.modem, AdaptiveProfile):
        return AdaptiveNode(role, device, settings, port)
    return FixedNode(role, device, settings, port)


def new_relay(device: Device, settings: RadioSettings) -> Relay:
    if isinstance(settings.modem, AdaptiveProfile):
        return AdaptiveRelay(device, settings)
    if settings.relaying == "amplify":
        raise InputError(f"relaying: amplify needs --profile adaptive; in profile {settings.modem} the relay decodes")
    return FixedRelay(device, settings)


def new_monitor(link: str, device: Device, settings: RadioSettings, findings: Findings | None = None) -> Monitor:
    plays_file = settings.device_kind().plays_file
    if isinstance(settings.modem, AdaptiveProfile):
        return (AdaptiveFileMonitor if plays_file else AdaptiveMonitor)(link, device, settings, findings)
    return (FixedFileMonitor if plays_file else FixedMonitor)(link, device, settings, findings)
