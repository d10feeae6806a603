from rpnc.cli import status


def test_an_airs_settings_are_shown_as_they_are_typed(monkeypatch, capsys):
    changed = {"snr_db": 9.0, "loss": 0.1, "gain_b_db": -6.0, "channel": "rician", "fading": True}
    report = {"role": "air", "state": "up", "profile": "paper", "radios": [], "counts": {}, "gain_a_db": 0.0}
    monkeypatch.setattr(status.runtime, "running", lambda kind: ["lab-air"])
    monkeypatch.setattr(status, "query", lambda name: report | changed | {"settings": changed})
    status.status()
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[3:5] == ["paths loss=0.1 gain_a_db=0 gain_b_db=-6", "also set channel=rician fading=on"]
