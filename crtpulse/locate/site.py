"""The site: where the receivers and the known transmitters stand."""

import copy
import itertools
import re
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.checks import as_number, finite_number, known_keys, positive_number
from crtpulse.errors import InputError
from crtpulse.locate.geodesy import heights, to_metres
from crtpulse.units import SPEED_OF_LIGHT_MPS

#: A whole number, or any other text.
Source = int | str

MAX_RECEIVERS = 64
MAX_COORDINATE_M = 1e9

#: No array is smaller: of microphones, in air, or of anything else.
_LEAST_AIR_M, _LEAST_M, _AIR_MPS = 0.04, 1.0, 400.0
_TOP_KEYS = ["speed_mps", "bounds_m", "bounds_deg", "coordinates"]
_SECTIONS = ["receivers", "transmitters", "names", "heights"]
#: No radio is heard from deeper under the ellipsoid, and no sound is faster.
_LOWEST_GROUND_M, FASTEST_SOUND_MPS = -500.0, 2e4


def point(name: str, value: Any, dimensions: int | None = None) -> Floats:
    """Return ``value`` as a point or a velocity, or say that ``name`` must be one."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"{name} must be like [10.0, -2.5] or [10.0, -2.5, 1.0], not {reprlib.repr(value)}")
    if dimensions not in (None, len(value)):
        raise InputError(
            f"{name} has {len(value)} coordinates and the first receiver has {dimensions}; "
            "give all in two dimensions or all in three, with a point as the decimal mark"
        )
    numbers = np.array([finite_number(f"each coordinate of {name}", as_number(number)) for number in value])
    if np.abs(numbers).max() > MAX_COORDINATE_M:
        raise InputError(f"{name} has a coordinate over {MAX_COORDINATE_M:g}; the unit is the metre")
    return numbers


def section(table: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """Return the TOML section ``key``, which is empty when it was left out."""
    value = table.get(key, {})
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a section: write [{key}] on a line, and its entries below")
    return value


def as_source(value: object) -> Source:
    """Return a whole number as one, also if a table wrote it as 7.0, and any other text as it is."""
    if digits := re.fullmatch(r"(\d{1,15})(?:\.0+)?", text := str(value).strip(), re.ASCII):
        return int(digits[1])
    if not text or not isinstance(value, str | Integral):
        raise InputError(f"a source must be a whole number or text, not {reprlib.repr(value)}")
    return text


def by_source(entries: Mapping[Any, Any] | None) -> dict[Source, Any]:
    """Turn the keys of a section such as ``[transmitters]`` into sources."""
    found = {}
    for key, value in (entries or {}).items():
        if (source := as_source(key)) in found:
            raise InputError(f"source {source} is given twice; remove one")
        found[source] = value
    return found


class Site:
    """Where the receivers and the known transmitters stand, and how fast the pulses travel.

    Give all places in two dimensions or all in three. Once made, a site holds them in metres, as arrays in
    the dictionaries ``receivers`` and ``transmitters``, and ``dimensions`` is 2 or 3.

    Args:
        receivers: The place of each receiver, by the name in its events.
        transmitters: The place of each known source, by its number or text. These are the beacons that set
            the receivers' clocks, and the sources whose echoes are tracked.
        speed_mps: The speed of the pulses: 343.0 for sound in air.
        bounds_m: Two opposite corners of a box that holds all that is sought. It settles which of two mirror
            images is meant, as when all microphones are on one ceiling.
        coordinates: ``"local"`` for metres, or ``"wgs84"`` for latitude and longitude in degrees, with a
            height in metres in 3D. Metres are then east, north and up from the first receiver.
        bounds_deg: In place of ``bounds_m``, two opposite corners in degrees.
        names: What to call each source in the results.
        heights: The height in metres of each source that keeps to one, on a site in 3D. One receiver fewer
            then places it.
    """

    def __init__(
        self,
        receivers: Mapping[str, Sequence[float] | Floats],
        transmitters: Mapping[Any, Sequence[float] | Floats] | None = None,
        speed_mps: float = SPEED_OF_LIGHT_MPS,
        bounds_m: Sequence[Sequence[float]] | Floats | None = None,
        *,
        coordinates: str = "local",
        bounds_deg: Sequence[Sequence[float]] | Floats | None = None,
        names: Mapping[Any, str] | None = None,
        heights: Mapping[Any, float] | None = None,
    ) -> None:
        if not 1 <= len(receivers) <= MAX_RECEIVERS:
            raise InputError(
                f"a site has 1 to {MAX_RECEIVERS} receivers, not {len(receivers)}; "
                "list them under [receivers], like north = [0.0, 2000.0]"
            )
        system = str(coordinates).lower().replace(" ", "").replace("-", "")
        if system not in ("local", "wgs84"):
            raise InputError(
                f'coordinates cannot be {reprlib.repr(coordinates)}; write "wgs84" for degrees, '
                "or leave it out for metres"
            )
        name, place = next(iter(receivers.items()))
        first = point(f"receiver {name}", place)
        self.dimensions = len(first)
        #: The first receiver's latitude, longitude (and height), if the site was given in degrees.
        self.origin_deg = first if system == "wgs84" else None
        self.receivers = {name: self._place(f"receiver {name}", place) for name, place in receivers.items()}
        known = by_source(transmitters).items()
        self.transmitters = {source: self._place(f"transmitter {source}", place) for source, place in known}
        self.names: dict[Source, str] = by_source(names)
        if not all(isinstance(name, str) and name.strip() for name in self.names.values()):
            raise InputError('each entry under [names] must be text in quotes, like 2 = "otter"')
        given = by_source(heights).items()
        self.heights = {one: finite_number(f"the height of source {one}", as_number(up)) for one, up in given}
        if self.heights and self.dimensions == 2:
            raise InputError("[heights] needs a site in 3D; add each receiver's height to its place")
        self.speed_mps = positive_number("speed_mps", speed_mps)
        if not 1 <= self.speed_mps <= 1.01 * SPEED_OF_LIGHT_MPS:
            raise InputError(f"speed_mps cannot be {speed_mps:g}; radio is 299792458.0 and sound is 343.0")
        self.bounds_m, self.bounds_deg = self._bounds(bounds_m, bounds_deg)
        places = np.array([*self.receivers.values(), *self.transmitters.values()])
        #: The longest side of the box around the receivers and transmitters.
        self.size_m = float(np.ptp(places, axis=0).max())

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Site":
        """Make a site from the keys of a site file."""
        known_keys("site", table, _TOP_KEYS + _SECTIONS)
        for key in _SECTIONS:
            if misplaced := sorted(section(table, key).keys() & _TOP_KEYS):
                raise InputError(f"{misplaced[0]} is under [{key}]; move it to the top of the file")
        site = cls(
            section(table, "receivers"),
            section(table, "transmitters"),
            as_number(table.get("speed_mps", SPEED_OF_LIGHT_MPS)),
            table.get("bounds_m"),
            coordinates=table.get("coordinates", "local"),
            bounds_deg=table.get("bounds_deg"),
            names=section(table, "names"),
            heights=section(table, "heights"),
        )
        if "coordinates" not in table and looks_like_degrees(site):
            raise InputError(
                'its places look like degrees; begin it with coordinates = "wgs84" if they are, or with '
                'coordinates = "local" if they are metres'
            )
        return site

    @property
    def can_track(self) -> bool:
        """Whether there are enough receivers and known transmitters to track a target by its echoes."""
        counts = len(self.receivers), len(self.transmitters)
        return max(counts) >= self.dimensions and counts[0] * counts[1] >= self.paths_needed

    @property
    def paths_needed(self) -> int:
        """How many pairs of a transmitter and a receiver must give a target's echo for it to be tracked.

        It is one more than the dimensions, since fewer leave two places, unless the bounds choose one.
        """
        return self.dimensions + (self.bounds_m is None)

    def holds(self, point_m: Floats, margin_m: float | Floats = 0.0) -> bool:
        """Tell whether a point is inside the bounds, give or take ``margin_m``. With no bounds, all are."""
        return bool(np.all(outside_m(self, point_m) <= margin_m))

    def baseline_m(self, source: int, receiver: str) -> float:
        """Return the length of the direct path from a known transmitter to a receiver."""
        return float(np.linalg.norm(self.transmitters[source] - self.receivers[receiver]))

    def _place(self, name: str, value: Any) -> Floats:
        given = point(name, value, self.dimensions)
        return given if self.origin_deg is None else to_metres(name, given, self.origin_deg)

    def _bounds(self, in_metres: Any, in_degrees: Any) -> tuple[Floats | None, Floats | None]:
        if in_degrees is not None and (self.origin_deg is None or in_metres is not None):
            raise InputError('bounds_deg goes with coordinates = "wgs84", and takes the place of bounds_m')
        key, corners = ("bounds_m", in_metres) if in_degrees is None else ("bounds_deg", in_degrees)
        if corners is None:
            return None, None
        if not isinstance(corners, list | tuple | np.ndarray) or len(corners) != 2:
            raise InputError(f"{key} must be two opposite corners, like [[0.0, 0.0], [6.0, 5.0]]")
        box = np.array([point(f"a corner of {key}", corner, self.dimensions) for corner in corners])
        if np.any(box[0] == box[1]):
            raise InputError(f"{key} is flat; give two opposite corners that differ in every coordinate")
        if in_degrees is not None:
            # On a wide site the box is curved, and its middle stands far above its corners.
            edges = box.copy()
            edges[1, 1] = box[0, 1] + (box[1, 1] - box[0, 1] + 180) % 360 - 180
            grid = itertools.product(*np.linspace(edges[0], edges[1], 5).T)
            points_m = [self._place(f"a corner of {key}", [at[0], at[1] % 360, *at[2:]]) for at in grid]
            return np.array([np.min(points_m, axis=0), np.max(points_m, axis=0)]), box
        if self.origin_deg is not None and np.abs(box - self.origin_deg)[:, :2].max() < 1:
            raise InputError("bounds_m is in metres from the first receiver; for degrees, name it bounds_deg")
        return np.sort(box, axis=0), None


def outside_m(site: Site, points_m: Floats) -> Floats:
    """Return how far points lie beyond the bounds along each axis, or for radio under any ground."""
    beyond_m = np.zeros_like(points_m, float)
    if site.bounds_m is not None:
        beyond_m = np.abs(points_m - np.clip(points_m, *site.bounds_m))
    if site.origin_deg is not None and site.dimensions == 3:
        height_m = heights(np.asarray(points_m), site.origin_deg)[0]
        if site.bounds_deg is not None:
            beyond_m[..., 2] = np.abs(height_m - np.clip(height_m, *sorted(site.bounds_deg[:, 2])))
        elif site.bounds_m is None and site.speed_mps > FASTEST_SOUND_MPS:
            beyond_m[..., 2] = np.maximum(_LOWEST_GROUND_M - height_m, 0)
    return beyond_m


def receivers_m(site: Site) -> Floats:
    """Return the receivers' places, in the site's order."""
    return np.array(list(site.receivers.values()))


def moved(
    site: Site, speed_mps: float, places_m: Floats | None = None, beacons: dict[Any, Floats] | None = None
) -> Site:
    """Return the site with another speed, and other places for its receivers and for some beacons."""
    other = copy.copy(site)
    other.speed_mps, other.transmitters = speed_mps, site.transmitters | (beacons or {})
    if places_m is not None:
        other.receivers = dict(zip(site.receivers, places_m, strict=True))
    return other


def looks_like_degrees(site: Site) -> bool:
    """Tell whether a site in metres is a speck, far from its origin, where latitudes and longitudes lie."""
    places = np.array([*site.receivers.values(), *site.transmitters.values()])
    spread, far = np.ptp(places[:, :2], axis=0).max(), np.abs(places[:, :2]).max(axis=0)
    is_speck = spread < min(_LEAST_AIR_M if site.speed_mps < _AIR_MPS else _LEAST_M, far.max() / 20)
    # Heights are in metres either way, so they make a needle of a site that spans whole degrees.
    is_needle = site.size_m > 10 * spread and spread < far.max() / 4 and site.speed_mps > _AIR_MPS
    could_be = site.origin_deg is None and spread > 0 and np.all(far <= [90, 180])
    return bool(could_be and (is_speck or is_needle))
