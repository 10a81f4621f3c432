"""The parts of ``crtpulse plot``."""
