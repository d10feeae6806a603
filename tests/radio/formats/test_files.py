"""IQ files as people save them, and our own recordings and captures."""

import contextlib
import json
import os
import subprocess
import sys
import tarfile
import tracemalloc
import wave

import numpy as np
import pytest
import sigmf
from scapy.utils import rdpcap
from scipy import signal
from scipy.io import wavfile

from rpnc import RPNCError, wire
from rpnc.apps.misreadings import explain_silence
from rpnc.apps.sniffer import Sniffer
from rpnc.lab.sim import Simulation
from rpnc.layers import RPNC
from rpnc.radio import write_iq
from rpnc.radio.devices.recorder import Recorder
from rpnc.radio.formats.capture import Capture
from rpnc.radio.mac.stations import new_monitor
from rpnc.radio_header import RadioFrame
from rpnc.settings import Settings, radio_settings
from tests.radio.formats.iq import FRAMES, as_type, decoded, signal_of_frames
from tests.support import rpnc


@pytest.fixture
def samples():
    return signal_of_frames()


def save_sigmf(stem, samples, datatype="cf32_le", component="<f4", rate_hz=5e6, **capture):
    as_type(samples, component).tofile(f"{stem}.sigmf-data")
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": rate_hz},
        "captures": [{"core:sample_start": 0} | capture],
    }
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))


@pytest.mark.parametrize(
    ("name", "component"),
    [
        ("x.cf32", "<f4"),
        ("X.FC32", "<f4"),
        ("x.cfile", "<f4"),
        ("x.sc16", "<i2"),
        ("x.Cs16", "<i2"),
        ("x.cs8", "i1"),
        ("x.cu8", "u1"),
        ("x.sc16_be", ">i2"),
        ("x.cf32_be", ">f4"),
    ],
)
def test_raw_files_with_a_cut_last_sample(tmp_path, samples, name, component):
    (tmp_path / name).write_bytes(as_type(samples, component).tobytes() + b"\1")
    assert decoded(tmp_path / name) == FRAMES


@pytest.mark.parametrize(
    ("datatype", "component"),
    [
        ("cf32_be", ">f4"),
        ("cf64_le", "<f8"),
        ("ci32_be", ">i4"),
        ("ci16_be", ">i2"),
        ("cu16_le", "<u2"),
        ("cu32_le", "<u4"),
        ("ci8", "i1"),
        ("cu8", "u1"),
    ],
)
def test_sigmf_datatypes(tmp_path, samples, datatype, component):
    save_sigmf(tmp_path / "x", samples, datatype, component)
    assert decoded(tmp_path / "x.sigmf-meta") == decoded(tmp_path / "x.sigmf-data") == decoded(tmp_path / "x") == FRAMES


def test_sigmf_archives_and_capitals(tmp_path, samples):
    save_sigmf(tmp_path / "x", samples)
    for name, mode in (("x.sigmf", "w"), ("X.SIGMF.GZ", "w:gz")):
        with tarfile.open(tmp_path / name, mode) as archive:
            for end in ("data", "meta"):
                archive.add(tmp_path / f"x.sigmf-{end}", f"x/x.sigmf-{end}")
        assert decoded(tmp_path / name) == FRAMES
    for end in ("data", "meta"):
        (tmp_path / f"x.sigmf-{end}").rename(tmp_path / f"Y.SIGMF-{end.upper()}")
    assert decoded(tmp_path / "Y.SIGMF-DATA") == FRAMES


@pytest.mark.parametrize("component", ["u1", "<i2", "<i4", "<f4", "24 bits"])
def test_stereo_wav(tmp_path, samples, component):
    if component == "24 bits":
        with wave.open(str(tmp_path / "x.WAV"), "wb") as file:
            file.setparams((2, 3, 5_000_000, 0, "NONE", ""))
            file.writeframes(as_type(samples, "<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes())
    else:
        wavfile.write(tmp_path / "x.WAV", 5_000_000, as_type(samples, component).reshape(-1, 2))
    assert decoded(tmp_path / "x.WAV") == FRAMES


@pytest.mark.parametrize(("up", "down", "offset_hz"), [(2, 1, 2e6), (8, 5, -1.2e6), (9, 10, 0), (768, 125, 9e6)])
def test_another_rate_and_centre(tmp_path, samples, up, down, offset_hz):
    wide, rate_hz = signal.resample_poly(samples, up, down, window=("kaiser", 4)), 5e6 * up / down
    wide = (wide * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(wide.size))).astype(np.complex64)
    save_sigmf(tmp_path / "x", wide, rate_hz=rate_hz, **{"core:frequency": 2.585e9 - offset_hz})
    wide.tofile(tmp_path / "x.cf32")
    told = {"file_rate_hz": rate_hz, "file_centre_hz": 915e6 - offset_hz, "uplink_hz": "915M"}
    assert decoded(tmp_path / "x.sigmf-meta") == decoded(tmp_path / "x.cf32", **told) == FRAMES


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.bin", b"1234", "does not tell its sample type"),
        ("x.cf32", b"123", "holds no samples"),
        ("x.wav", b"junk", "no wav header"),
        ("x.sigmf", b"junk", "cannot read"),
        ("x.sigmf-data", b"12345678", "x.sigmf-meta: No such file"),
        ("x.sigmf-meta", b"{", "not JSON"),
        ("x.npy", b"\x93NUMPY\1\0junk", "not a valid .npy"),
    ],
)
def test_unreadable_files_are_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RPNCError, match=cause):
        decoded(tmp_path / name)


