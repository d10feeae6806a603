import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.settings import Settings, read_config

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
