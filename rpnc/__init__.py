"""RPNC: physical-layer network coding as a radio network stack, native to Scapy.

The public interface is what `rpnc`, `rpnc.layers` and `rpnc.radio` list in `__all__`.
"""

from rpnc.errors import RPNCError

__version__ = "0.1.0"
__all__ = ["RPNCError", "__version__"]
