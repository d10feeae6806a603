"""`RPNCLinkSocket`: a running node with Scapy sockets in the place of its TAP."""
