"""The slot MAC: the node, the relay and the monitor. Nothing here has a thread or a clock of its own."""
