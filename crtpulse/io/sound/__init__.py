"""Sound cards, through PortAudio. This needs no GNU Radio."""
