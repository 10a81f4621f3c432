"""Receivers: samples in, events out.

A receiver finds which of a plan's sources are on, and times each of their periods. Start with
``SoftReceiver``, and pass a recording's chunks to its ``run``.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
