"""Two-way video over UDP, by ffmpeg: frames delivered, and PSNR against the source. Live."""

import contextlib
import re
import select
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from rpnc.apps.plotting import new_figure
from rpnc.errors import RPNCError
from rpnc.host import namespaces
from rpnc.lab.live import Lab
from rpnc.lab.paper.common import PROGRAM_LIMIT_S, Comparison, Run, column, program, where
from rpnc.lab.results import Row

NEEDS = ("ffmpeg",)
COLUMNS = ("scheme", "receiver", "frames_sent", "frames_delivered", "psnr_db")
_FPS, _BIT_RATE, _PORT = 25, "700k", 5004
_SOURCE = ("-f", "lavfi", "-i", f"testsrc2=size=480x270:rate={_FPS}")


def _ffmpeg(*words: object) -> "subprocess.CompletedProcess[str]":
    command = ["ffmpeg", "-nostdin", "-hide_banner", *map(str, words)]
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=PROGRAM_LIMIT_S)
    except subprocess.TimeoutExpired:
        raise RPNCError(f"ffmpeg did not end within {PROGRAM_LIMIT_S} s") from None


def _stream(lab: Lab, clip: Path) -> dict[str, bytes]:
    """What each node received while both played the clip to the other."""
    with contextlib.ExitStack() as stack:
        ends, senders = {}, []
        for role, namespace in lab.namespaces.items():
            end = stack.enter_context(namespaces.inside(namespace, lambda: socket.socket(type=socket.SOCK_DGRAM)))
            end.bind((lab.addresses[role], _PORT))
            ends[end] = role
        for role, peer in ("ab", "ba"):
            target = f"udp://{lab.addresses[peer]}:{_PORT}?pkt_size=1316"
            senders.append(
                stack.enter_context(
                    program(lab, role, "ffmpeg", "-re", "-i", clip, "-c", "copy", "-f", "mpegts", target)
                )
            )
        got = dict.fromkeys(ends.values(), b"")
        while (ready := select.select(list(ends), [], [], 0.7)[0]) or any(sender.poll() is None for sender in senders):
            for end in ready:
                got[ends[end]] += end.recv(2048)
    return got


def _judge(path: Path, seconds: int) -> Row:
    """A frame that is missing counts in the PSNR as the one before it, as a viewer would see."""
    decoded = re.findall(r"frame=\s*(\d+)", _ffmpeg("-i", path, "-vsync", "passthrough", "-f", "null", "-").stderr)
    graph = f"[0]fps={_FPS},tpad=stop=-1:stop_mode=clone[seen];[seen][1]psnr"
    psnr = re.findall(
        r"average:([\d.]+)", _ffmpeg("-i", path, *_SOURCE, "-lavfi", graph, "-t", seconds, "-f", "null", "-").stderr
    )
    frames = int(decoded[-1]) if decoded else 0
    return {
        "frames_sent": seconds * _FPS,
        "frames_delivered": frames,
        "psnr_db": round(float(psnr[-1]), 1) if psnr else 0,
    }


def measure(run: Run) -> list[Row]:
    seconds = run.pick(4, 20)
    with tempfile.TemporaryDirectory() as folder:
        clip, copy = Path(folder, "clip.ts"), Path(folder, "copy.ts")
        limits = ("-b:v", _BIT_RATE, "-maxrate", _BIT_RATE, "-bufsize", "120k")
        if (made := _ffmpeg(*_SOURCE, "-t", seconds, "-c:v", "mpeg2video", *limits, "-g", _FPS, clip)).returncode:
            raise RPNCError(f"ffmpeg cannot make the clip: {made.stderr.splitlines()[-1]}")
        rows = [{"scheme": "no radio", "receiver": ""} | _judge(clip, seconds)]
        for scheme in ("pnc", "ts"):
            with Lab(run.base.updated({"scheme": scheme, "snr": 14})) as lab:
                lab.wait_until_up()
                got = _stream(lab, clip)
            for role, data in got.items():
                copy.write_bytes(data)
                rows.append({"scheme": scheme.upper(), "receiver": role.upper()} | _judge(copy, seconds))
    return rows


def draw(rows: list[Row]) -> Any:
    figure, (frames, psnr) = new_figure(f"Two-way video at {_BIT_RATE}bit/s over UDP (emulated air, 14 dB)", 1, 2)
    labels = [row["scheme"] + (f" at {row['receiver']}" if row["receiver"] else "") for row in rows]
    colours = [{"PNC": "tab:blue", "TS": "tab:orange"}.get(row["scheme"], "grey") for row in rows]
    frames.bar_label(frames.bar(labels, column(rows, "frames_delivered"), color=colours))
    frames.set(ylabel=f"Frames decoded, of {rows[0]['frames_sent']}")
    psnr.bar_label(psnr.bar(labels, column(rows, "psnr_db"), color=colours))
    psnr.set(ylabel="PSNR against the source (dB)")
    return figure


def compare(rows: list[Row]) -> list[Comparison]:
    worst = {scheme: min(where(rows, scheme=scheme), key=lambda row: row["psnr_db"]) for scheme in ("PNC", "TS")}
    return [
        (
            f"Video over {scheme}",
            "no figure",
            f"{row['frames_delivered']} of {row['frames_sent']} frames, {row['psnr_db']} dB",
        )
        for scheme, row in worst.items()
    ]
