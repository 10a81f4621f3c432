"""The last few periods of the pulses' main lobe, at two to three samples a pulse."""

import math

import numpy as np
from scipy import signal

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.decimator import Decimator

# The low-pass filter: its edge in cycles a pulse, its reach to each side in pulses, and Kaiser's beta.
_CUTOFF, _REACH, _BETA = 0.85, 3.75, 5.0
# A pulse's shape is tabulated at so many steps in a sample.
_PHASES = 64


class Band(Decimator):
    """The plain pulses' main lobe.

    Attributes:
        noise_share: The filter's noise bandwidth, as a share of the sample rate.
    """

    def __init__(self, grid: Grid) -> None:
        half = math.ceil(_REACH * grid.pulse)
        offsets = np.arange(-half, half + 1)
        taps = signal.firwin(len(offsets), min(2 * _CUTOFF / grid.pulse, 0.999), window=("kaiser", _BETA))
        super().__init__(grid, max(int(grid.pulse / 2), 1), taps, _REACH / 2 + 0.5, tuning.ROOM_PERIODS)
        self.noise_share = float(taps @ taps) * self.step
        from_middle = np.arange(-(self.reach + 1) * _PHASES, (self.reach + 1) * _PHASES + 1) / _PHASES
        some = slice(None, None, len(taps) // 256 + 1)
        times = from_middle[:, None] * self.step + offsets[some] + grid.pulse / 2
        self._shape = (pulse.envelope(times, grid.pulse) @ taps[some] / taps[some].sum()).astype(np.float32)

    def shape(self, from_middle: Floats) -> Floats:
        """Return the amplitude of a filtered pulse, up to a sample beyond its reach."""
        amplitudes: Floats = self._shape[np.rint((from_middle + self.reach + 1) * _PHASES).astype(np.int64)]
        return amplitudes

    def pulses(self, middles: Floats, gains: Complexes, size: int) -> Complexes:
        """Return a signal of filtered pulses."""
        places = np.rint(middles[:, None]).astype(np.int64) + np.arange(-self.reach, self.reach + 1)
        values, train = (
            (gains[:, None] * self.shape(places - middles[:, None])).ravel(),
            np.empty(size, np.complex64),
        )
        train.real, train.imag = (
            np.bincount(places.ravel(), part, size) for part in (values.real, values.imag)
        )
        return train
