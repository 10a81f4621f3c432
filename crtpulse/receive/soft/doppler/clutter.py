"""Cancelling every source's still response at once: its direct pulse, the radio's filter and still echoes.

That response is the same for every pulse, times the pulse's own gain. So a transmitter's wander drops out.
Edges are sampled at another phase in each pulse, so each sample of a response is a polynomial in that phase.
The responses, and each pulse's gain and time, are fitted in turn until they settle.
"""

import math

import numpy as np
from scipy import ndimage

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.doppler.rows import add_rows, free_rows

# The terms of that polynomial. With a filter that passes most of the band, they leave -70 dB.
_TERMS = 6
_DEGREES = np.arange(_TERMS, dtype=np.float32)[:, None]
# How far the square of a term may exceed that of the step from one sample of the response to the next.
_STEEPEST = 32
# A sweep that changes no delay by more than so many times the noise is the last.
_SETTLED = 10
# The samples for which a filter may ring before a pulse.
_RINGING = 16
# A factor under the noise, down to which an echo that is not cancelled is blanked.
_LEFT_UNDER_NOISE = 10


class Illuminator:
    """One source's pulses in a dwell.

    Attributes:
        starts: The sample in which each leading edge lies, and ``fractions`` of a sample further on.
        carrier: In cycles a sample.
        sweep: How far it rises within a pulse.
        resolution: The least delay at which an echo stands apart.
        gains: Each pulse's, or 0 where it is unknown.
        direct: The samples of a direct pulse, from its start.
        clear_pulses: The insides of the direct pulses that no other touches, as they came, less any sweep.
    """

    def __init__(
        self, grid: Grid, source: int, edges: Floats, signs: Floats, width: float, carrier: float
    ) -> None:
        self.source, self.signs, self.width, self.carrier = source, signs, width, carrier
        self.sweep, self.resolution = grid.sweep * width, grid.resolution if grid.sweep else width
        self.starts = np.floor(edges).astype(np.int64)
        self.fractions, guard = edges - self.starts, tuning.DIRECT_GUARD * width
        self.direct = range(-math.ceil(guard), math.ceil(width + guard) + 1)
        self.gains, self.clear_pulses = np.zeros(len(edges), np.complex64), np.zeros((0, 0), np.complex64)
        # A response is fitted in blocks no longer than a slot, whose rows never overlap.
        self._length = max(min(int(grid.slot), int(np.diff(self.starts).min())), 1)
        self._first = min(self.direct.start, -min(_RINGING, (self._length - self.direct.stop) // 2))
        blocks = max(min(tuning.STILL_SLOTS, grid.plan.p - 2), 1) + 1
        self._terms = np.zeros((blocks, _TERMS, self._length), np.complex64)
        self._spans = dict.fromkeys(range(blocks), (0, self._length))
        self._taken = np.zeros((len(edges), _TERMS), np.complex64)

    def shapes(self, lags: Integers, edges: Floats) -> Complexes | Floats:
        """Return a row of samples at some lags for a pulse at each of some edges, without its carrier."""
        times = (lags + 0.5 - edges[:, None]).astype(np.float32)
        return (
            pulse.waveform(times, self.width, self.sweep) if self.sweep else pulse.envelope(times, self.width)
        )

    def guess_gains(self, left: Complexes, directs: Integers) -> None:
        """Take each gain from the mean of the pulse's inside, as far as no other direct pulse covers that."""
        first = min(math.ceil(tuning.DIRECT_GUARD * self.width + 0.5), int(self.width / 2))
        inside = np.arange(first, max(math.floor((1 - tuning.DIRECT_GUARD) * self.width), first + 1))
        rows, is_free = free_rows(left, directs, self.starts + first, np.ones(len(inside), np.int8))
        rows = rows * np.exp(-2j * np.pi * self.carrier * inside)
        if self.sweep:
            rows *= self.shapes(inside, self.fractions).conj()
        self.clear_pulses = rows[is_free.all(axis=1)]
        self.gains = (rows.mean(axis=1) * is_free.all(axis=1)).astype(np.complex64)
        if len(self.clear_pulses) < tuning.LEAST_PULSES:
            self.gains = (rows.sum(axis=1) / np.maximum(is_free.sum(axis=1), 1)).astype(np.complex64)

    def fit_pulses(self, left: Complexes, directs: Integers, noise: float) -> None:
        """Correct each pulse's gain and time by what is left of its direct arrival, where that is clear."""
        low, high = self.direct.start - self._first, min(self.direct.stop - self._first, self._length)
        terms, starts = self._terms[0, :, low:high], self.starts + self.direct.start
        powers = self._powers().astype(np.complex64)
        shapes, slopes = powers @ terms, powers[:, :-1] @ (terms * _DEGREES)[1:]
        rest, is_free = free_rows(left, directs, starts, np.ones(high - low, np.int8))
        whole = _dots(shapes, shapes).real
        shapes *= is_free
        slopes *= is_free
        energy = _dots(shapes, shapes).real + 1e-30
        more, alike = _dots(shapes, rest) / energy, _dots(shapes, slopes) / energy
        slopes = (slopes - alike[:, None] * shapes) * self.gains[:, None]
        # The clock is taken to be good to a tenth of a sample.
        later = np.clip(
            _dots(slopes, rest).real / (_dots(slopes, slopes).real + 100 * noise + 1e-30), -0.2, 0.2
        )
        is_known = energy > tuning.LEAST_FREE_SHARE * whole
        self.gains = ((self.gains * (1 - later * alike) + more) * is_known).astype(np.complex64)
        self.fractions = self.fractions + later * is_known

    def cancel(self, left: Complexes, directs: Integers, noise: float, blocks: int) -> float:
        """Fit some blocks of its response where no other direct pulse lies, and leave the rest in ``left``.

        Return the most energy by which this has changed any one delay.
        """
        powers, basis = np.abs(self.gains) ** 2, self._powers()
        energy, shares = powers.sum() + np.float32(1e-30), (basis * self.gains[:, None]).astype(np.complex64)
        # The mean over the pulses, and polynomials that are orthogonal to it and to each other.
        means = powers @ basis / energy
        strengths, axes = np.linalg.eigh((basis[:, 1:] - means[1:]).T * powers @ (basis[:, 1:] - means[1:]))
        strengths, most = np.maximum(strengths, 0)[:, None], 0.0
        turned = (
            np.column_stack([basis[:, 0], (basis[:, 1:] - means[1:]) @ axes]).T * self.gains.conj()
        ).astype(np.complex64)
        gram = basis.T * powers @ basis
        for block, (low, high) in list(self._spans.items())[:blocks]:
            terms, starts = (
                self._terms[block, :, low:high],
                self.starts + self._first + block * self._length + low,
            )
            lags = np.arange(low, high) + self._first + block * self._length
            is_own = ((self.direct.start <= lags) & (lags < self.direct.stop)).astype(np.int8)
            add_rows(left, starts, self._taken - shares, terms.copy())
            rows, is_free = free_rows(left, directs, starts, is_own)
            sums = turned @ rows / np.maximum(powers @ is_free / energy, 0.3)
            mean = means @ terms + sums[0] / energy
            # Only edges change with the sampling phase. Elsewhere those terms would take up slow echoes.
            steps = np.abs(np.diff(mean, prepend=mean[0])) ** 2
            priors = _STEEPEST * ndimage.maximum_filter1d(steps, 4, origin=-1)
            rest = axes @ (
                (strengths * (axes.T @ terms[1:]) + sums[1:]) * priors / (strengths * priors + noise + 1e-30)
            )
            fitted = np.vstack([mean - means[1:] @ rest, rest]).astype(np.complex64)
            if block:  # later blocks are mostly empty, and only what is not is fitted again
                usual = ndimage.uniform_filter1d(
                    np.abs(mean) ** 2 * energy, len(self.direct), mode="constant"
                )
                if len(loud := np.flatnonzero(usual > tuning.FAINTEST_COPY * noise)):
                    fitted[:, : loud[0]] = fitted[:, loud[-1] + 1 :] = 0
                    self._spans[block] = low + loud[0], low + loud[-1] + 1
                else:
                    fitted[:] = 0
                    del self._spans[block]
            change = fitted - terms
            add_rows(left, starts, -shares, change)
            terms[:], most = (
                fitted,
                max(most, float((change.conj() * (gram @ change)).real.sum(axis=0).max())),
            )
        self._taken = shares
        return most

    def _powers(self) -> Floats:
        return np.vander(self.fractions - 0.5, _TERMS, increasing=True).astype(float)

    def blank_uncancelled(self, directs: Integers, noise: float) -> None:
        """Blank the response to each pulse whose gain is unknown, by counting it in ``directs``."""
        power = (
            np.mean(np.abs(self.gains) ** 2)
            * (np.abs(self._powers()[:: len(self.gains) // 16 + 1] @ self._terms) ** 2).max(axis=1).ravel()
        )
        # What is left of one pulse in p adds up over the dwell.
        is_loud = np.convolve(power * self.width > noise / _LEFT_UNDER_NOISE, np.ones(3), "same") > 0
        directs[self.starts[self.gains == 0, None] + self._first + np.flatnonzero(is_loud)] = 2


def cancel_clutter(samples: Complexes, sources: list[Illuminator]) -> tuple[Integers, float]:
    """Take the still responses from ``samples``. Return a count that is 0 where usable, and the noise."""
    # Lost samples are zeros, and hide a pulse as others do. I and Q are tested as one, for speed.
    directs = 2 * ((samples.view(np.float32) == 0).view(np.int16) == 0x0101).view(np.int8)
    for source in sources:
        directs[source.starts[:, None] + np.array(source.direct)] += 1  # once, even where two overlap
    for source in sources:
        source.guess_gains(samples, directs)
    some = slice(None, None, len(samples) // 5000 | 1)
    for sweep in range(tuning.CANCELLING_SWEEPS):
        powers = np.abs(samples[some][directs[some] == 0]) ** 2
        noise = float(np.median(powers)) / math.log(2) if len(powers) else 0.0
        change = 0.0
        for source in sources:
            if sweep:
                source.fit_pulses(samples, directs, noise)
            change = max(
                change, source.cancel(samples, directs, noise, tuning.STILL_SLOTS + 1 if sweep > 1 else 1)
            )
        if sweep > 1 and change < _SETTLED * noise:
            break
        for source in sources if sweep else []:
            source.blank_uncancelled(directs, noise)
    return directs, noise


def _dots(one: Complexes, other: Complexes) -> Complexes:
    dots: Complexes = np.einsum("ij,ij->i", one.conj(), other)
    return dots
