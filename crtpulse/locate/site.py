"""The site: where the receivers and the known transmitters stand."""

import copy
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.checks import as_number, finite_number, known_keys, positive_number, whole_number
from crtpulse.errors import InputError
from crtpulse.locate.geodesy import to_metres
from crtpulse.units import SPEED_OF_LIGHT_MPS

MAX_RECEIVERS = 64
MAX_COORDINATE_M = 1e9

#: No array is smaller: of microphones, in air, or of anything else.
_LEAST_AIR_M, _LEAST_M, _AIR_MPS = 0.04, 1.0, 400.0
_TOP_KEYS = ["speed_mps", "bounds_m", "bounds_deg", "coordinates"]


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


def by_source(transmitters: Mapping[str, Any]) -> dict[int, Any]:
    """Turn the keys of a ``[transmitters]`` section into source numbers."""
    numbered = {}
    for key, value in transmitters.items():
        if not (key.isascii() and key.isdigit() and len(key) < 9):
            raise InputError(
                f"a transmitter goes by its source number, like 1, not {reprlib.repr(key)}; "
                "keys that belong to no section go at the top of the file"
            )
        if int(key) in numbered:
            raise InputError(f"transmitter {int(key)} is given twice; remove one")
        numbered[int(key)] = value
    return numbered


class Site:
    """Where the receivers and the known transmitters stand, and how fast the pulses travel.

    Give all places in two dimensions or all in three. Once made, a site holds them in metres, as arrays in
    the dictionaries ``receivers`` and ``transmitters``, and ``dimensions`` is 2 or 3.

    Args:
        receivers: The place of each receiver, by the name in its events.
        transmitters: The place of each known source, by its number. These are the beacons that set the
            receivers' clocks, and the sources whose echoes are tracked.
        speed_mps: The speed of the pulses: 343.0 for sound in air.
        bounds_m: Two opposite corners of a box that holds all that is sought. It settles which of two mirror
            images is meant, as when all microphones are on one ceiling.
        coordinates: ``"local"`` for metres, or ``"wgs84"`` for latitude and longitude in degrees, with a
            height in metres in 3D. Metres are then east, north and up from the first receiver.
        bounds_deg: In place of ``bounds_m``, two opposite corners in degrees.
    """

    def __init__(
        self,
        receivers: Mapping[str, Sequence[float] | Floats],
        transmitters: Mapping[int, Sequence[float] | Floats] | None = None,
        speed_mps: float = SPEED_OF_LIGHT_MPS,
        bounds_m: Sequence[Sequence[float]] | Floats | None = None,
        *,
        coordinates: str = "local",
        bounds_deg: Sequence[Sequence[float]] | Floats | None = None,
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
        self.transmitters = {
            whole_number("a source", source): self._place(f"transmitter {source}", place)
            for source, place in (transmitters or {}).items()
        }
        self.speed_mps = positive_number("speed_mps", speed_mps)
        if not 1 <= self.speed_mps <= 1.01 * SPEED_OF_LIGHT_MPS:
            raise InputError(f"speed_mps cannot be {speed_mps:g}; radio is 299792458.0 and sound is 343.0")
        self.bounds_m = self._bounds(bounds_m, bounds_deg)
        places = np.array([*self.receivers.values(), *self.transmitters.values()])
        #: The longest side of the box around the receivers and transmitters.
        self.size_m = float(np.ptp(places, axis=0).max())

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Site":
        """Make a site from the keys of a site file."""
        known_keys("site", table, [*_TOP_KEYS, "receivers", "transmitters"])
        receivers = section(table, "receivers")
        if misplaced := sorted(receivers.keys() & _TOP_KEYS):
            raise InputError(f"{misplaced[0]} is under [receivers]; move it to the top of the file")
        site = cls(
            receivers,
            by_source(section(table, "transmitters")),
            as_number(table.get("speed_mps", SPEED_OF_LIGHT_MPS)),
            table.get("bounds_m"),
            coordinates=table.get("coordinates", "local"),
            bounds_deg=table.get("bounds_deg"),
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
        if self.bounds_m is None:
            return True
        low, high = self.bounds_m
        return bool(np.all((point_m >= low - margin_m) & (point_m <= high + margin_m)))

    def baseline_m(self, source: int, receiver: str) -> float:
        """Return the length of the direct path from a known transmitter to a receiver."""
        return float(np.linalg.norm(self.transmitters[source] - self.receivers[receiver]))

    def _place(self, name: str, value: Any) -> Floats:
        given = point(name, value, self.dimensions)
        return given if self.origin_deg is None else to_metres(name, given, self.origin_deg)

    def _bounds(self, in_metres: Any, in_degrees: Any) -> Floats | None:
        if in_degrees is not None and (self.origin_deg is None or in_metres is not None):
            raise InputError('bounds_deg goes with coordinates = "wgs84", and takes the place of bounds_m')
        key, corners = ("bounds_m", in_metres) if in_degrees is None else ("bounds_deg", in_degrees)
        if corners is None:
            return None
        if not isinstance(corners, list | tuple | np.ndarray) or len(corners) != 2:
            raise InputError(f"{key} must be two opposite corners, like [[0.0, 0.0], [6.0, 5.0]]")
        box = np.array([point(f"a corner of {key}", corner, self.dimensions) for corner in corners])
        if np.any(box[0] == box[1]):
            raise InputError(f"{key} is flat; give two opposite corners that differ in every coordinate")
        if in_degrees is not None:
            box = np.array([self._place(f"a corner of {key}", corner) for corner in box])
        elif self.origin_deg is not None and np.abs(box - self.origin_deg)[:, :2].max() < 1:
            raise InputError("bounds_m is in metres from the first receiver; for degrees, name it bounds_deg")
        return np.sort(box, axis=0)


def moved(site: Site, receivers_m: Floats, speed_mps: float) -> Site:
    """Return the site with other places for its receivers, in their order, and another speed."""
    other = copy.copy(site)
    other.receivers, other.speed_mps = dict(zip(site.receivers, receivers_m, strict=True)), speed_mps
    return other


def looks_like_degrees(site: Site) -> bool:
    """Tell whether a site in metres is a speck, far from its origin, where latitudes and longitudes lie."""
    places = np.array([*site.receivers.values(), *site.transmitters.values()])
    spread, far = np.ptp(places[:, :2], axis=0).max(), np.abs(places[:, :2]).max(axis=0)
    is_speck = spread < min(_LEAST_AIR_M if site.speed_mps < _AIR_MPS else _LEAST_M, far.max() / 20)
    # Heights are in metres either way, so they make a needle of a site that spans whole degrees.
    is_needle = site.size_m > 10 * spread and spread < far.max() / 4 and site.speed_mps > _AIR_MPS
    return bool(
        site.origin_deg is None and spread > 0 and (is_speck or is_needle) and np.all(far <= [90, 180])
    )
