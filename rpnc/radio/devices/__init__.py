"""Devices: timestamped receive, timed transmit and events, over several back ends."""

from rpnc.errors import DeviceError, InputError
from rpnc.host import runtime
from rpnc.radio.devices.base import Device, Tuning
from rpnc.settings import RadioSettings

DEFAULT_AIR = "default"
_FORMS = "air:NAME, uhd:ARGS or file:PATH"


def parse_device(text: str | None) -> tuple[str, str]:
    """The back end, and its argument. Without a name, the air is the only one running, or else "default"."""
    kind, _, argument = (text or "air").partition(":")
    kind = kind.strip().lower()
    if kind not in ("air", "uhd", "file"):
        raise InputError(f"device: {text!r} is not one of {_FORMS}")
    if kind == "air" and not argument:
        names = runtime.running("air")
        if len(names) > 1 and DEFAULT_AIR not in names:
            raise DeviceError(f"several airs are running ({', '.join(names)}); choose one with --device air:NAME")
        argument = names[0] if len(names) == 1 else DEFAULT_AIR
    return kind, argument


def tuning_for(settings: RadioSettings, role: str, link: str) -> Tuning:
    """Receive `link` and, unless the role is monitor, transmit on the other."""
    tx_hz = None if role == "monitor" else settings.carrier_hz("down" if link == "up" else "up")
    tuning = Tuning(role, settings.modem.grid.rate_hz, settings.carrier_hz(link), tx_hz)
    if tx_hz and abs(tx_hz - tuning.rx_hz) < tuning.rate_hz:
        raise InputError(f"uplink_hz and downlink_hz must be at least {tuning.rate_hz / 1e6:g} MHz apart")
    return tuning


def open_device(settings: RadioSettings, role: str, link: str, wait_s: float = 0.0) -> Device:
    kind, argument = parse_device(settings.device)
    tuning = tuning_for(settings, role, link)
    if kind == "air":
        from rpnc.radio.devices.air import AirDevice

        return AirDevice(argument, tuning, wait_s)
    if kind == "uhd":
        from rpnc.radio.devices.usrp import UsrpDevice

        needed = [f"{link}link_hz"] if role == "monitor" else ["uplink_hz", "downlink_hz"]
        if missing := [name for name in needed if getattr(settings, name) is None]:
            raise InputError(
                f"a USRP needs {' and '.join(missing)}: there is no default, because you must choose "
                "frequencies that you are allowed to use"
            )
        return UsrpDevice(argument, tuning, settings)
    from rpnc.radio.devices.playback import Playback

    if role != "monitor":
        raise InputError(f"a file cannot transmit, so it cannot be the device of role {role}; use role monitor")
    return Playback(argument, tuning, settings, link)
