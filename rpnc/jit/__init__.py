"""What the modem's and the air's kernels are built with: a disk cache, portable vectors and phase ramps."""
