"""Reading a response: its first arrival, how well that is known, and the echoes just after it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.room.band import Band

_UPSAMPLING = 16


class Arrival(NamedTuple):
    """The first path of a response.

    Attributes:
        tap: Where it lies, to a fraction of a tap, with the standard deviation ``sigma``.
        power: The peak power of a pulse that comes by it, which is a ``share`` of the loudest path's.
        margin: How far that stands over all that came before.
        late_share: The share of the response's energy that comes over a slot later.
        lasting: The energy in the second half of the period after it, over that in the first.
        has_twin: The response holds a second transmitter.
    """

    tap: float = 0.0
    sigma: float = math.inf
    power: float = 0.0
    share: float = 1.0
    margin: float = 0.0
    late_share: float = 0.0
    lasting: float = 1.0
    has_twin: bool = False

    @property
    def is_clear(self) -> bool:
        """Whether no earlier peak could be the first arrival."""
        return self.margin > tuning.ARRIVAL_MARGIN


def through_pulse(band: Band, taps: Complexes) -> Complexes:
    """Return what is heard of one pulse at each delay."""
    values: Complexes = convolve1d(taps, band.shape(np.arange(-band.reach, band.reach + 1.0)), mode="wrap")
    return values


def first_arrival(band: Band, taps: Complexes) -> Arrival:
    """Return the earliest peak, shortly before the loudest, that stands clear of all before it.

    What comes before the first arrival is the fit's error, so that is what a peak is held against.
    """
    power, guard = np.abs(through_pulse(band, taps)) ** 2, round(tuning.GUARD_SHARE * band.period)
    loudest, rise, span = int(power.argmax()), math.ceil(2 * band.pulse), guard // 2
    before = np.roll(maximum_filter1d(power, span, mode="wrap", origin=(span - 1) // 2), rise)
    is_peak = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    # A filter's ringing is faint, and has no rising edge.
    is_loud = power > tuning.TWIN_LEVEL * power[loudest]
    is_peak &= is_loud | (power > 4 * np.roll(power, math.ceil(band.pulse)))
    margins = np.where(
        is_peak & (power > tuning.FAINTEST_ARRIVAL * power[loudest]), power / (before + 1e-30), 0
    )
    reach = int(min(guard, tuning.LATEST_SOUND_ECHO_S / band.sample_s))
    lags = np.arange(loudest - reach, loudest + 1)
    near = margins.take(lags, mode="wrap")
    first = int(lags[(near >= min(tuning.ARRIVAL_MARGIN, near.max())).argmax()])
    # A second clear arrival that is about as loud, and too late for an echo, is another transmitter's.
    others = np.roll(margins * is_loud, -first)[reach:-reach]
    tap, pull = _timed(band, taps, first)
    margin = float(margins[first])
    sigma = math.hypot(
        pull, band.pulse * tuning.ARRIVAL_SIGMA / math.sqrt(margin + 1e-9), band.pulse * tuning.MERGED_PULL
    )
    after = np.roll(power, rise - first)
    slot, half = math.ceil(band.slot) + 2 * rise, len(after) // 2
    # The fit's errors lie evenly over the period, and reverberation decays.
    late = max(after[slot:half].sum() - after[half:].mean() * (half - slot), 0.0)
    return Arrival(
        tap,
        sigma,
        float(power[first]),
        float((power[first] + 1e-30) / (power[loudest] + 1e-30)),
        margin,
        late_share=float(late / (late + after[:slot].sum() + 1e-30)),
        lasting=float(after[half:].sum() / (after[:half].sum() + 1e-30)),
        has_twin=bool(others.max(initial=0) > tuning.ARRIVAL_MARGIN),
    )


def echoes_after(band: Band, taps: Complexes, first: Arrival) -> list[tuple[float, float, float]]:
    """Return the delay, its standard deviation and the relative power of each peak within a slot."""
    lags = np.arange(first.tap + tuning.NEAREST_ECHO * band.pulse, first.tap + band.slot + 1).astype(int)
    power = np.abs(through_pulse(band, taps).take(lags, mode="wrap")) ** 2 / first.power
    # The filter's ringing is not an echo.
    least = max(tuning.ARRIVAL_MARGIN / first.margin, tuning.FAINTEST_ROOM_ECHO * power.max(initial=1.0))
    peaks = np.flatnonzero((power[1:-1] > np.maximum(power[:-2], least)) & (power[1:-1] >= power[2:])) + 1
    echoes = []
    for peak in sorted(peaks[np.argsort(-power[peaks])][: tuning.MAX_ECHOES]):
        tap, pull = _timed(band, taps, int(lags[peak]))
        echoes.append(
            (tap - first.tap, math.hypot(pull, first.sigma / min(power[peak], 1) ** 0.5), power[peak])
        )
    return echoes


def _timed(band: Band, taps: Complexes, peak: int) -> tuple[float, float]:
    """Time a path by its rising edge, which later paths pull least. Return too how far its peak disagrees."""
    steps = np.arange(-math.ceil(1.5 * band.pulse) * _UPSAMPLING, _UPSAMPLING + 1) / _UPSAMPLING
    near = np.arange(-band.reach - math.ceil(1.5 * band.pulse), band.reach + 2)
    shapes = band.shape(np.clip(steps[:, None] - near, -band.reach - 1, band.reach + 1))
    edge, top = _edge_and_top(steps, np.abs(shapes @ taps.take(peak + near, mode="wrap")))
    clean_edge, _ = _edge_and_top(steps, np.abs(shapes[:, near == 0][:, 0]))
    return peak + edge - clean_edge, abs(edge - clean_edge - top)


def _edge_and_top(steps: Floats, amplitudes: Floats) -> tuple[float, float]:
    top = len(steps) - 2 * _UPSAMPLING - 1 + int(amplitudes[-2 * _UPSAMPLING - 1 :].argmax())
    under = np.flatnonzero(amplitudes[:top] < amplitudes[top] / 2)
    low = int(under[-1]) if len(under) else 0
    edge = np.interp(amplitudes[top] / 2, amplitudes[low : low + 2], steps[low : low + 2])
    return float(edge), float(steps[top])
