"""The arrays behind the history, as kernels take them."""

import math
from typing import NamedTuple

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.compiled import shared
from crtpulse.receive.records import Record, Table
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal.noise import Noise
from crtpulse.receive.soft.signal.track import Track
from crtpulse.receive.soft.tuning import HIGH_SNR


class Counts(Record):
    """The numbers of the next fine sample, of the first and the next cell, and of the tracks in use.

    Attributes:
        clipped_to: The end of the last frame in which the input was clipped.
    """

    end_fine: int
    first_cell: int
    end_cell: int
    tracks: int
    clipped_to: int


class Store(NamedTuple):
    """The last few periods of signal, and the tracks that are known to be in it.

    Attributes:
        fine: The fine samples, on a ring whose start is repeated so that no window has to wrap.
        energy: The cells. Noise and blind cells have the mean ``scales.dof``.
        gain: For each cell, what scales the samples to the noise. It is 0 where they are blind.
        carrier_noise: The filter bank's carriers and the noise at each, as two rows.
        spare: Room for a copy of a track, and for one of its echoes. In a kernel, a record does not keep its
            array alive, so these cannot be made there.
    """

    scales: Scales
    schedules: Schedules
    counts: Counts
    noise: Noise
    fine: Complexes
    energy: Floats
    gain: Floats
    carrier_noise: Floats
    tracks: Table
    spare: Table


@shared
def noise_in(scales: Scales, noise: Noise, pieces: int) -> tuple[float, float]:
    """Return the mean and the standard deviation of the noise, through a filter of so many pieces."""
    return (scales.dof, noise.deviation) if pieces == scales.pieces else (float(pieces), math.sqrt(pieces))


@shared
def has_high_snr(store: Store, track: Track) -> bool:
    """Tell whether single pulses stand clear of the noise."""
    return bool(track.level > HIGH_SNR * noise_in(store.scales, store.noise, track.pieces)[1])


@shared
def unit_of(store: Store, tuning: float, pieces: int) -> float:
    """Return what scales a filter's energy to its noise, besides the gain."""
    if not (store.scales.searches_carriers and pieces == 1):
        return store.noise.power_unit
    carriers, best = store.carrier_noise[0], 0
    for n in range(len(carriers)):
        best = n if abs(carriers[n] - tuning) < abs(carriers[best] - tuning) else best
    return float(1 / store.carrier_noise[1, best])
