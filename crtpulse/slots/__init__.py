"""The channel of Shum and Wong (2010), one slot at a time, with no samples and no noise.

All sources share one slot grid. A *user* is a source that sends a packet in each of its pulses, and packets
that share a slot collide and are lost. ``p``, ``q`` and the constructions are those of
``crtpulse.sequences``. A ``progress`` function is called now and then with the share of the work that is
done, from 0 to 1, and the same ``seed`` gives the same draws.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
