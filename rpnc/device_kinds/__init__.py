"""What each prefix of `--device` stands for: its abilities, its settings and the name of its driver.

The settings import this package, so it loads no driver, and nothing else of `rpnc.radio`, until one is needed.
"""
