"""5G NR's LDPC code on base graph 1 (3GPP TS 38.212), for one frame at a time."""
