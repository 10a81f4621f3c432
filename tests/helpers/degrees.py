"""Places in degrees by PROJ."""

import numpy as np
from pyproj import Transformer

from crtpulse.locate import Site


def by_proj(place_m, origin):
    """Return the place that is so far east, north (and up) of the origin. In 2D both are on the ellipsoid."""
    latitude, longitude, height = origin
    centre = f"+ellps=WGS84 +lat_0={latitude} +lon_0={longitude}"
    if len(place_m) == 2:
        steps = f"+step +inv +proj=ortho {centre}"
    else:
        steps = f"+step +inv +proj=topocentric {centre} +h_0={height} +step +inv +proj=cart +ellps=WGS84"
    longitude, latitude, *height = Transformer.from_pipeline(f"+proj=pipeline {steps}").transform(*place_m)
    return [latitude, longitude, *height]


def in_degrees(site, origin):
    """Return the site with its first receiver at the origin."""
    first_m = next(iter(site.receivers.values()))
    receivers, transmitters = (
        {key: by_proj(np.subtract(place_m, first_m), origin) for key, place_m in places.items()}
        for places in (site.receivers, site.transmitters)
    )
    return Site(receivers, transmitters, site.speed_mps, coordinates="wgs84")
