"""The pulses, compressed by a filter that flattens their spectrum.

In a room the noise is mostly reverberation, which has the pulses' own spectrum. So the best filter is their
inverse, and not the matched one: it gains some 3 dB, and halves a pulse's width.
"""

import math

import numpy as np

from crtpulse import pulse
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.response.paths import shape_of
from crtpulse.receive.soft.signal.decimator import Decimator

# The filter passes so many cycles a pulse beyond the sweep, and fades out over a share of that band.
_BEYOND_SWEEP, _FADING = 1.25, 0.2
# In pulses: how far the filter reaches beyond the pulse, and how far a flattened pulse is followed.
_RINGING, _REACH = 3, 8
_KEPT_PERIODS = 4


class Flattened(Decimator):
    """A pulse's leading edge becomes a peak at its place.

    Attributes:
        cycles: Those of the tone in one sample.
        shape: That of a peak.
        loss: By what factor the filter falls short of a matched one, in white noise.
        coupling: By how many samples a peak comes early, for each cycle a sample that the carrier is high.
    """

    def __init__(self, grid: Grid) -> None:
        plan, half = grid.plan, math.ceil((1 + _RINGING) * grid.pulse)
        sweep, tone = plan.sweep_hz * grid.fine_s, plan.offset_hz * grid.fine_s
        edge = min(sweep / 2 + _BEYOND_SWEEP / grid.pulse, 0.5)
        step = max(round(1 / (2.5 * edge)), 1)
        offsets = np.fft.fftfreq(size := 8 * step * half, 1.0 / size)
        cycles, wave = offsets / size, pulse.waveform(offsets, grid.pulse, sweep)
        # Beyond the ends of the input's band lies the pulse's mirror image.
        inside = np.minimum(
            edge - np.abs(cycles), np.minimum(cycles + tone, grid.decimation / 2 - tone - cycles)
        )
        spectrum = np.fft.fft(wave)
        power = np.abs(spectrum) ** 2
        inverse = (
            spectrum / (power + tuning.FLATTENED * power.max()) * np.clip(inside / (_FADING * edge), 0, 1)
        )
        near = np.arange(-half, half + 1)
        taps = np.fft.ifft(inverse)[near].conj() * np.clip((half - np.abs(near)) / grid.pulse, 0, 1)
        taps /= taps @ wave[near]
        super().__init__(grid, step, taps, _REACH * grid.resolution / grid.pulse, _KEPT_PERIODS)
        self.cycles, self.loss = tone * step, float(np.vdot(taps, taps).real * np.vdot(wave, wave).real)
        passed = spectrum * np.fft.ifft(np.roll(np.pad(taps, (0, size - len(taps))), -half))
        passed = passed[np.fft.fftfreq(size // step, step / size).round().astype(int)]
        self.shape = shape_of(passed, self.reach, grid.resolution / step, tuning.SPEAKER_ERROR)
        self.coupling = sweep * step * self.pulse / 12 * (2 * np.pi) ** 2 / self.shape.curvature
