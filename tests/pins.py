"""Figures from virtual time, which repeat exactly."""

import pytest


def pinned(figure):
    """Equal to what lies within 3% of `figure`, which may also be a list or a dict of figures.

    A failure prints the measured value as "Obtained". If the change was meant, put that in the pin's place.
    """
    return pytest.approx(figure, rel=0.03)
