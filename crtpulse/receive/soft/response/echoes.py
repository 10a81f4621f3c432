"""A track's echoes within a slot: found as peaks of its pulses' energy against delay, and timed as it is."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.plain_loops import count_under
from crtpulse.receive.soft.signal.blanking import DIRECT
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.matrix import energy_rows
from crtpulse.receive.soft.signal.store import Store, has_high_snr, noise_in
from crtpulse.receive.soft.signal.track import DELAY, DELAY_SIGMA, LEVEL, Track, position_at, sigma_at
from crtpulse.receive.soft.tracking.likelihood import densities_of, fit_shares, llrs_of
from crtpulse.receive.soft.tracking.loop import measure, sampling_sigma
from crtpulse.receive.soft.tracking.sidelobes import control_slots, sidelobe_llrs
from crtpulse.receive.soft.tuning import (
    CLEAR_LLR,
    ECHO_MOTION,
    ECHO_RESOLUTION,
    FALSE_ECHO_CHANCE,
    LEAST_PULSES,
    MAX_ECHOES,
    NEAREST_ECHO,
    NOISE_CLIP,
)


@kernel
def find_echoes(store: Store, track: Track, slots: Integers, mask: Integers, first_cell: int) -> None:
    """Replace a track's echoes by those of its pulses in some slots.

    Args:
        mask: The blanking bits of the cells from number ``first_cell`` on.
    """
    scales = store.scales
    # A nearer window would hold the end of the direct pulse, which can outweigh an echo beside it.
    nearest = min(math.ceil((2 * NEAREST_ECHO - 1) * track.window / scales.cell), scales.cells_per_slot + 1)
    lags, firsts = scales.cells_per_slot + 2 - nearest, np.empty(len(slots), np.int64)
    for n in range(len(slots)):
        firsts[n] = round(position_at(track, slots[n]) / scales.cell) + nearest
    energy = energy_rows(store, firsts, lags, track.tuning, track.pieces)
    for n in range(len(slots)):
        for lag in range(lags):
            cell = firsts[n] + lag - first_cell
            if not 0 <= cell < len(mask) or mask[cell] & DIRECT:
                energy[n, lag] = math.nan
    surprise, (mean, noise) = math.log(lags / FALSE_ECHO_CHANCE), noise_in(scales, store.noise, track.pieces)
    levels, found, count = _levels(energy, mean, noise, math.sqrt(surprise)), np.empty((MAX_ECHOES, 3)), 0
    while count < MAX_ECHOES:
        best = 0
        for lag in range(lags):
            best = lag if levels[lag] > levels[best] else best
        if levels[best] <= 0:
            break
        delay, sigma, level = _timed(
            store, track, slots, (nearest + best) * scales.cell, levels[best], surprise
        )
        for n in range(count):
            level *= abs(found[n, DELAY] - delay) > ECHO_RESOLUTION * scales.pulse
        found[count, DELAY], found[count, DELAY_SIGMA], found[count, LEVEL] = delay, sigma, level
        count += level > 0
        for lag in range(lags):
            levels[lag] *= abs(lag - best) * scales.cell > scales.pulse
    track.echo_count = count
    for n in range(3 * count):
        track.echoes[n // 3, n % 3] = found[n // 3, n % 3]


@shared
def _levels(energy: Floats, mean: float, noise: float, trigger: float) -> Floats:
    """Return the level in each column that stands ``trigger`` deviations over the noise, or else 0."""
    levels = np.zeros(energy.shape[1])
    for lag in range(len(levels)):
        count, clipped, logs = 0, 0.0, 0.0
        for n in range(len(energy)):
            if energy[n, lag] >= 0:
                count, clipped = count + 1, clipped + min(energy[n, lag] - mean, NOISE_CLIP * noise)
        if count >= LEAST_PULSES and clipped > trigger * noise * math.sqrt(count):
            for n in range(len(energy)):  # a few foreign pulses hardly move the mean in decibels
                logs += math.log(energy[n, lag] + noise) if energy[n, lag] >= 0 else 0.0
            levels[lag] = max(math.exp(logs / count) - noise - mean, clipped / count)
    return levels


@shared
def _timed(
    store: Store, track: Track, slots: Integers, delay: float, level: float, surprise: float
) -> tuple[float, float, float]:
    """Return the delay, its sigma and the level of an echo near a delay. The level is 0 if there is none."""
    scales, first, last, store.spare[1] = store.scales, slots[0], slots[-1], track
    echo, middle = store.spare[1], (first + last) / 2
    echo.slot, echo.position, echo.is_bent = middle, position_at(track, middle) + delay, False
    echo.spacing = echo.usual_spacing = (position_at(track, last) - position_at(track, first)) / (
        last - first
    )
    echo.usual_sigma, echo.position_variance = ECHO_MOTION * scales.pulse / scales.period, scales.cell**2 / 4
    echo.delay, echo.level, echo.fix_count, is_known = delay, level, 0, False
    for n in range(
        track.echo_count
    ):  # one that was there a period ago can be timed with narrow gates at once
        if abs(track.echoes[n, DELAY] - delay) < scales.cell:
            echo.position += track.echoes[n, DELAY] - delay
            echo.position_variance, is_known = track.echoes[n, DELAY_SIGMA] ** 2, True
    readings = measure(store, echo, slots)
    found = position_at(echo, middle) - position_at(track, middle)
    # The tail of a real pulse is a peak at the first lag, but its timing slides back to the pulse.
    is_peak = abs(found - delay) < scales.pulse / 2 and NEAREST_ECHO * track.window < found <= scales.slot
    if not (echo.fix_count and is_peak):
        return 0.0, 0.0, 0.0
    densities, is_sidelobe = densities_of(echo, readings), False
    if not (is_known and has_high_snr(store, echo)):
        controls = densities_of(echo, read(store, echo, control_slots(store, echo, first), 0.0))
        fit_shares(echo, controls, 2.0)
        if len(slots) == scales.q:  # a later path, or a twin, can have a sidelobe here
            llrs = _in_order(store, track, first, llrs_of(echo, densities))
            is_sidelobe = max(sidelobe_llrs(store, echo, llrs, llrs_of(echo, controls))) > CLEAR_LLR
    is_there = not is_sidelobe and sum(llrs_of(echo, densities)) > surprise
    variance = sigma_at(echo, middle) ** 2 + sigma_at(track, middle) ** 2 + sampling_sigma(scales, echo) ** 2
    return found, math.sqrt(variance), echo.level * is_there


@shared
def _in_order(store: Store, track: Track, first: int, llrs: Floats) -> Floats:
    """Return the LLRs of a period's pulses from slot ``first`` on, as if they began with the period."""
    ordered = np.empty_like(llrs)
    index = count_under(store.schedules.pulses[track.source], (first - track.start) % store.scales.period)
    for n in range(len(llrs)):
        ordered[(index + n) % len(llrs)] = llrs[n]
    return ordered
