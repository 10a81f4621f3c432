"""Parts for tracking silent targets by their echoes with any tracker of the Stone Soup library."""

import importlib.util

from crtpulse.errors import install_advice

if importlib.util.find_spec("stonesoup") is None:
    raise ModuleNotFoundError(f"these parts need Stone Soup; {install_advice('tracking')}")

from crtpulse.locate.tracking.detections import BistaticInitiator, EchoReader
from crtpulse.locate.tracking.model import BistaticRange, BistaticRangeRate

__all__ = ["BistaticInitiator", "BistaticRange", "BistaticRangeRate", "EchoReader"]
