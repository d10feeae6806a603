import os
import subprocess
import sys

import pytest

from tests.support import ROOT, need, need_program, need_root


@pytest.mark.live
@pytest.mark.long
def test_neighbours_find_each_other_both_ways(relayed_air):
    need_root()
    need_program("ip", "unshare")
    need(os.path.exists("/proc/net/if_inet6"), "a kernel with IPv6")
    command = ["unshare", "-n", sys.executable, "-m", "tests.running.ipv6_peers", relayed_air.device]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
