"""Scenario files, the command line, and ``slplink.run``."""
