"""Echoes as measurements: the length of the path by way of a target, and how fast it grows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.events import Echo, Period
from crtpulse.locate.arrivals.columns import rows_by
from crtpulse.locate.arrivals.gathering import gather
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.site import Site
from crtpulse.locate.solving import ranges
from crtpulse.plan import Plan

#: A transmitter and a receiver.
Path = tuple[int, str]

#: Doppler resolutions. A shift is that of its dwell's middle, and has changed by about this much since.
_DOPPLER_SLACK = 0.25


class Scan(NamedTuple):
    """The echoes of one period or dwell on one path, timed at the middle of the period that lists them.

    Attributes:
        interval_s: About the time from one scan of the path to the next.
        echoes: A row for each, the strongest first: length, rate, their two sigmas, and power in dB. With no
            Doppler shift, the rate is 0 and its sigma infinite.
    """

    time_s: float
    path: Path
    interval_s: float
    echoes: Floats

    @property
    def has_rates(self) -> bool:
        """Whether Doppler shifts were measured."""
        return bool(np.isfinite(self.echoes[:, 3]).any())


def scans(site: Site, plan: Plan, aligned: Aligned, extra_sigma_s: float) -> Iterator[list[Scan]]:
    """Yield for each fresh period of a known transmitter the receivers' scans of it, empty or not."""

    def measured(echo: Echo, period: Period, interval_s: float) -> list[float]:
        sigma_s = min(max(math.hypot(echo.sigma_s, extra_sigma_s), 1e-6 * plan.pulse_s), plan.period_s)
        rate_mps, sigma_mps = 0.0, math.inf
        if echo.doppler_hz is not None and period.frequency_hz and abs(echo.doppler_hz) < period.frequency_hz:
            sigma_hz = math.hypot(echo.doppler_sigma_hz or 0, _DOPPLER_SLACK / interval_s)
            wave_m = site.speed_mps / period.frequency_hz
            rate_mps, sigma_mps = -echo.doppler_hz * wave_m, min(sigma_hz, 1 / plan.slot_s) * wave_m
        return [site.speed_mps * echo.delay_s, rate_mps, site.speed_mps * sigma_s, sigma_mps, echo.power_db]

    def scan(period: Period, time_s: float) -> Scan:
        path, interval_s = (period.source, period.receiver), max(period.integrated_s or 0.0, plan.period_s)
        found = (one for one in period.echoes if 0 < one.delay_s < plan.period_s)
        rows = [measured(one, period, interval_s) for one in sorted(found, key=lambda one: -one.power_db)]
        echoes = np.reshape(rows, (-1, 5)) + np.array([site.baseline_m(*path), 0, 0, 0, 0])
        return Scan(time_s + plan.period_s / 2, path, interval_s, echoes)

    # Echoes need no clock, so a time may be just the stated one.
    arrivals, time_s = aligned.arrivals, aligned.times.time_s
    time_s = np.where(np.isfinite(time_s), time_s, arrivals.expected_s)
    time_s[~(aligned.fresh & arrivals.is_beacon)] = np.nan
    ping = gather(arrivals, time_s, np.full(len(time_s), plan.period_s / 2))
    for rows in rows_by(ping, arrivals.receiver).values():
        periods = [one for row in rows if (one := arrivals.period[row]) and one.integrated_s != 0]
        if periods:
            yield [scan(period, float(time_s[rows].mean())) for period in periods]


def ends_m(site: Site, path: Path) -> Floats:
    """Return the places of a path's transmitter and receiver."""
    return np.array([site.transmitters[path[0]], site.receivers[path[1]]])


def predicted(states: Floats, ends_m: Floats) -> tuple[Floats, Floats]:
    """Return the length and rate of the paths by way of targets, and their slopes. Leading axes broadcast."""
    ranges_m, directions = ranges(states[..., None, ::2], ends_m)
    velocity_mps = states[..., None, 1::2]
    along_mps = (directions * velocity_mps).sum(axis=-1)
    turning = (velocity_mps - along_mps[..., None] * directions) / np.maximum(ranges_m, 1e-12)[..., None]
    slopes = np.zeros((*ranges_m.shape[:-1], 2, states.shape[-1]))
    slopes[..., 0, ::2] = slopes[..., 1, 1::2] = directions.sum(axis=-2)
    slopes[..., 1, ::2] = turning.sum(axis=-2)
    return np.stack([ranges_m.sum(axis=-1), along_mps.sum(axis=-1)], axis=-1), slopes
