"""Between degrees on the WGS84 ellipsoid and metres east, north and up from one place."""

from dataclasses import replace
from functools import cache

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.errors import InputError
from crtpulse.events import Estimate, Event

#: Farther from the first receiver than this, a place is a slip, such as metres taken for degrees.
_FARTHEST_M = 4e6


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


def with_degrees(result: Event, origin_deg: Floats | None) -> Event:
    """Return a result with its place in degrees too, if the site was given so."""
    if not isinstance(result, Estimate) or origin_deg is None:
        return result
    latitude, longitude, *height = to_degrees(np.array(result.position_m), origin_deg).tolist()
    return replace(result, latitude_deg=latitude, longitude_deg=longitude, height_m=next(iter(height), None))


def heights(places_m: Floats, origin_deg: Floats | None) -> tuple[Floats, Floats]:
    """Return the heights of places in 3D, and the way up at each. With no origin the ground is flat."""
    if origin_deg is None:
        return places_m[..., 2], np.broadcast_to([0.0, 0.0, 1.0], places_m.shape)
    origin_m, axes, radii_m = _earth(*origin_deg.tolist())
    from_centre_m = origin_m + places_m @ axes
    up = from_centre_m / radii_m**2
    up /= np.linalg.norm(up, axis=-1, keepdims=True)
    # Measured from the ellipsoid's tangent plane on the way to the centre, which is good to a millimetre.
    above = 1 - 1 / np.linalg.norm(from_centre_m / radii_m, axis=-1)
    return above * np.sum(from_centre_m * up, axis=-1), up @ axes.T


@cache
def _earth(latitude: float, longitude: float, height_m: float) -> tuple[Floats, Floats, Floats]:
    """Return a place and its east, north and up from the Earth's centre, and the ellipsoid's radii."""
    from pymap3d import enu2uvw, geodetic2ecef

    equator_m, pole_m = geodetic2ecef(0, 0, 0)[0], geodetic2ecef(90, 0, 0)[2]
    axes = np.array([enu2uvw(*axis, latitude, longitude) for axis in np.eye(3)])
    return np.array(geodetic2ecef(latitude, longitude, height_m)), axes, np.array([equator_m] * 2 + [pole_m])


def _with_height(place_deg: Floats) -> list[float]:
    return [*place_deg.tolist(), 0.0][:3]
