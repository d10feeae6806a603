"""A tap into a running station, from another process: its frames, a way to send one, and a look at its samples.

`server` lives in the station, with a part for each request, and `client` in whoever asks. They talk over the socket of
`host/status.py`. This has nothing to do with a TAP interface.
"""
