"""The channel emulator: the only code that knows the true channel. See docs/air.md."""
