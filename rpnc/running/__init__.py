"""Stations that run in real time: as `rpnc node` and `rpnc relay`, as a `Bridge`, or behind an `RPNCLinkSocket`."""
