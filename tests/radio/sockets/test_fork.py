"""After a fork, a new socket works, an inherited one raises, and the parent notices nothing."""

import ctypes
import multiprocessing
import os
import select
import signal
import subprocess
import sys
import threading
import time

import pytest
from numba.core.compiler_lock import global_compiler_lock
from scapy.sendrecv import sendp

from rpnc import RPNCError
from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket, station_group, write_iq
from rpnc.radio.sockets import inbox
from tests.forking import forked, in_child
from tests.support import ROOT, eventually

pytestmark = pytest.mark.live
FRAMES = 30
USES = {
    "send": lambda sock: sock.send(RPNC()),
    "sendp": lambda sock: sendp(RPNC(), socket=sock, verbose=False),
    "recv": lambda sock: sock.recv(),
    "recv_raw": lambda sock: sock.recv_raw(),
    "sniff": lambda sock: sock.sniff(timeout=1),
    "sr": lambda sock: sock.sr(RPNC(), timeout=1, verbose=False),
    "sr1": lambda sock: sock.sr1(RPNC(), timeout=1, verbose=False),
    "select": lambda sock: select.select([sock], [], [], 0),
    "status": lambda sock: sock.status(),
    "slot": lambda sock: sock.slot,
    "queued": lambda sock: sock.queued,
}


@pytest.fixture
def recording(tmp_path):
    write_iq(tmp_path / "up.sigmf-data", [RPNC(seq=n, flags="S") for n in range(FRAMES)])
    return f"file:{tmp_path}/up.sigmf-data"


def seqs(sock):
    with sock:
        return [packet.seq for packet in sock.sniff(timeout=30)]


def carries(sender, receiver, seq):
    frame = RPNC(seq=seq, flags="S")
    return eventually(lambda: sender.send(frame) and receiver.sniff(count=1, timeout=1, lfilter=lambda p: p.seq == seq))


def is_free(shared_air, role):
    return role not in shared_air.status("air")["radios"]


def test_an_inherited_socket_raises_and_the_parents_goes_on(shared_air):
    def use_and_close():
        for use in USES.values():
            with pytest.raises(RPNCError, match="before a fork"):
                use(b)
        a.close()
        b.close()

    with RPNCSocket("a", shared_air.device) as a, RPNCSocket("b", shared_air.device) as b:
        eventually(lambda: a.send(RPNC(flags="S")) and select.select([b], [], [], 1)[0])  # a frame waits
        in_child(use_and_close)
        assert carries(a, b, 1) and carries(b, a, 2)


def test_a_new_socket_in_the_child_hears(shared_air):
    def listen():
        interval_s = sys.getswitchinterval()
        with RPNCSocket("monitor", shared_air.device, link="down") as own:
            return interval_s, len(own.sniff(count=1, timeout=30))

    users_interval_s = sys.getswitchinterval()
    with RPNCSocket("monitor", shared_air.device, link="down"):
        assert in_child(listen) == (users_interval_s, 1)


def test_a_child_cannot_have_the_role_that_its_parent_has(shared_air):
    with RPNCSocket("a", shared_air.device), pytest.raises(RPNCError, match="already has role a"):
        in_child(lambda: RPNCSocket("a", shared_air.device))


def test_what_a_child_has_queued_leaves_before_it_exits(shared_air):
    left_open = []

    def send_and_exit():
        left_open.append(RPNCSocket("a", shared_air.device))
        sendp(RPNC(seq=(1, FRAMES), flags="S"), socket=left_open[0], verbose=False)

    def its_last_frames_arrive():
        eventually(lambda: is_free(shared_air, "a"))
        in_child(send_and_exit)
        return b.sniff(count=1, timeout=2, lfilter=lambda p: p.seq > FRAMES - 3)

    with RPNCSocket("b", shared_air.device) as b:
        assert eventually(its_last_frames_arrive, 20)  # a host that stalls can lose them


def test_a_child_does_not_keep_a_closed_role(shared_air):
    """This child runs none of Python's fork handlers, like one that the scheduler has not yet started."""
    libc = ctypes.PyDLL(None)
    with RPNCSocket("a", shared_air.device):
        child = libc.fork()
        if not child:
            libc.pause()
            libc._exit(0)
    try:
        eventually(lambda: is_free(shared_air, "a"), 10)
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def test_a_child_does_not_keep_the_role_of_a_killed_parent(shared_air):
    reader, writer = multiprocessing.Pipe(duplex=False)

    def parent():
        with RPNCSocket("a", shared_air.device), forked(lambda: time.sleep(60)) as child:
            writer.send(child.pid)
            time.sleep(60)

    with forked(parent):
        assert reader.poll(60)
        orphan = reader.recv()
        assert not is_free(shared_air, "a")
    try:
        eventually(lambda: is_free(shared_air, "a"), 10)
    finally:
        os.kill(orphan, signal.SIGKILL)


@pytest.mark.long
def test_a_childs_ordinary_exit_harms_neither_the_air_nor_a_file(shared_air, recording):
    """Unlike multiprocessing's, this child runs exit handlers and destructors."""
    script = f"""
import os, sys
from tests.radio.sockets.test_fork import *
inbox.INBOX_FRAMES = 4  # so that the file is only partly read
a, b = RPNCSocket("a", "{shared_air.device}"), RPNCSocket("b", "{shared_air.device}")
file = RPNCSocket(device="{recording}")
sendp([RPNC(flags="S")] * 20, socket=a, verbose=False)
if not os.fork():
    sys.exit()
assert os.wait()[1] == 0 and carries(a, b, 1) and seqs(file) == list(range(FRAMES))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and "unsent" not in done.stderr and "Traceback" not in done.stderr, done.stderr


def test_parent_and_child_each_read_a_whole_file_and_see_its_end(recording, monkeypatch):
    monkeypatch.setattr(inbox, "INBOX_FRAMES", 4)
    with RPNCSocket(device=recording) as sock, forked(lambda: time.sleep(60)):
        assert in_child(lambda: seqs(RPNCSocket(device=recording))) == list(range(FRAMES))
        assert [sock.recv().seq for _ in range(FRAMES)] == list(range(FRAMES))
        assert select.select([sock], [], [], 10)[0]


def test_a_fork_waits_for_a_radio_that_another_thread_is_opening(recording, monkeypatch):
    begun = threading.Event()
    monkeypatch.setattr(station_group, "precompile", lambda *_: begun.set() or time.sleep(0.2))
    opener = threading.Thread(target=lambda: RPNCSocket(device=recording).close())
    opener.start()
    assert begun.wait(30)
    assert in_child(lambda: seqs(RPNCSocket(device=recording))) == list(range(FRAMES))
    opener.join()


def test_a_fork_waits_for_a_kernel_that_another_thread_is_loading():
    begun, loaded = threading.Event(), threading.Event()

    def load():
        with global_compiler_lock:
            begun.set()
            time.sleep(0.2)
            loaded.set()

    threading.Thread(target=load).start()
    assert begun.wait(30)
    assert in_child(lambda: loaded.is_set() and not global_compiler_lock.is_locked())
