"""The parts of ``crtpulse replay``."""
