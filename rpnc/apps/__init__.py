"""The programs that run on a real radio: the node, the relay, the sniffer and the doctor."""
