"""What the air's parts share: the scale of their levels, and where their random numbers come from."""

import zlib

import numpy as np

from rpnc.settings import AirSettings

SIGNAL_RMS = 0.2  # what levels are measured against


def amplitude(level_db: float) -> float:
    return 10 ** (level_db / 20)


def seeded(settings: AirSettings, *names: str) -> np.random.Generator:
    """Each thing draws by its own names, so that one impairment does not change another's numbers."""
    return np.random.default_rng([settings.seed, *(zlib.crc32(name.encode()) for name in names)])
