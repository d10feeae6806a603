"""The TAP, in namespaces of the test's own, and the advice for one who may not make it."""

import contextlib
import os
import subprocess

import pytest

from rpnc.host import namespaces, rights
from rpnc.link.tap import Tap
from tests.support import RPNC_COMMAND, need_program, need_root


@pytest.fixture
def homes():
    need_root()
    need_program("ip")
    names = [f"rpnc-{os.getpid()}-0-{role}" for role in "ab"]
    with contextlib.ExitStack() as stack:
        for name in names:
            namespaces.create(name)
            stack.callback(namespaces.remove, name)
        yield names


def ip(namespace, words):
    subprocess.run(["ip", "-n", namespace, *words.split()], check=True)


def test_a_tap_is_followed_when_it_is_moved_and_renamed(homes):
    home, container = homes
    with contextlib.closing(namespaces.inside(home, lambda: Tap("rpnc0", "a", None, 1500))) as tap:

        def status():
            return namespaces.inside(home, tap.status)

        assert status() == (True, {"kernel_queue": 0})
        ip(home, f"link set rpnc0 netns {container}")
        ip(home, "tuntap add dev rpnc0 mode tap")  # a stranger with the old name, which stays down
        assert not status()[0]
        ip(container, "link set rpnc0 name eth7 up")
        assert status() == (True, {"kernel_queue": 0}) and tap.name == "eth7"
        ip(container, "link set eth7 down")
        assert not status()[0]


WITHOUT_TUN = ["unshare", "-mn", "sh", "-c", 'mount -t tmpfs none /dev/net && exec "$@"', "sh"]


def without(capability):
    return ["unshare", "-n", "setpriv", f"--bounding-set=-{capability}", "--inh-caps=-all"]


@pytest.mark.parametrize(
    ("container", "command", "missing"),
    [
        (WITHOUT_TUN, "node --role a --device air:none", "/dev/net/tun is missing"),
        (WITHOUT_TUN, "lab -- true", "/dev/net/tun is missing"),
        (without("net_admin"), "node --role a --device air:none", "lacks CAP_NET_ADMIN here"),
        (without("net_admin"), "lab -- true", "lacks CAP_NET_ADMIN here"),
        (without("sys_admin"), "lab -- true", "lacks CAP_SYS_ADMIN here"),
    ],
)
def test_root_in_a_container_is_told_what_is_missing(container, command, missing):
    need_root()
    need_program("unshare", "setpriv")
    done = subprocess.run([*container, *RPNC_COMMAND, *command.split()], capture_output=True, text=True)
    assert done.returncode == 1 and missing in done.stderr and "sudo" not in done.stderr


def test_an_ordinary_user_is_told_to_use_sudo(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(rights, "has", lambda capability: False)
    monkeypatch.setattr(rights, "tun_error", lambda: None)
    assert "sudo" in rights.tap_advice("mine") and "ip tuntap add dev mine" in rights.tap_advice("mine")
