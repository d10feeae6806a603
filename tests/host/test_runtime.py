"""The runtime folder may be one that the user keeps other things in."""

import os
import socket

import pytest

from rpnc import RPNCError
from rpnc.host import runtime


@pytest.fixture
def folder(runtime_folder, monkeypatch):
    own = runtime.folder() / "shared-with-the-user"
    monkeypatch.setenv("RPNC_RUNTIME_DIR", str(own))
    yield runtime.folder()
    for path in own.iterdir():
        path.rmdir() if path.is_dir() else path.unlink()


def leave_socket(path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as dead:
        dead.bind(str(path))


STRANGERS = {
    "file": lambda path: path.write_text("mine"),
    "empty file": lambda path: path.touch(),
    "file with a lock": lambda path: (path.write_text("mine"), path.with_suffix(".air.lock").touch()),
    "folder": lambda path: path.mkdir(),
    "link": lambda path: path.symlink_to("nowhere"),
    "pipe": os.mkfifo,
    "socket": leave_socket,
    "lock with content": lambda path: path.with_suffix(".air.lock").write_text("1234"),
    "lock that is a link": lambda path: path.with_suffix(".air.lock").symlink_to("nowhere"),
}


@pytest.mark.parametrize("stranger", STRANGERS)
def test_only_what_we_made_is_removed(folder, stranger):
    STRANGERS[stranger](folder / "x.air")
    before = {path: path.lstat() for path in folder.iterdir()}
    assert runtime.running("air") == []
    with pytest.raises(RPNCError, match=r"x\.air.* is in the way"):
        runtime.Listener("x", "air")
    assert {path: path.lstat() for path in folder.iterdir()} == before


def test_what_a_killed_process_left_is_removed(folder):
    leave_socket(folder / "dead.air")
    (folder / "dead.air.lock").touch()
    alive = runtime.Listener("alive", "air")
    assert runtime.running("air") == ["alive"]
    alive.close()
    assert not list(folder.iterdir())


def test_a_file_that_took_our_sockets_place_stays(folder):
    listener = runtime.Listener("x", "air")
    listener.path.unlink()
    listener.path.write_text("mine")
    listener.close()
    assert listener.path.read_text() == "mine"
