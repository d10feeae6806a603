"""What `rpnc inspect` draws: a slot of a file, or a running station."""
