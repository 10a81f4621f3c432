"""A box of a room, by the image method (Allen and Berkley, 1979), for sources that may move.

Each reflection is a straight path to a mirror image of the receiver. The nearest images are exact. The others
are too many, so a few at random places carry their power.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats
from crtpulse.simulate.synthesis import PulseTrain

_EXACT_IMAGES, _MOST_BOUNCES, _RANDOM_IMAGES = 80, 3, 400
_FOLLOWED_DB = 40.0
_PULSES_AT_ONCE = 128


@dataclass(frozen=True)
class Images:
    """A receiver's mirror images. A path of r metres to one has its gain, times exp(-r / ``decay_m``) / r."""

    receiver_m: Floats
    places_m: Floats
    gains: Floats
    decay_m: float


def images_of(receiver_m: Floats, corners_m: Floats, reach_m: float, rng: np.random.Generator) -> Images:
    """Return a receiver's images in the box between two corners, where sound loses 60 dB in ``reach_m``."""
    size_m, inside_m = corners_m[1] - corners_m[0], receiver_m - corners_m[0]
    density = 4 * math.pi / size_m.prod()
    near_m = (3 * _EXACT_IMAGES / density) ** (1 / 3)
    boxes = np.array(list(itertools.product(range(-_MOST_BOUNCES, _MOST_BOUNCES + 1), repeat=3)))
    exact_m = corners_m[0] + boxes * size_m + np.where(boxes % 2, size_m - inside_m, inside_m)
    exact_m = exact_m[boxes.any(axis=1) & (np.linalg.norm(exact_m - corners_m.mean(axis=0), axis=1) < near_m)]
    step_m = max(reach_m * _FOLLOWED_DB / 60 - near_m, 0.0) / _RANDOM_IMAGES
    ranges_m = near_m + step_m * (np.arange(_RANDOM_IMAGES) + rng.random(_RANDOM_IMAGES))
    rays = rng.normal(size=(_RANDOM_IMAGES, 3))
    random_m = corners_m.mean(axis=0) + rays * (ranges_m / np.linalg.norm(rays, axis=1))[:, None]
    gains = np.append(np.ones(len(exact_m)), ranges_m * math.sqrt(density * step_m))
    return Images(receiver_m, np.concatenate([exact_m, random_m]), gains, reach_m / math.log(1000))


@dataclass(frozen=True)
class Reflections:
    """All that follows a ``direct`` train, whose pulses were sent from ``origins_m``.

    Attributes:
        centre_hz: The frequency on the air of the recording's 0 Hz.
    """

    direct: PulseTrain
    origins_m: Floats
    images: Images
    speed_mps: float
    centre_hz: float

    def add_to(self, samples: Complexes, first_sample: int, sample_rate: float) -> None:
        """Add them to a stretch of a recording that begins at ``first_sample``."""
        from scipy.signal import oaconvolve

        train, skirt = self.direct, math.ceil(pulse.EDGE * self.direct.pulse_s * sample_rate)
        times_s = np.arange(-skirt, math.ceil(train.pulse_s * sample_rate) + skirt) / sample_rate
        carrier_hz, first = float(np.mean(train.carrier_hz)), first_sample + skirt + 1 - len(times_s)
        # Each reflection is an impulse, shared between two samples, which the pulse's shape then fills out.
        impulses = np.zeros(len(samples) + len(times_s) + 1, np.complex64)
        longest_s = 2 * np.abs(self.images.places_m - self.images.receiver_m).max() / self.speed_mps
        span_s = np.array([first, first + len(impulses)]) / sample_rate - [longest_s, 0]
        low, high = np.searchsorted(train.edges_s, span_s)
        for start in range(low, high, _PULSES_AT_ONCE):
            delays_s, gains = self._paths(some := slice(start, min(start + _PULSES_AT_ONCE, high)))
            places = (train.edges_s[some, None] + delays_s) * sample_rate - first + 1
            inside = (places >= 0) & (places < len(impulses) - 1)
            cells, shares = np.divmod(places[inside], 1)
            gains = gains[inside] * np.exp(-2j * np.pi * self.centre_hz * delays_s[inside])
            gains *= np.exp(-2j * np.pi * carrier_hz / sample_rate * shares)
            np.add.at(impulses, cells.astype(np.int64), (gains * (1 - shares)).astype(np.complex64))
            gains *= np.exp(2j * np.pi * carrier_hz / sample_rate)
            np.add.at(impulses, cells.astype(np.int64) + 1, (gains * shares).astype(np.complex64))
        wave = pulse.waveform(times_s, train.pulse_s, train.sweep_hz) * np.exp(
            2j * np.pi * carrier_hz * times_s
        )
        samples += oaconvolve(impulses[1:-1], wave.astype(np.complex64), mode="valid")

    def _paths(self, some: slice) -> tuple[Floats, Complexes]:
        """Return the delay after the direct pulse, and the amplitude, by pulse and image."""
        from scipy.spatial.distance import cdist

        images, origins_m = self.images, self.origins_m[some]
        lengths_m, direct_m = cdist(origins_m, images.places_m), cdist(origins_m, images.receiver_m[None])
        losses = np.exp((direct_m - lengths_m) / images.decay_m) * direct_m / np.maximum(lengths_m, 1e-30)
        return (lengths_m - direct_m) / self.speed_mps, self.direct.amplitudes[
            some, None
        ] * images.gains * losses
