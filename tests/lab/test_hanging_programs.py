"""An outside program that hangs costs an experiment a limited time, and is named."""

import subprocess
import sys
import types

import pytest

from rpnc import RPNCError
from rpnc.lab import workers
from rpnc.lab.paper import common, video
from tests.support import need


def test_a_program_in_a_lab(monkeypatch):
    monkeypatch.setattr(common, "PROGRAM_LIMIT_S", 0.05)
    monkeypatch.setattr(common.namespaces, "inside", lambda _, action: action())
    lab = types.SimpleNamespace(namespaces={"a": "none"})
    with pytest.raises(RPNCError, match="sleep did not end"), common.program(lab, "a", "sleep", 600) as process:
        process.stdout.read()


def test_ffmpeg(monkeypatch, tmp_path):
    monkeypatch.setattr(video, "PROGRAM_LIMIT_S", 0.05)
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\nexec sleep 600\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    with pytest.raises(RPNCError, match="ffmpeg did not end"):
        video._ffmpeg("-version")


@pytest.mark.long
def test_a_dask_scheduler_without_workers(monkeypatch):
    need(subprocess.run([sys.executable, "-c", "import distributed"]).returncode == 0, "Dask")
    import distributed

    monkeypatch.setattr(workers, "_FIRST_WORKER_S", 0.2)
    cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, pytest.raises(RPNCError, match="no worker joined"):
        list(workers.Workers(scheduler=cluster.scheduler_address).run(abs, [1]))
