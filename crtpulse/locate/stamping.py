"""The last fields of a locator's results: its name, their count, UTC, and degrees."""

from dataclasses import replace

import numpy as np

from crtpulse.events import Estimate, Event
from crtpulse.locate.geodesy import to_degrees
from crtpulse.locate.site import Site
from crtpulse.utc import format_utc


def stamped(result: Event, site: Site, name: str, seq: int, origin_ns: int | None) -> Event:
    """Return a result as it is published. ``origin_ns`` is the UTC of ``time_s`` 0, if that is known."""
    utc = None if origin_ns is None else format_utc(origin_ns + round(result.time_s * 1e9))
    return replace(with_degrees(result, site), receiver=name, seq=seq, utc=utc)


def with_degrees(result: Event, site: Site) -> Event:
    """Return a result with its place in degrees too, if the site was given so."""
    if not isinstance(result, Estimate) or site.origin_deg is None:
        return result
    latitude, longitude, *height = to_degrees(np.array(result.position_m), site.origin_deg).tolist()
    return replace(result, latitude_deg=latitude, longitude_deg=longitude, height_m=next(iter(height), None))
