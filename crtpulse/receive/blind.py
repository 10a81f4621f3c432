"""Reading a plan off the air: the carrier, the pulse, the slot, p and q of the strongest source.

Each is measured from the one before. The result is only a guess, until a receiver has heard a source with it.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Samples
from crtpulse.plan import Plan
from crtpulse.sequences.crt import is_prime, source_steps

# Pulses are sought at these multiples of the width that was expected.
_WIDTHS = 2.0 ** np.arange(-4, 5)
_LEAST_SPECTRA, _MOST_SPECTRA, _SPECTRUM_SAMPLES = 200, 8000, 1 << 20
# Five standard deviations of the cumulant in noise.
_STANDS_OUT = 10
# The best window of the spectrum is cut into so many cells, and a pulse is then one of these numbers of them.
_CELLS, _WIDTH_CELLS = 16, (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20)
_MOST_CELLS = 1 << 20
# The quantile of the windows' energies that is taken for a pulse's peak.
_LOUDEST = 0.998
# The largest p, and the spectral lines that are tried: up to p of a schedule's outdo the slot rate's.
_MOST_P, _LINES = 31, 32
# The lags at which the slots best repeat. The period is among them, with its sidelobes and its multiples.
_LAGS = 48
_LEAST_SLOTS, _MOST_SLOTS = 50, 20_000
# A schedule must explain this share of the slots' variance. Some large plan fits any music a little.
_LEAST_EXPLAINED = 0.2


class Guess(NamedTuple):
    """A plan that fits the pulses, and the sample at which they begin."""

    plan: Plan
    onset: int


def guess_plan(samples: Samples, pulse_s: float, sample_rate: float) -> Guess | None:
    """Return the plan that best fits I/Q pulses of very roughly ``pulse_s``, or None if there are none."""
    sizes = {max(8, round(2 * share * pulse_s * sample_rate)) for share in _WIDTHS}
    found = [(*_pulsed_carrier(samples, size), size) for size in sorted(sizes)]
    if (most := max(found)[0]) <= 0:
        return None
    # A long window can do better by taking in a bunch of pulses, so the first clear peak is taken.
    peaks = (one for one, longer in pairwise([*found, (0.0, 0.0, 0)]) if one[0] > max(longer[0], most / 20))
    _, cycles, size = next(peaks, max(found))
    cell = max(1, size // _CELLS)
    pulse, energy = _matched_energy(samples[: _MOST_CELLS * cell], cycles, cell)
    onset, end = np.flatnonzero(energy >= energy.max() / 2)[[0, -1]]
    energy = energy[onset : end + 1] - energy[onset : end + 1].mean()
    fits = [(*_best_schedule(_on_grid(energy, slot)), slot) for slot in _slots(energy, pulse)]
    score, p, q, slot = max(fits, default=(0.0, 0, 0, 0.0))
    if not score or score**2 < _LEAST_EXPLAINED * len(energy) / slot * _on_grid(energy, slot).var():
        return None
    slot_s = slot * cell / sample_rate
    plan = Plan(p, q, slot_s, min(pulse * cell / sample_rate, slot_s), cycles * sample_rate)
    return Guess(plan, int(onset) * cell)


def guess_sweep(samples: Samples, pulse_s: float, sample_rate: float) -> tuple[float, Samples]:
    """Return how far the carrier rises in ``pulse_s``, or 0 if it is not seen to move, and the *beats*.

    Those are the samples times their own conjugates from half a pulse earlier. In them, a sweep is a plain
    pulse at half its span.
    """
    lag = max(round(pulse_s * sample_rate / 2), 1)
    if (count := (len(samples) - lag) // lag) < _LEAST_SPECTRA:
        return 0.0, samples
    samples = samples - samples.mean()
    beats = samples[lag:] * samples[:-lag].conj()
    rows = beats[: count * lag].reshape(count, lag)
    loudest = rows[np.argsort(-np.linalg.norm(rows, axis=1))[: min(count // 8, _SPECTRUM_SAMPLES // lag)]]
    power = (np.abs(np.fft.fft(loudest, 16 * lag)) ** 2).mean(axis=0)
    below, top, above = power.take((best := int(power.argmax())) + np.arange(-1, 2), mode="wrap").tolist()
    if top <= np.median(power) * (1 + _STANDS_OUT / math.sqrt(len(loudest))):
        return 0.0, beats
    cycles = (best + (above - below) / (2 * (2 * top - below - above))) / len(power)
    return float(((cycles + 0.5) % 1 - 0.5) / lag * sample_rate**2 * pulse_s), beats


def analytic(samples: Samples) -> Samples:
    """Return real samples without their mirror image, so that they are like a radio's."""
    size = 1 << (len(samples) - 1).bit_length()
    return np.fft.ifft(np.fft.rfft(samples.astype(float), size), size)[: len(samples)]


