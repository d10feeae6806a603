def sniff() -> None:
    pass
