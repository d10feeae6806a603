"""The commands that read IQ, with pipes and awkward names."""

import gzip
import json
import os
import signal
import subprocess

import pytest
from scapy.utils import rdpcap

from rpnc.cli import common
from tests.radio.formats.iq import as_type, signal_of_frames
from tests.support import eventually, rpnc, started

AWKWARD = "[bold] :smile: $^$ \x1b[2J \u4e2d " + os.fsdecode(b"\xff")


def test_a_radio_is_piped_in_until_ctrl_c(tmp_path):
    words = ["decode", "-", "--link", "up", "--format", "cs8", "-w", tmp_path / "x.pcap", "--json"]
    with started(*words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.buffer.write(as_type(signal_of_frames(), "i1").tobytes() + bytes(400_000))
        process.stdin.flush()
        eventually(lambda: (tmp_path / "x.pcap").stat().st_size > 3 * 1580)
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.read())["frames"] == 3 and process.wait() == 0
    assert len(rdpcap(str(tmp_path / "x.pcap"))) == 3


def test_a_damaged_file_keeps_its_frames_and_fails(tmp_path):
    (tmp_path / "x.cf32.gz").write_bytes(gzip.compress(bytes(signal_of_frames()), 1) + b"junk")
    done = rpnc("decode", tmp_path / "x.cf32.gz", "--link", "up", "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["frames"] == 3 and "the rest is left out" in done.stderr


@pytest.mark.long
def test_a_name_is_drawn_and_printed_as_it_is(tmp_path):
    signal_of_frames().tofile(tmp_path / f"{AWKWARD}.cf32")
    done = rpnc("inspect", f"{AWKWARD}.cf32", "--link", "up", cwd=tmp_path)
    assert done.stdout == "Drew burst 0 in [bold] :smile: $^$ \\x1b[2J \u4e2d \\udcff.png\n" and not done.stderr
    assert (tmp_path / f"{AWKWARD}.png").exists()


def test_a_progress_bar_shows_a_name_as_it_is(capsys, monkeypatch):
    for name, value in (("FORCE_COLOR", "1"), ("TERM", "xterm"), ("COLUMNS", "200")):
        monkeypatch.setenv(name, value)
    with common.progress(f"[/x] {AWKWARD}", 1) as advance:
        advance(1)
    assert "[/x] [bold] :smile: $^$ \\x1b[2J" in capsys.readouterr().err
