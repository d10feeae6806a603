"""The commands that turn to a running process."""

import contextlib
import importlib.util
import os
import signal
import subprocess

import pytest
from scapy.utils import rdpcap

from rpnc import RPNCError
from rpnc.cli import app
from rpnc.layers import RPNCRadio
from tests.cli.test_wireshark import tshark  # noqa: F401 (a fixture)
from tests.support import eventually, need, need_program, rpnc, started

pytestmark = pytest.mark.live


@pytest.mark.long
def test_sniff_and_wireshark_tap_the_relay(relayed_air, tshark, tmp_path):  # noqa: F811
    name = f"{relayed_air.name}-relay"
    assert rpnc("sniff", "--at", name, "-c", 3, "-w", tmp_path / "x.pcapng").stderr == "3 frames; drops: none\n"
    assert [packet[RPNCRadio].origin for packet in rdpcap(str(tmp_path / "x.pcapng"))] == [3, 3, 3]
    assert f"rpnc:{name} (RPNC station {name})" in tshark("-D")
    assert tshark("-i", f"rpnc:{name}", "-c", 3, "-T", "fields", "-e", "rpnc.kind").split() == ["beacon"] * 3


def test_a_change_of_the_air_is_whole_or_not_at_all(relayed_air, capsys):
    def change(*pairs):
        app(["air", "--name", relayed_air.device, *(f"--change={pair}" for pair in pairs)], standalone_mode=False)

    for wrong, cause in (
        ("loss=2", "loss"),
        ("profile=wide", "of the stations"),
        ("ppm=1", "fixed when it joins"),
        ("channel=nowhere.npy", "cannot read /"),
    ):
        with pytest.raises(RPNCError, match=cause):
            change("snr=1", wrong)
    assert relayed_air.status("air")["snr_db"] == 20
    change("snr=8")
    assert relayed_air.status("air")["snr_db"] == 8
    change("snr=20dB")
    assert capsys.readouterr().out.endswith(": snr_db was 8, and is now 20\n")


@contextlib.contextmanager
def virtual_screen(folder):
    """Gives its display, and the file that holds its pixels."""
    need_program("Xvfb")
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-nolisten", "tcp", "-screen", "0", "1400x950x24", "-fbdir", folder]
    with subprocess.Popen(command, pass_fds=[writer], stderr=subprocess.DEVNULL) as server, open(reader) as pipe:
        os.close(writer)
        try:
            yield f":{pipe.readline().strip()}", folder / "Xvfb_screen0"
        finally:
            server.terminate()


@pytest.mark.long
def test_the_live_picture_moves_in_a_window(relayed_air, tmp_path):
    need(importlib.util.find_spec("_tkinter"), "Python's tkinter")
    pictures = set()

    def has_moved():
        pixels = screen.read_bytes()
        if b"\xb4\x77\x1f" in pixels:  # the blue of the spectrum
            pictures.add(hash(pixels))
        return len(pictures) > 2 or viewer.poll() is not None

    with virtual_screen(tmp_path) as (display, screen):
        words = ("inspect", "--at", f"{relayed_air.name}-relay", "--live")
        with started(*words, env=os.environ | {"DISPLAY": display}, stderr=subprocess.PIPE) as viewer:
            eventually(has_moved, 200)
            viewer.send_signal(signal.SIGINT)
            assert viewer.communicate(timeout=60)[1] == "" and viewer.returncode == 0 and len(pictures) > 2


@pytest.mark.long
def test_the_picture_goes_to_a_file_without_a_screen(relayed_air, tmp_path):
    name = f"{relayed_air.name}-relay"
    options = {"cwd": tmp_path, "env": {key: value for key, value in os.environ.items() if "DISPLAY" not in key}}
    assert rpnc("inspect", "--at", name, **options).stdout == f"Drew {name} in {name}.png\n"
    assert "exists" in rpnc("inspect", "--at", name, **options).stderr
    assert "give -o FILE" in rpnc("inspect", "--at", name, "--live", **options).stderr
    moving = tmp_path / "moving.png"
    with started("inspect", "--at", name, "--live", "-o", moving, **options):
        first = eventually(lambda: moving.exists() and moving.read_bytes())
        assert first.startswith(b"\x89PNG") and eventually(lambda: moving.read_bytes() != first)
