"""The stations of profile `adaptive`. docs/scheduling.md describes what they do.

Begin with `relay` and `node`. The relay's `scheduler` learns the paths, and its `planner` turns that into `grants`.
Those and the other `reports` travel in the bursts' headers. Where the relay decodes, each `hop` repairs its own losses.
"""
