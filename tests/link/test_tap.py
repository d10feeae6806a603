"""The TAP, in namespaces of the test's own, and the advice for one who may not make it."""

import contextlib
import os
import subprocess

import pytest

from rpnc.host import namespaces, rights
from rpnc.link.carrier import Carrier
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


def test_the_carrier_is_off_at_first_and_follows_into_another_namespace(homes):
    home, container = homes

    def has_carrier(namespace):
        return "LOWER_UP" in subprocess.check_output(["ip", "-n", namespace, "link", "show", "rpnc0"], text=True)

    with contextlib.closing(namespaces.inside(home, lambda: Tap("rpnc0", "a", None, 1500))) as tap:
        assert not has_carrier(home) and namespaces.inside(home, tap.status)[0]
        tap.set_carrier(True)
        assert has_carrier(home)
        ip(home, f"link set rpnc0 netns {container}")
        ip(container, "link set rpnc0 up")
        tap.set_carrier(False)
        assert not has_carrier(container)


@pytest.mark.parametrize(
    ("usual", "has_relay", "state", "kept_s"),
    [
        ("up", False, "up", 3),
        ("datagrams", False, "datagrams", 3),
        ("up", True, "connecting", 1),
        ("up", True, "silent", 0),
    ],
)
def test_the_carrier_outlasts_a_short_outage_and_returns_at_once(usual, has_relay, state, kept_s):
    carrier = Carrier()
    assert not carrier.is_on(0, True, "connecting") and carrier.is_on(10, True, usual)
    tenths = [carrier.is_on(10.05 + tenth / 10, has_relay, state) for tenth in range(50)]
    assert tenths == [True] * (10 * kept_s) + [False] * (50 - 10 * kept_s)
    assert carrier.is_on(15, True, usual)


def test_without_arq_the_carrier_waits_for_the_relay():
    assert not Carrier().is_on(0, False, "datagrams")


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
