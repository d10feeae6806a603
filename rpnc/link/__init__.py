"""The link: Ethernet frames in and out, reliably, over frames that the radio may lose."""
