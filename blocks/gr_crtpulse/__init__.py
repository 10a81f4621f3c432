"""GNU Radio blocks for crtpulse. GNU Radio is imported when the first of them is named."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
