import json
import os
import stat

import pytest

from rpnc import RPNCError
from rpnc.device_kinds.registry import BUILT_IN_KINDS
from rpnc.host import runtime
from tests.support import rpnc


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sim --snr loud", "snr_db: cannot read 'loud'"),
        ("sim --set colour=red", "unknown setting"),
        ("sim --profile wide,slot=1ms", "need a slot of"),
        ("node --role c", "role: 'c' is not one of a, b"),
        ("node --role a --mtu 9000 --no-packing", "needs packing"),
        ("relay --device uhd:type=b200", "frequencies that you are allowed to use"),
        ("relay --device soapy:driver=rtlsdr", "an RTL-SDR has no transmitter"),
        ("sniff --device soapy:lime", "'lime' is not KEY=VALUE"),
        ("relay --config nowhere.toml", "cannot read nowhere.toml"),
        ("sniff --device air:nowhere", "no air named nowhere"),
        ("decode nowhere.cf32 --link up", "No such file"),
        ("decode ~nobody-here/x.cf32 --link up", "No such file"),
        ("sim --config /dev/zero", "too large for settings"),
        ("inspect x.cf32 -o picture", "end the name in .png"),
        ("lab -- no-such-program", "no such program"),
        ("status nobody", "no RPNC process"),
        ("sweep snr=5:1:1", "FIRST:LAST:STEP"),
        ("air --name ../x", "cannot name"),
        ("air --name nowhere --change snr=8", "no air"),
        ("air --snr 3 --change snr=8", "--snr cannot go with --change"),
        ("sniff --at nobody", "no node or relay named nobody"),
        ("inspect --at a --burst 0", "--burst cannot go with --at"),
        ("inspect", "give an IQ file, or --at"),
        ("inspect x.cf32 --live", "--live needs --at"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(words, cause):
    done = rpnc(*words.split())
    assert done.returncode == 1 and cause in done.stderr and done.stderr.count("\n") == 1


def test_sim_prints_emulated_figures():
    figures = json.loads(rpnc("sim", "--seconds", 0.5, "--snr", "14dB", "--scheme", "TS", "--no-arq", "--json").stdout)
    assert figures["emulated"] and figures["goodput_mbit_s"] == 0.588


def test_doctor_gives_a_remedy_for_each_fault():
    done = rpnc("doctor", "--device", "air:nowhere", "--json")
    checks = {check["name"]: check for check in json.loads(done.stdout)["checks"]}
    libraries = [kind.library.name for kind in BUILT_IN_KINDS.values() if kind.library]
    assert libraries[:2] == ["UHD", "SoapySDR"]
    assert list(checks) == ["numpy", *libraries, "TAP", "socket buffers", "radio", "speed"]
    assert done.returncode == 1 and checks["radio"]["verdict"] == "fail"
    assert all(check["remedy"] for check in checks.values() if check["verdict"] != "ok")


@pytest.mark.long
def test_bench_accounts_for_every_stage():
    result = json.loads(rpnc("bench", "--profile", "paper", "--json").stdout)["profiles"]["paper"]
    idle = [stage for stage, cost in result["stage_us"]["node"].items() if not cost]
    assert idle == ["soft bits, LDPC and cancelling"] and result["mbit_s"] == 1.176


def test_sockets_are_their_owners_alone_and_a_dead_ones_place_is_taken(runtime_folder):
    listener = runtime.Listener("mine", "air")
    assert (
        stat.S_IMODE(listener.path.stat().st_mode) == 0o600 and stat.S_IMODE(os.stat(runtime_folder).st_mode) == 0o700
    )
    with pytest.raises(RPNCError, match="already running"):
        runtime.Listener("mine", "air")
    listener.socket.close(), os.close(listener._lock)  # as a kill would
    runtime.Listener("mine", "air").close()
    assert "mine" not in runtime.running("air")


def test_a_folder_that_others_can_write_to_is_refused(tmp_path, monkeypatch):
    tmp_path.chmod(0o777)
    monkeypatch.setenv("RPNC_RUNTIME_DIR", str(tmp_path))
    with pytest.raises(RPNCError, match="only you"):
        runtime.folder()
