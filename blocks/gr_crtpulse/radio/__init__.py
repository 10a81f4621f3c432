"""Radios through gr-soapy and gr-uhd, for the ``listen`` and ``transmit`` commands."""
