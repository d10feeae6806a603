"""The errors that are meant for users. The command line prints them without a traceback."""


class RPNCError(Exception):
    """A failure whose message names the cause."""


class InputError(RPNCError, ValueError):
    """A setting, packet or file that cannot be used."""


class DeviceError(RPNCError, OSError):
    """A radio or network interface that cannot be opened, or has gone away."""
