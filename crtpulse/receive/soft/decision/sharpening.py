"""A period of swept pulses, timed by its first arrival and corrected for its carrier's error.

A sweep that is a little high peaks a little early, so the peak is known far better than the true edge. The
edges give the carrier roughly. With signs, the pulses' phases give it finely, but only to within a multiple
of the slot rate.
"""

import math

from crtpulse.pulse import keeps_phase
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.following import Sighting
from crtpulse.receive.soft.decision.run import Run
from crtpulse.receive.soft.response.compression import find_paths
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import has_high_snr
from crtpulse.receive.soft.signal.track import position_at

# The multiples of the slot rate that are weighed, from the nearest.
_MULTIPLES = range(-3, 4)


def sharpened(history: History, run: Run, sighting: Sighting) -> Sighting:
    """Return a period as the sum of its pulses shows it."""
    plan, track, start = history.grid.plan, run.track, sighting.start
    if not track.sweep:  # its energy has shown far more than compression
        run.miscoded_periods += 1
        return sighting
    slots, signs = history.schedules.pulses[run.source] + start, history.schedules.signs[run.source]
    if start < track.begin + plan.period_slots:  # these pulses gave the carrier, and must not count twice
        track.carrier_sigma = math.inf
    paths = find_paths(history, track, slots, signs if plan.signs and sighting.certain else None)
    if plan.signs and sighting.certain and has_high_snr(history.store, track):
        has_signs = not math.isnan(paths.line) or keeps_phase(paths.gains, slots)
        run.miscoded_periods = 0 if has_signs else run.miscoded_periods + 1
    if not len(paths.rows):
        return sighting
    (delay, sigma, level), *later = paths.rows.tolist()
    sweep, carrier, spacing = float(track.sweep), float(track.tuning), float(track.spacing)
    peak = float(position_at(track, start)) + delay - carrier / sweep
    # The pulses were added about the period's middle, and its start is reached by the clock's rate.
    sigma = math.hypot(sigma, math.sqrt(track.spacing_variance) * plan.period_slots / 2)
    doubt = math.hypot(track.carrier_sigma, track.pull * sweep)
    if not math.isnan(paths.line) and doubt * spacing < 1:
        nearest = round(carrier * spacing - paths.line)
        off = paths.line + nearest - carrier * spacing
        odds = [math.exp((off**2 - (off + n) ** 2) / 2 / (doubt * spacing) ** 2) for n in _MULTIPLES]
        carrier = (paths.line + nearest) / spacing
        doubt = (
            math.sqrt(sum(one * n**2 for one, n in zip(odds, _MULTIPLES, strict=True)) / sum(odds)) / spacing
        )
    return sighting._replace(
        position=peak + carrier / sweep,
        sigma=math.hypot(sigma, doubt / sweep),
        level=level,
        carrier=carrier if doubt * track.window < tuning.KNOWN_WIDTH else math.nan,
        echoes=[[at - delay, math.hypot(error, sigma), power] for at, error, power in later],
        peak=(peak, sigma),
    )
