import numpy as np

from rpnc.jit.phase import spiral


def test_a_long_spiral_matches_numpy():
    np.testing.assert_allclose(spiral(-0.7, 100_000), np.exp(-0.7j * np.arange(100_000)), atol=1e-7)
