"""Plan and site files, event logs and tables. Samples are in ``recordings``, and sockets in ``zeromq``."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
