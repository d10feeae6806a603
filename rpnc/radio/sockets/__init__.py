"""The radio as Scapy sockets, with its stations on a background thread."""