def _pulsed_carrier(samples: Samples, size: int) -> tuple[float, float]:
    """Return how strongly the most pulsed carrier comes and goes in windows of ``size``, and its frequency.

    The measure is the fourth cumulant of the spectrum, which noise lacks and a steady carrier makes negative.
    """
    if (count := min(len(samples), _SPECTRUM_SAMPLES) // size) < _LEAST_SPECTRA:
        return 0.0, 0.0
    # Windows at random places cannot keep step with the slots.
    starts = np.random.default_rng(0).integers(0, len(samples) - size, min(count, _MOST_SPECTRA))
    power = np.abs(np.fft.fft(samples[starts[:, None] + np.arange(size)] * np.hanning(size))) ** 2 / size
    excess = (power**2).mean(axis=0) - (2 + _STANDS_OUT / math.sqrt(len(starts))) * power.mean(axis=0) ** 2
    best = int(excess.argmax())
    return float(excess[best]), (best / size + 0.5) % 1 - 0.5


def _matched_energy(samples: Samples, cycles: float, cell: int) -> tuple[int, Floats]:
    """Return the pulses' width in cells, and the energy at their carrier in a window that wide.

    The width is that of the window in which the loudest pulses have the best SNR.
    """
    pieces = samples[: len(samples) // cell * cell].reshape(-1, cell)
    turn = -2j * np.pi * cycles
    totals = np.cumsum(pieces @ np.exp(turn * np.arange(cell)) * np.exp(turn * cell * np.arange(len(pieces))))

    def energy(width: int) -> Floats:
        energies: Floats = np.abs(totals[width:] - totals[:-width]) ** 2 / width
        return energies

    best, loudest = _WIDTH_CELLS[0], 0.0
    for width in _WIDTH_CELLS:
        if (level := float(np.quantile(energy(width), _LOUDEST))) > loudest:
            best, loudest = width, level
        elif level < 0.9 * loudest:  # a still wider window could gain only by taking in the next pulse
            break
    return best, np.minimum(energy(best), loudest)  # clipped, so that no one burst can lead


def _slots(energy: Floats, pulse: float) -> Iterator[float]:
    """Yield the likeliest lengths of a slot, in cells, from the strongest lines of the energy's spectrum."""
    size = 2 << len(energy).bit_length()
    spectrum = np.abs(np.fft.rfft(energy * np.hanning(len(energy)), size))
    peaks = 1 + np.flatnonzero((spectrum[1:-1] > spectrum[:-2]) & (spectrum[1:-1] >= spectrum[2:]))
    peaks = peaks[(peaks < size / (0.8 * pulse)) & (peaks > _LEAST_SLOTS * size / len(energy))]
    for peak in peaks[np.argsort(-spectrum[peaks])[:_LINES]]:
        before, top, after = spectrum[peak - 1 : peak + 2]
        yield size / float(peak + (after - before) / (2 * (2 * top - before - after)))


def _on_grid(energy: Floats, slot: float) -> Floats:
    """Return each slot's energy, at the phase of the slots that has the most."""
    starts = slot * np.arange(int(len(energy) / slot) - 1)
    phases = np.arange(0, slot, max(0.5, slot / 64))
    rows = energy[np.round(phases[:, None] + starts).astype(int)]
    strongest: Floats = rows[rows.sum(axis=1).argmax()]
    return strongest


def _best_schedule(slots: Floats) -> tuple[float, int, int]:
    """Return the best score of any schedule, and its p and q.

    The score is the energy in its slots over the root of their number, so a miss costs as an empty slot does.
    """
    count, slots = len(slots), slots[:_MOST_SLOTS]
    lags = np.arange(6, len(slots) // 2)
    spectrum = np.abs(np.fft.rfft(slots - slots.mean(), 2 * len(slots))) ** 2
    repeats = np.fft.irfft(spectrum)[lags] / (len(slots) - lags)
    best = (0.0, 0, 0)
    for period in map(int, lags[np.argsort(-repeats)[:_LAGS]]):
        folded = np.bincount(np.arange(len(slots)) % period, slots, period)
        for p in (p for p in range(3, _MOST_P + 1) if period % p == 0 and period % p**2 and is_prime(p)):
            if (q := period // p) > p:
                orbits = source_steps(p, q)[1:, None] * np.arange(period + q) % period
                totals = np.cumsum(folded[orbits], axis=1)
                score = (totals[:, q:] - totals[:, :-q]).max() / len(slots) * math.sqrt(count * p)
                best = max(best, (float(score), p, q))
    return best
