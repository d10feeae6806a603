"""What `demo` runs, and what it and `bench` print, without the radios."""

import json

import pytest

from rpnc.cli import bench, demo
from rpnc.lab import bench as lab_bench
from rpnc.lab import traffic


@pytest.fixture
def runs(monkeypatch):
    """The profile, scheme and image size of each run of the demo."""
    made = []

    def run(settings, files, taps):
        made.append((str(settings.radio.modem), settings.radio.scheme, files["a"]))
        mbit_s = 1 / len(made)
        result = {"image_bytes": files["a"], "ping_ms": None, "seconds": 6, "mbit_s": mbit_s, "sha256_match": True}
        return result | {"host_limited": len(made) == 4}

    monkeypatch.setattr(traffic, "make_image", lambda seed, size_bytes: size_bytes)
    monkeypatch.setattr(demo, "_run", run)
    return made


def test_the_demo_keeps_its_keys_for_the_chosen_profile_and_adds_adaptive(runs, capsys):
    demo.demo(as_json=True)
    figures = json.loads(capsys.readouterr().out)
    assert [profile for profile, _, _ in runs] == ["paper", "paper", "adaptive", "adaptive"]
    assert (figures["gain"], figures["adaptive_gain"]) == (2, 1.33)
    assert 8 < figures["adaptive"]["image_bytes"] / figures["pnc"]["image_bytes"] < 12
    assert figures["fair_ts"]["image_bytes"] == figures["adaptive"]["image_bytes"]


def test_the_demo_runs_an_adaptive_profile_once_with_files_that_suit_the_snr(runs, capsys):
    demo.demo(profile="adaptive,slot=5ms", snr="4")
    assert [scheme for _, scheme, _ in runs] == ["pnc", "ts"]
    assert all("5ms" in profile and 0.5e6 < size < 2.5e6 for profile, _, size in runs)
    assert capsys.readouterr().out.count("Fair TS") == 1


def test_the_demo_says_when_the_host_set_the_rate(runs, capsys):
    demo.demo()
    *_, of_paper, of_adaptive, of_host = capsys.readouterr().out.splitlines()
    assert "paper" in of_paper and "adaptive" in of_adaptive and "could not keep up" in of_host


def test_bench_lists_every_profile_and_ranks_them_by_goodput(monkeypatch, capsys):
    def measure(name):
        stages = {"Viterbi": 9, "LDPC": 7 if name == "adaptive" else 0, "unused": 0}
        return {
            "mbit_s": {"paper": 1, "wide": 11, "max": 33, "adaptive": 19}[name],
            "stage_us": {"relay": stages, "node": stages},
            "load": {"relay": 0.1, "node": 0.1},
            "sustains_one_radio": True,
            "sustains_whole_lab": name != "max",
        } | dict.fromkeys(["slot_us", "air_us", "virtual_times_real_time"], 1)

    monkeypatch.setattr(lab_bench, "measure", measure)
    bench.bench()
    text = capsys.readouterr().out
    assert "node: LDPC - - - 7" in " ".join(text.split()) and "unused" not in text
    assert "relay on this host: max" in text and "lab on this host: adaptive" in text