@pytest.mark.parametrize(
    ("spoil", "link", "cause"),
    [
        (lambda x: x, "down", "use --link up"),
        (lambda x: 1j * x.conj(), "up", "I and Q are swapped"),
        (lambda x: as_type(x, "<i2"), "up", "use --format sc16"),
        (lambda x: x.astype(">c8"), "up", "use --format cf32_be"),
        (lambda x: signal.resample_poly(x, 2, 1), "up", "use --rate 10M"),
        (lambda x: np.random.default_rng(1).permutation(x), "up", "just noise"),
    ],
    ids=range(6),
)
def test_a_file_without_frames_gets_its_likely_cause(tmp_path, samples, spoil, link, cause):
    spoil(samples).tofile(tmp_path / "x.cf32")
    with contextlib.closing(Sniffer(radio_settings(device=f"file:{tmp_path}/x.cf32"), link)) as sniffer:
        assert list(sniffer.steps()) and not sniffer.kept and cause in explain_silence(sniffer, raw=True)


def test_memory_does_not_grow_with_the_file(tmp_path, samples):
    peaks = []
    for repeats in (1, 4, 40):
        np.tile(samples, repeats).tofile(tmp_path / "x.cf32")
        tracemalloc.start()
        with contextlib.closing(Sniffer(radio_settings(device=f"file:{tmp_path}/x.cf32"), "up")) as sniffer:
            assert all(step is None for step in sniffer.steps()) and sniffer.kept == 3 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(("profile", "link"), [("paper", "up"), ("wide", "down"), ("max", "up")])
def test_a_recording_with_a_gap_validates_and_decodes_as_it_was_heard(tmp_path, profile, link):
    sim, live = Simulation(Settings().updated({"profile": profile, "snr": 36})), []
    sim.start()
    device = sim.add("monitor", link=link).device
    recorder = Recorder(device, tmp_path / "x", False, sim.profile, link)
    sim.stations[link] = new_monitor(link, recorder, sim.settings.radio)
    sim.stations[link].observers.append(lambda heard: live.append(heard.frame))
    sim.run(6 * sim.grid.slot_s)
    device.radio.position += 100_001
    sim.run(8 * sim.grid.slot_s)
    recorder.close()
    recording = sigmf.fromfile(tmp_path / "x.sigmf-meta")
    recording.validate()
    assert np.diff([c["core:global_index"] - c["core:sample_start"] for c in recording.get_captures()]) == [100_001]
    assert len(live) >= 8 * sim.grid.max_frames and set(live) <= set(decoded(tmp_path / "x.sigmf-data", link=None))
    with pytest.raises(RPNCError, match="exists"):
        Recorder(device, tmp_path / "x.sigmf-meta", False, sim.profile, link)


def test_a_full_disk_stops_a_capture_and_leaves_whole_records(tmp_path):
    script = f"""
import resource, signal
from pathlib import Path
from rpnc.radio_header import RadioFrame
from rpnc.radio.formats.capture import Capture
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
capture = Capture(Path({str(tmp_path / "x.pcapng")!r}), False)
for n in range(10):
    capture.add(RadioFrame(bytes(1536), "up", n, n, 0, ("a",)))
capture.close()
print(dict(capture.drops))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "{'write_failed': 7}\n" and "stopped writing" in done.stderr
    assert len(rdpcap(str(tmp_path / "x.pcapng"))) == 3


@pytest.mark.parametrize("name", ["x.pcap", "x.pcapng"])
def test_captures_keep_nanoseconds(tmp_path, name):
    with contextlib.closing(Capture(tmp_path / name, False)) as capture:
        capture.add(
            RadioFrame(wire.BEACON, "down", 1_797_000_000_123_456_789, 5, 0, ("relay",), levels=(9.5, -3.0, 0.25))
        )
    (packet,) = rdpcap(str(tmp_path / name))
    assert str(packet.time) == "1797000000.123456789" and (packet.slot, packet.snr_db, packet[RPNC].kind) == (
        5,
        9.5,
        "beacon",
    )


@pytest.mark.long
def test_the_decode_and_inspect_commands(tmp_path):
    write_iq(tmp_path / "x.sigmf-data", [RPNC(frame) for frame in FRAMES], "relay", "wide")
    assert json.loads(rpnc("decode", "x.sigmf-meta", "-w", "x.pcapng", "--json", cwd=tmp_path).stdout)["frames"] == 3
    assert [bytes(packet[RPNC]) for packet in rdpcap(str(tmp_path / "x.pcapng"))] == FRAMES
    assert "exists" in rpnc("decode", "x.sigmf-meta", "-w", "x.pcapng", cwd=tmp_path).stderr
    wrong = rpnc("decode", "x.sigmf-meta", "--link", "up", "-w", "y.pcapng", cwd=tmp_path)
    assert wrong.returncode == 1 and "--link down" in wrong.stderr and not (tmp_path / "y.pcapng").exists()
    assert (
        rpnc("inspect", "x.sigmf-meta", cwd=tmp_path).returncode == 0 and os.path.getsize(tmp_path / "x.png") > 50_000
    )
