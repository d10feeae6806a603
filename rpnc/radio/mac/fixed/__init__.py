"""The stations of waveform 1, whose profile fixes the mode of every burst."""
