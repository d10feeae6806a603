"""A node with its TAP, as `rpnc node` runs it, and as `Bridge` does in the user's own program."""

import os
from pathlib import Path
from typing import Any

from rpnc import units
from rpnc.link.hooks import HookFunction
from rpnc.link.tap import Tap
from rpnc.running.node import Functions, RunningNode
from rpnc.running.outputs import Outputs
from rpnc.running.station import AIR_WAIT_S
from rpnc.settings import Settings, node_settings

FileName = str | os.PathLike[str]


def start_bridge(role: str, settings: Settings, outputs: Outputs, functions: Functions) -> RunningNode:
    link = settings.link
    node = RunningNode(role, settings, outputs, AIR_WAIT_S, functions)
    node.start_on(lambda: Tap(link.tap, role, link.ip, link.mtu), drops_stage="tap")
    return node


class Bridge:
    """Runs node "a" or "b" as a network interface, in the background, until it is closed.

    `outgoing` sees each RPNC packet on its way from the ARQ to the radio, and `incoming` each of the peer's on its way
    to the ARQ. Each returns True or the packet to pass it, another packet to send that instead, a list to send several,
    or False or None to drop it. If one raises or is too slow, the packet passes as it was, and `status()` says so.

    `pcap`, `record` and `overwrite` are as for `rpnc node`. Other keywords are the radio and link settings of
    docs/settings.md.
    """

    def __init__(
        self,
        role: str,
        device: str | None = None,
        *,
        outgoing: HookFunction | None = None,
        incoming: HookFunction | None = None,
        pcap: FileName | None = None,
        record: FileName | None = None,
        overwrite: bool = False,
        **settings: object,
    ) -> None:
        role = units.choice(role, "role", ("a", "b"))
        chosen = node_settings(device=device, **settings)
        outputs = Outputs(Path(pcap) if pcap else None, Path(record) if record else None, overwrite)
        self._node = start_bridge(role, chosen, outputs, {"outgoing": outgoing, "incoming": incoming})

    @property
    def name(self) -> str:
        """As `rpnc status` lists it."""
        return self._node.name

    def status(self) -> dict[str, Any]:
        """What `rpnc status --json` gives for it."""
        return self._node.status()

    def wait(self) -> None:
        """Until it is interrupted, or another thread closes it. If the node fails, this raises the cause."""
        self._node.wait()

    def close(self) -> None:
        self._node.close()

    def __enter__(self) -> "Bridge":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
