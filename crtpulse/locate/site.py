"""The site: where the receivers and the known transmitters stand."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.checks import as_number, finite_number, known_keys, positive_number, whole_number
from crtpulse.errors import InputError
from crtpulse.units import SPEED_OF_LIGHT_MPS

MAX_RECEIVERS = 64
MAX_COORDINATE_M = 1e9


def coordinates(name: str, value: Any, dimensions: int | None = None) -> Floats:
    """Return ``value`` as a point or a velocity, or say that ``name`` must be one."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"{name} must be like [10.0, -2.5] or [10.0, -2.5, 1.0], not {reprlib.repr(value)}")
    if dimensions not in (None, len(value)):
        raise InputError(
            f"{name} has {len(value)} coordinates and the first receiver has {dimensions}; "
            "give all in two dimensions or all in three, with a point as the decimal mark"
        )
    point = np.array([finite_number(f"each coordinate of {name}", as_number(number)) for number in value])
    if np.abs(point).max() > MAX_COORDINATE_M:
        raise InputError(f"{name} has a coordinate over {MAX_COORDINATE_M:g}; the unit is the metre")
    return point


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
    """Places in metres, all in two dimensions or all in three.

    Args:
        receivers: The place of each receiver, by the name in its events.
        transmitters: The place of each known source. These are clock beacons and illuminators for echoes.
        speed_mps: The speed of the pulses: 343.0 for sound in air.
        bounds_m: Two opposite corners of a box that holds all that is sought. It settles which of two
            mirror images is meant, as when all microphones are on one ceiling.
    """

    def __init__(
        self,
        receivers: Mapping[str, Sequence[float] | Floats],
        transmitters: Mapping[int, Sequence[float] | Floats] | None = None,
        speed_mps: float = SPEED_OF_LIGHT_MPS,
        bounds_m: Sequence[Sequence[float]] | Floats | None = None,
    ) -> None:
        if not 1 <= len(receivers) <= MAX_RECEIVERS:
            raise InputError(
                f"a site has 1 to {MAX_RECEIVERS} receivers, not {len(receivers)}; "
                "list them under [receivers], like north = [0.0, 2000.0]"
            )
        name, place = next(iter(receivers.items()))
        self.dimensions = len(coordinates(f"receiver {name}", place))
        self.receivers = {
            name: coordinates(f"receiver {name}", place, self.dimensions) for name, place in receivers.items()
        }
        self.transmitters = {
            whole_number("a source", source): coordinates(f"transmitter {source}", place, self.dimensions)
            for source, place in (transmitters or {}).items()
        }
        self.speed_mps = positive_number("speed_mps", speed_mps)
        if not 1 <= self.speed_mps <= 1.01 * SPEED_OF_LIGHT_MPS:
            raise InputError(f"speed_mps cannot be {speed_mps:g}; radio is 299792458.0 and sound is 343.0")
        self.bounds_m = None if bounds_m is None else self._box(bounds_m)
        places = np.array([*self.receivers.values(), *self.transmitters.values()])
        #: The longest side of the box around the receivers and transmitters.
        self.size_m = float(np.ptp(places, axis=0).max())

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Site":
        """Make a site from the keys of a site file."""
        known_keys("site", table, ["speed_mps", "bounds_m", "receivers", "transmitters"])
        receivers = section(table, "receivers")
        if misplaced := sorted({"speed_mps", "bounds_m"} & receivers.keys()):
            raise InputError(f"{misplaced[0]} is under [receivers]; move it to the top of the file")
        return cls(
            receivers,
            by_source(section(table, "transmitters")),
            as_number(table.get("speed_mps", SPEED_OF_LIGHT_MPS)),
            table.get("bounds_m"),
        )

    @property
    def paths_needed(self) -> int:
        """On how many paths a target must be heard. One fewer leaves two places, unless bounds choose."""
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

    def _box(self, corners: Any) -> Floats:
        if not isinstance(corners, list | tuple | np.ndarray) or len(corners) != 2:
            raise InputError("bounds_m must be two opposite corners, like [[0.0, 0.0], [6.0, 5.0]]")
        box = np.sort([coordinates("a corner of bounds_m", corner, self.dimensions) for corner in corners], 0)
        if not np.all(box[0] < box[1]):
            raise InputError("bounds_m is flat; give two opposite corners that differ in every coordinate")
        return box
