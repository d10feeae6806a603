"""The other end of a named pipe may be late, absent or stalled."""

import os
import threading

import pytest

from rpnc.errors import InputError
from rpnc.host import pipes, spool
from rpnc.toml_file import read_toml
from tests.support import eventually


@pytest.fixture
def pipe(tmp_path, monkeypatch):
    monkeypatch.setattr(pipes, "_QUIET_WAIT_S", 0.01)
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(pipes, "_OPEN_WAIT_S", 0.02)


@pytest.mark.parametrize(("mode", "missing"), [("rb", "writer"), ("wb", "reader")])
def test_an_absent_end_is_named(pipe, impatient, mode, missing):
    with pytest.raises(TimeoutError, match=f"got no {missing}"), open(pipe, mode, opener=pipes.open_in_time):
        pass


def test_a_late_writer_is_announced_and_waited_for(pipe, caplog):
    def write_when_missed():
        eventually(lambda: "waiting for a writer" in caplog.text)
        pipe.write_bytes(b"late")

    threading.Thread(target=write_when_missed, daemon=True).start()
    with open(pipe, "rb", opener=pipes.open_in_time) as file:
        assert file.read() == b"late"


def test_a_spool_gives_up_on_an_absent_reader(pipe, impatient):
    with pytest.raises(InputError, match=r"cannot write .*pipe: the pipe got no reader"):
        spool.Spool(pipe, overwrite=False, records=4)


@pytest.mark.parametrize("patient", [False, True])
@pytest.mark.parametrize("records", [1, 4], ids=["full queue", "room in the queue"])
def test_closing_gives_up_on_a_stalled_reader_with_an_error(pipe, monkeypatch, patient, records):
    monkeypatch.setattr(spool, "_STALL_S", 0.05)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        writer = spool.Spool(pipe, overwrite=False, records=records, patient=patient)
        assert writer.put(bytes(1 << 20))
        eventually(lambda: reader.read(1))
        assert writer.put(b"behind it")
        writer.close()
        assert "nothing reads it" in writer.error.strerror and not writer.complete


def test_closing_waits_for_a_reader_that_keeps_reading(pipe):
    got = []
    reader = threading.Thread(target=lambda: got.append(pipe.read_bytes()))
    reader.start()
    writer = spool.Spool(pipe, overwrite=False, records=1, patient=True)
    for number in range(3):
        writer.put(bytes([number]) * 300_000)
    writer.close()
    reader.join()
    assert writer.complete and got == [b"".join(bytes([number]) * 300_000 for number in range(3))]


def test_a_settings_file_that_is_a_pipe_without_a_writer_is_given_up(pipe, impatient):
    with pytest.raises(TimeoutError, match="no writer"):
        read_toml(pipe)
