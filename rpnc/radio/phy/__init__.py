"""The modem: arrays in, arrays out. Nothing here has a clock, a thread or I/O."""
