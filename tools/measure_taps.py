"""What watching costs a saturated link. The figures are of the emulated air.

    sudo rpnc lab --snr 14 -- python tools/measure_taps.py

iperf3 fills the link with TCP both ways. The cases take turns, so that the host's own swings hit them alike.
"""

import contextlib
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from rpnc.host.status import query

ROUNDS = 4
MEASURED_S = 5
LAB = os.environ["RPNC_DEVICE"].removeprefix("air:")
RPNC = [sys.executable, "-m", "rpnc"]


@contextlib.contextmanager
def running(*command: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def watching(roles: list[str], words: list[str], is_stopped: bool) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for role in roles:
            process = stack.enter_context(running(*RPNC, *words, "--at", f"{LAB}-{role}"))
            while not any(query(f"{LAB}-{role}")["wiretap"][kind] for kind in ("readers", "viewers")):
                time.sleep(0.1)
            if is_stopped:
                process.send_signal(signal.SIGSTOP)
        time.sleep(2)
        yield


def delivered_bytes() -> int:
    return sum(query(f"{LAB}-{role}")["link"]["counts"].get("delivered_bytes", 0) for role in "ab")


def mbit_s_each_way() -> float:
    before_bytes, began_s = delivered_bytes(), time.monotonic()
    time.sleep(MEASURED_S)
    return 4e-6 * (delivered_bytes() - before_bytes) / (time.monotonic() - began_s)


def main() -> None:
    with contextlib.ExitStack() as stack:
        picture = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "live.png")
        cases = {
            "nobody": ([], [], False),
            "A's frames, printed": (["a"], ["sniff", "-q"], False),
            "all three stations' frames, printed": (["a", "b", "relay"], ["sniff", "-q"], False),
            "a stopped reader at A": (["a"], ["sniff", "-q"], True),
            "A's live picture": (["a"], ["inspect", "--live", "--overwrite", "-o", picture], False),
        }
        stack.enter_context(running("ip", "netns", "exec", os.environ["RPNC_NS_B"], "iperf3", "-s"))
        time.sleep(0.5)
        client = ["iperf3", "-c", os.environ["RPNC_IP_B"], "--bidir", "-t", "3600"]
        stack.enter_context(running("ip", "netns", "exec", os.environ["RPNC_NS_A"], *client))
        time.sleep(2)
        rates: dict[str, list[float]] = {name: [] for name in cases}
        for _ in range(ROUNDS):
            for name, case in cases.items():
                with watching(*case):
                    rates[name].append(mbit_s_each_way())
        for name, own in rates.items():
            share = statistics.mean(own) / statistics.mean(rates["nobody"])
            print(f"{name}: {share:.1%}; Mbit/s of Ethernet frames each way: {' '.join(f'{it:.3f}' for it in own)}")


main()
