"""The schedules as sequences of 0 and 1, one for each slot, and how much they overlap.

They are the CRT sequences of Shum and Wong, "Construction and Applications of CRT Sequences" (2010), whose
theorem numbers are used here. A prime ``p`` and a ``q`` that is no multiple of it give sequences of p times q
slots with q pulses each. Of the paper's two constructions, 1 has the sources 0 to p-1, and 2 has the sources
1 to p-1. Transmitters and receivers use Construction 2.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
