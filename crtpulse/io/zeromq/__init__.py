"""Events on ZeroMQ. Nothing here needs GNU Radio."""

from crtpulse.io.zeromq.keys import make_keys
from crtpulse.io.zeromq.publisher import Publisher
from crtpulse.io.zeromq.subscriber import Subscriber

__all__ = ["Publisher", "Subscriber", "make_keys"]
