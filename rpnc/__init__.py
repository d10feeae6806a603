"""RPNC: physical-layer network coding as a radio network stack, native to Scapy.

The public interface is what `rpnc`, `rpnc.layers`, `rpnc.radio` and `rpnc.link` list in `__all__`.
"""

from typing import Any

from rpnc.errors import RPNCError

__version__ = "0.1.0"
__all__ = ["RPNCError", "__version__"]


def scapy_ext(plugin: Any) -> None:
    """The hook that `conf.exts.load("rpnc")` calls. `load_contrib("rpnc")` then works."""
    plugin.config("RPNC", __version__)
    plugin.register("rpnc", plugin.MODE.CONTRIB, f"{__path__[0]}/contrib.py")
