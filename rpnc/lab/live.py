"""The whole system in real time: the air, the relay and both nodes, as processes."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from typing import TypeVar

from rpnc.device_kinds.air import AirKind
from rpnc.errors import DeviceError, InputError
from rpnc.host import namespaces, runtime, status
from rpnc.running.outputs import Outputs
from rpnc.settings import ADDRESSES, Settings

_COMPILE_S, _LINK_S = 600.0, 20.0
AnyLab = TypeVar("AnyLab", bound="Lab")
_numbers = itertools.count(1)


class Lab:
    """A context manager. With `nodes` false it starts only the air and the relay, which needs no rights."""

    def __init__(
        self, settings: Settings, name: str | None = None, outputs: Outputs | None = None, nodes: bool = True
    ) -> None:
        if settings.radio.device or settings.link.ip:
            raise InputError("a lab makes its own air and addresses, so device and ip cannot be set")
        self.settings, self._outputs, self._name = settings, outputs or Outputs(), name
        number = next(_numbers)
        self.namespaces = {role: f"rpnc-{os.getpid()}-{number}-{role}" for role in ("ab" if nodes else "")}
        self.addresses = {role: address.partition("/")[0] for role, address in ADDRESSES.items()}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._stack = contextlib.ExitStack()

    def __enter__(self: AnyLab) -> AnyLab:
        self._outputs.check()
        with contextlib.ExitStack() as stack:
            self.name = self._claim_name(stack)
            self.device = str(AirKind(self.name))
            namespaces.remove_orphans()
            for namespace in self.namespaces.values():
                stack.callback(namespaces.remove, namespace)
                namespaces.create(namespace)
            stack.callback(self._stop_all)
            self._start_air(stack)
            for role in ("relay", *self.namespaces):
                self.start(role)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut the cleaning short.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        try:
            self._stack.close()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _claim_name(self, stack: contextlib.ExitStack) -> str:
        airs = runtime.running("air")
        runtime.running("lab")  # clears what a killed lab left
        for name in [self._name] if self._name else ["lab", *(f"lab{number}" for number in range(2, 100))]:
            with contextlib.suppress(DeviceError):
                if name not in airs:
                    stack.callback(runtime.Listener(name, "lab").close)
                    return name
        raise DeviceError(f"a lab or air named {name} is already running; give this one another --name")

    def _start_air(self, stack: contextlib.ExitStack) -> None:
        self.start("air")

    def device_of(self, role: str) -> str:
        return self.device

    def environment(self) -> dict[str, str]:
        variables = {"RPNC_TAP": self.settings.link.tap, "RPNC_DEVICE": self.device}
        for role, namespace in self.namespaces.items():
            variables |= {f"RPNC_NS_{role.upper()}": namespace, f"RPNC_IP_{role.upper()}": self.addresses[role]}
        return variables

    def start(self, role: str) -> None:
        """Only the air is told about the channel."""
        outputs, settings = self._outputs, self.settings
        if role == "air":
            words = ["air", "--name", self.name]
            names = ["profile", "realtime", *settings.changes(["air"])]
        else:
            words = [*(["relay"] if role == "relay" else ["node", "--role", role]), "--device", self.device_of(role)]
            names = list(settings.changes(["radio", "link"]))
            words += ["--pcap", str(outputs.pcap)] * bool(outputs.pcap and role == "a")
            words += ["--record", str(outputs.record)] * bool(outputs.record and role == "relay")
            words += ["--overwrite"] * outputs.overwrite
        words += [f"--set={name}={value}" for name, value in settings.changes().items() if name in names]
        variables = namespaces.child_environment(self.namespaces.get(role, ""))
        self.processes[role] = subprocess.Popen(
            [sys.executable, "-m", "rpnc", *words],
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C reaches only the lab, which stops them in order
        )

    def status(self, role: str) -> status.Status:
        return status.query(f"{self.name}-{role}")

    def stopped(self) -> list[str]:
        return [role for role, process in self.processes.items() if process.poll() is not None]

    def wait_until_up(self) -> None:
        deadline, started = time.monotonic() + _COMPILE_S, False
        while True:
            if stopped := self.stopped():
                raise DeviceError(f"the lab's {stopped[0]} stopped while starting, for the reason above")
            reports = []
            with contextlib.suppress(DeviceError):
                reports = [self.status(role) for role in reversed(self.processes)]
            if reports and not started:
                deadline, started = time.monotonic() + _LINK_S, True
            waiting = [report for report in reports if not _is_up(report)]
            if reports and not waiting:
                return
            if time.monotonic() > deadline:
                causes = [f"{report['role']}: {report['fault']['cause']}" for report in waiting if report.get("fault")]
                raise DeviceError(f"the link did not come up; {'; '.join(causes) or 'its processes do not answer'}")
            time.sleep(0.05)

    def _stop_all(self) -> None:
        # The air goes last, so that no radio reports its loss.
        _stop(process for role, process in self.processes.items() if role != "air")
        _stop(self.processes.values())


def _is_up(report: status.Status) -> bool:
    return report["state"] in ("up", "sync") and report.get("link", {}).get("state") != "connecting"


def _stop(processes: Iterable[subprocess.Popen[bytes]]) -> None:
    running = [process for process in processes if process.poll() is None]
    for process in running:
        process.terminate()
        process.send_signal(signal.SIGCONT)
    for process in running:
        try:
            process.wait(12)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
