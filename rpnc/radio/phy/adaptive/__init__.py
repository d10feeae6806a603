"""Waveform 2, the modem of profile `adaptive`. docs/adaptive.md describes it."""
