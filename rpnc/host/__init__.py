"""What RPNC needs of the operating system: private sockets, files, rights, namespaces and priority."""
