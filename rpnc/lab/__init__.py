"""Whole networks: real processes, virtual-time runs, sweeps and plots."""
