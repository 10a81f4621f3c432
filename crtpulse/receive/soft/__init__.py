"""The soft receiver's parts. Its public face is ``crtpulse.receive.SoftReceiver``."""
