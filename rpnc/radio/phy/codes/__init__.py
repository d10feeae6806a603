"""The error-correcting codes, and which of them a burst of waveform 1 uses. Waveform 2 always uses ldpc/."""

import functools
from collections.abc import Callable

from rpnc.profiles import BurstMode
from rpnc.radio.phy.codes.base import Code
from rpnc.radio.phy.codes.convolutional.code import ConvolutionalCode

# By a mode's `code_rate`, which is what a profile calls `code`.
CODES: dict[str, Callable[[BurstMode], Code]] = {
    "1/2": ConvolutionalCode,
    "2/3": ConvolutionalCode,
    "3/4": ConvolutionalCode,
}


@functools.cache
def code_for(mode: BurstMode) -> Code:
    return CODES[mode.code_rate](mode)
