"""802.11a's convolutional code, made tail-biting."""
