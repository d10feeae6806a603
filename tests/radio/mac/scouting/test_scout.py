"""Telling the relay's profile from the samples, in virtual time."""

import dataclasses

import numpy as np
import pytest

from rpnc import wire
from rpnc.lab.sim import Simulation
from rpnc.lab.virtual import VirtualNetwork
from rpnc.profiles import get_profile
from rpnc.radio.mac.scouting.candidates import first_guess
from rpnc.radio.mac.scouting.rhythm import Rhythm
from rpnc.radio.mac.scouting.scout import Scout
from rpnc.radio.phy.modulator import plain_burst
from rpnc.settings import Settings
from tests.support import long


def network_of(profile, busy=False, **air):
    settings = Settings().updated({"profile": profile} | air)
    if busy:
        sim = Simulation(settings)
        assert sim.start()
        return sim
    network = VirtualNetwork(settings)
    network.add("relay")
    return network


def scouted(network, own=None, link="down", seconds=2):
    """Gives what a scout has heard, and its monitor's warning."""
    own = own or str(first_guess(network.grid.rate_hz))
    monitor = network.add("monitor", radio=network.settings.updated({"profile": own}).radio, link=link)
    scout = Scout(monitor)
    network.run(seconds, lambda: scout.look() or scout.heard or monitor.status()["warnings"])
    return scout.heard, monitor.status()["warnings"].get("relay")


@pytest.mark.parametrize(
    ("profile", "own", "conditions"),
    [
        ("adaptive", None, {"snr": -2}),
        ("adaptive", None, {"busy": True}),  # it amplifies
        ("paper", "adaptive", {"snr": 1}),
        ("max", None, {"snr": 30}),
        ("adaptive,slot=2ms", None, {"ppm_relay": 50}),
        ("modulation=qpsk,frames=1", None, {"hardware": "b210"}),
        long("adaptive", None, {"busy": True, "snr": 8, "channel": "rayleigh"}),
        long("adaptive,slot=37.1234ms", None, {"busy": True}),
        long("adaptive,rate=1M", None, {}),
        long("slot=100ms", None, {"busy": True, "ppm_relay": -40}),
        long("slot=60ms,modulation=qpsk", "adaptive", {"busy": True}),
        long("wide,rate=12.5M,slot=5.12ms,code=2/3", None, {"busy": True}),
    ],
)
def test_any_profile_at_the_stations_rate_is_named(profile, own, conditions):
    heard, warning = scouted(network_of(profile, **conditions), own)
    assert heard == get_profile(profile)
    assert warning.startswith(f"profile mismatch: the relay uses {heard}, this station ")


def test_the_stations_own_profile_is_no_mismatch():
    assert scouted(network_of("paper")) == (get_profile("paper"), None)


@pytest.mark.parametrize(("profile", "own"), [("adaptive", "paper"), long("paper", "adaptive"), long("max", "wide")])
def test_the_uplink_shows_a_named_profile(profile, own):
    heard, _ = scouted(network_of(profile, busy=True, snr=35), own, link="up")
    assert heard == get_profile(profile)


@pytest.mark.parametrize("air", [{"snr": -7}, long({"snr": -5}), long({"snr": -30, "tone_db": 40})])
def test_a_weak_relay_is_not_blamed_on_its_profile_and_loads_no_kernels(air, monkeypatch):
    monkeypatch.setattr("rpnc.radio.mac.scouting.scout.precompile", lambda *_: pytest.fail("it loaded kernels"))
    _, warning = scouted(network_of("paper", **air), seconds=1)
    assert warning is None


def test_a_profile_of_another_release_is_not_taken_for_one_of_ours():
    network = network_of("paper")
    newer = network.stations["relay"].profile = dataclasses.replace(network.profile)
    vars(newer)["fingerprint"] = 1
    heard, warning = scouted(network)
    assert heard is None and "a profile that this release does not know" in warning


def resampled(samples, ratio):
    """As an ideal receiver at so many times the rate gives them."""
    spectrum = np.fft.fft(samples)
    size = round(samples.size * ratio)
    half = min(size, samples.size) // 2
    kept = np.zeros(size, complex)
    kept[:half], kept[-half:] = spectrum[:half], spectrum[-half:]
    return np.fft.ifft(kept) * ratio


def named_by_rhythm(period, rate_hz, snr_db):
    """`period` repeats for 0.6 s."""
    rng = np.random.default_rng(1)
    sigma = np.abs(period[np.abs(period) > 0.01]).mean() * 10 ** (-snr_db / 20) / 2**0.5
    noise = sigma * rng.standard_normal(400_006, np.float32).view(np.complex64)
    rhythm = Rhythm(rate_hz)
    period = period.astype(np.complex64)
    for time in range(10**12, 10**12 + round(0.6 * rate_hz), 49_999):
        places = np.arange(time, time + 49_999)
        if named := rhythm.add(period[places % period.size] + noise[places % noise.size], time):
            return str(named)
    return None


@pytest.mark.parametrize(
    ("name", "frames", "slots", "rate_hz"),
    [
        ("wide", 1, 4, 5e6),
        ("max", 1, 4, 5e6),
        ("wide", 3, 1, 5e6),
        ("max", 9, 1, 2.5e6),
        long("paper", 1, 4, 20e6),
        long("adaptive", 4, 1, 20e6),
    ],
)
def test_a_relay_at_another_rate_is_named_by_its_rhythm(name, frames, slots, rate_hz):
    profile = get_profile(name)
    burst = plain_burst([wire.BEACON] * frames, "relay", profile, 0)
    period = np.pad(burst, (0, slots * profile.grid.slot_samples - burst.size))
    assert named_by_rhythm(resampled(period, rate_hz / profile.grid.rate_hz), rate_hz, snr_db=6) == name


@pytest.mark.parametrize(("on_samples", "period_samples"), [(9000, 9000), (3000, 16_000), (5460, 511_111)])
def test_other_signals_have_no_profiles_rhythm(on_samples, period_samples):
    """A carrier, bursts on wide's slots of another length, and bursts of wide's length off its slots."""
    assert named_by_rhythm(np.pad(np.ones(on_samples), (0, period_samples - on_samples)), 5e6, snr_db=20) is None
