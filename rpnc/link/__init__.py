"""The link: Ethernet frames in and out, reliably, over frames that the radio may lose.

Begin with `endpoint`, which joins the parts. An Ethernet frame comes from the `tap` through the `port`, waits in the
`queue`, and is cut or joined into sections by `packing`. In a `session` these go through the `arq`, and otherwise as
`datagrams`. Only `tap` does I/O.

The public names put that link on a radio, and so lie in `rpnc.running`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rpnc.running.bridge import Bridge
    from rpnc.running.link_socket.supersocket import RPNCLinkSocket

__all__ = ["Bridge", "RPNCLinkSocket"]

# Loaded on first use, since the link by itself needs no numba.
_MODULES = {"Bridge": "rpnc.running.bridge", "RPNCLinkSocket": "rpnc.running.link_socket.supersocket"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)
