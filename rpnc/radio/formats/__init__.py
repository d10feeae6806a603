"""The files that RPNC reads and writes, one format a file: captures of frames, and under `iq` samples."""
