"""Telling from the samples which profile the relay uses. See "Finding the profile" in docs/waveform.md."""
