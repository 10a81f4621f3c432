"""Radios through gr-soapy and gr-uhd, for the commands and the radio blocks."""
