import pickle
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.settings import Settings, radio_settings, read_config

TEXT = 'version = 1\n[radio]\nprofile = "wide"\nuplink_hz = 2.585e9\n[link]\narq = false\n'
WANTED = {"profile": "wide", "uplink_hz": 2.585e9, "arq": False}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "x.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_config(tmp_path / "x.toml").changes()

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r")),
        *(TEXT.replace("2.585e9", text) for text in ("2_585_000_000", '"2.585GHz"', '"2585 M"', '" 2.585 ghz"')),
        TEXT.replace("radio", "Radio")
        .replace("uplink_hz", "UPLINK-HZ")
        .replace("wide", "Wide")
        .replace("false", '"Off"'),
        TEXT.replace(" =", "\N{NO-BREAK SPACE}="),
        TEXT.replace("[radio]\n", "").replace("[link]\n", ""),
    ],
)
def test_ordinary_spellings_agree(read, content):
    assert read(content) == WANTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.replace("uplink_hz", "uplnk_hz"), "did you mean uplink_hz"),
        (TEXT.replace("2.585e9", "2.585"), "uplink_hz: 2.585 is outside"),
        (TEXT.replace("2.585e9", "2.585GHz"), "line 4.*quote"),
        (TEXT.replace("2.585e9", '"2,585 GHz"'), "cannot read"),
        (TEXT.replace("[link]", "[air]"), r"arq belongs in \[link\]"),
        (TEXT + "swap_iq = true", r"swap_iq belongs in \[radio\]"),
        ("tx_gain = 3", "did you mean tx_gain_db"),
        ("tx_gain_db = 91", "tx_gain_db: 91 is outside 0 to 90"),
        ("device_values = 1", "unknown setting"),
        (TEXT.replace("= 1", "= 2"), "newer RPNC"),
        (f"```toml\n{TEXT}```", "line 1.*```toml"),
        (TEXT + "ARQ = true", "set twice"),
        (TEXT.encode() + b"# caf\xe9", "line 7 is not UTF-8"),
        pytest.param(TEXT + "#" * 2**20, "too large for settings: the limit is 1 MiB", id="large"),
        pytest.param("seed = " + "[" * 5000, "nested|not valid TOML", id="deep"),
        pytest.param("seed = 0x" + "f" * 5000, "x.toml: ", id="long"),
        ('device = "file:a\\u0000"', "needs a text"),
    ],
)
def test_mistakes_are_named(read, content, cause):
    with pytest.raises(RPNCError, match=cause):
        read(content)


@given(
    st.sampled_from(["profile", "snr", "window", "ip", "tap", "channel", "lead_slots", "arq", "lo_offset_hz"]),
    st.text()
    | st.floats()
    | st.lists(st.integers())
    | st.from_regex(r"(rate|slot|frames)=[\d.e-]{1,4}", fullmatch=True),
)
def test_any_value_is_refused_clearly_or_survives_being_passed_on(name, value):
    try:
        chosen = Settings().updated({name: value})
    except RPNCError:
        return
    assert Settings().updated({key: str(item) for key, item in chosen.changes().items()}) == chosen


def test_the_devices_settings_follow_the_radios_own_in_a_fixed_order():
    given = {"snr": 9, "swap_iq": "on", "mtu": 900, "lead_in_ms": "100us", "realtime": "off", "tx_gain_db": "3dB"}
    assert list(Settings().updated(given).changes().items()) == [
        ("realtime", False),
        ("tx_gain_db", 3.0),
        ("lead_in_ms", 0.1),
        ("swap_iq", True),
        ("mtu", 900),
        ("snr_db", 9.0),
    ]


def test_equal_device_settings_are_one_key_however_they_were_given():
    one = radio_settings(swap_iq=True, rx_gain_db=30)
    other = radio_settings(rx_gain_db="30dB", file_stream=2, swap_iq="yes").updated({"file_stream": "auto"})
    assert len({one, other, pickle.loads(pickle.dumps(one))}) == 1
    assert one.for_device(UsrpSettings) == UsrpSettings(rx_gain_db=30.0)


def test_built_in_settings_and_devices_load_no_driver_and_look_for_no_package():
    script = """
import sys
from rpnc.settings import Settings
for device in ("air:x", "uhd:", "soapy:driver=lime", "zmq:rx=tcp://127.0.0.1:2000", "file:x"):
    Settings().updated({"device": device, "tx_gain_db": 1, "swap_iq": True}).radio.device_kind()
print({"rpnc.radio", "numpy", "numba", "scapy", "importlib.metadata"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_an_address_without_a_length_gets_its_familys_usual_one():
    assert [Settings().updated({"ip": ip}).link.ip for ip in ("10.1.2.3", "fd86::1")] == ["10.1.2.3/24", "fd86::1/64"]
