"""Between degrees on the WGS84 ellipsoid and metres east, north and up from one place."""

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.errors import InputError

#: Farther from the first receiver than this, a place is a slip, such as metres taken for degrees.
_FARTHEST_M = 2e6


def to_metres(name: str, place_deg: Floats, origin_deg: Floats) -> Floats:
    """Return a place on the plane that touches the Earth at the origin. In 2D both lie on the ellipsoid."""
    from pymap3d import geodetic2enu

    latitude, longitude = place_deg[:2]
    if abs(latitude) > 90 or not -180 <= longitude <= 360:
        raise InputError(
            f"{name} cannot be at latitude {latitude:g} and longitude {longitude:g}; "
            "write [latitude, longitude] in decimal degrees, negative for south and west"
        )
    place_m = np.array(geodetic2enu(*_with_height(place_deg), *_with_height(origin_deg)), float)
    if (distance_m := np.linalg.norm(place_m)) > _FARTHEST_M:
        raise InputError(
            f"{name} is {distance_m / 1e3:,.0f} km from the first receiver; "
            "check the signs, and that both are [latitude, longitude] in degrees"
        )
    return place_m[: len(place_deg)]


def to_degrees(place_m: Floats, origin_deg: Floats) -> Floats:
    """Undo ``to_metres``."""
    from pymap3d import enu2geodetic

    origin = _with_height(origin_deg)
    if len(place_m) == 3:
        return np.array(enu2geodetic(*place_m, *origin), float)
    up_m = 0.0
    for _ in range(4):  # the ellipsoid falls away under the plane
        latitude, longitude, height_m = enu2geodetic(*place_m, up_m, *origin)
        up_m -= height_m
    return np.array([latitude, longitude], float)


def _with_height(place_deg: Floats) -> list[float]:
    return [*place_deg.tolist(), 0.0][:3]
