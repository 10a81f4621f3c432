"""What is wrong with a receiver or a beacon, in words. Each fault comes after a topic that it keeps."""

import statistics
from collections.abc import Hashable, Iterator

import numpy as np

from crtpulse.arrays import Integers
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.site import Site
from crtpulse.locate.solving import OUTLIER
from crtpulse.units import format_quantity

#: A share of the site's size. A smaller error of a place is not worth naming.
_WORTH_NAMING = 0.005
#: Where more than so many others could be at fault instead, nobody is named.
_MOST_RIVALS = 2
#: A step is measured against the rate over so many readings before it.
_RATE_READINGS = 4


def misplaced(site: Site, check: Survey) -> Iterator[tuple[str, Hashable, str]]:
    """Yield each receiver or beacon that does not stand or keep time as the site says, with its fault."""
    names, least_m = list(site.receivers), _WORTH_NAMING * site.size_m
    for (suspect, *others), error_m in check.blunders:
        own, *rest = (f"beacon {g}" if n is None else names[n] for n, g in (suspect, *others))
        rivals, size_m = sorted(set(rest) - {own}), np.linalg.norm(error_m)
        fault = f"its place is at least {size_m:.2f} m out; survey it again"
        if suspect.is_path:
            how = f"{size_m:.2f} m {'late' if error_m[0] > 0 else 'early'}"
            fault = f"it hears beacon {suspect.beacon} {how}; check its place and its line of sight"
        if size_m >= least_m and len(rivals) <= _MOST_RIVALS:
            also = f" (a fault of {' or '.join(rivals)} would look the same)"
            yield own, suspect, fault + also * bool(rivals)
    late_s = check.offsets_s - statistics.median_low(check.offsets_s)
    is_late = np.abs(late_s) > np.maximum(OUTLIER * check.offset_sigmas_s, least_m / site.speed_mps)
    for number in np.flatnonzero(is_late & (not check.own_clocks)):
        how = f"{roughly(abs(late_s[number]))} {'late' if late_s[number] > 0 else 'early'}"
        yield names[number], "delay", f"all its times are {how}, as through another sound card or cable"


def steps(aligned: Aligned, rows: Integers, least_s: float) -> Iterator[tuple[Hashable, str]]:
    """Tell of the steps in a receiver's readings of the beacons that it did not report itself."""
    arrivals, times = aligned.arrivals, aligned.times
    breaks = np.flatnonzero((np.diff(times.clock[rows]) != 0) & (np.diff(arrivals.epoch[rows]) == 0))
    own_s, true_s = arrivals.time_s[rows], times.time_s[rows]
    earlier = np.maximum(breaks - _RATE_READINGS, np.append(0, breaks + 1)[:-1])
    rates = (own_s[breaks] - own_s[earlier]) / (true_s[breaks] - true_s[earlier] + 1e-30)
    steps_s = np.diff(own_s)[breaks] - rates * np.diff(true_s)[breaks]
    if count := np.sum(np.abs(steps_s) > np.maximum(least_s, OUTLIER * times.sigma_s[rows[breaks]])):
        largest = np.abs(steps_s).argmax()
        at_s = arrivals.legend.origin_s + true_s[breaks[largest]]
        how = "stepped" if count == 1 else f"stepped {count} times, most"
        yield "step", f"its clock {how} by {steps_s[largest]:+.4g} s against the others', after {at_s:.3f} s"


def why_unused(aligned: Aligned, rows: Integers) -> str:
    """Say why none of a receiver's rows has a time on the one clock."""
    arrivals, pairing, is_log = aligned.arrivals, aligned.pairing, aligned.arrivals.legend.period_s
    if not len(rows):
        return "no events of certain periods come from it" if is_log else "the table lacks it"
    if pairing is None:
        return "it gives no utc"
    if not arrivals.is_beacon[rows].any():
        return "it heard no beacon"
    own_s, others_s = arrivals.stated_s[rows], arrivals.stated_s[np.isfinite(aligned.times.time_s)]
    if is_log and len(others_s) and (own_s[0] > others_s.max() or own_s[-1] < others_s.min()):
        return how_far_off(own_s[0] - others_s.min())
    if pairing.ambiguous[rows].any():
        return "its pings can be paired with the others' in more than one way"
    return "none of its beacon pings match the others'; check its name and its times"


def how_far_off(ahead_s: float) -> str:
    """Say that a receiver's clock is so far ahead of the others', or behind."""
    how = "after" if ahead_s > 0 else "before"
    return f"its times are {abs(ahead_s):,.6g} s {how} the others'; set its clock"


def roughly(time_s: float) -> str:
    """Write a time to two digits."""
    return format_quantity(float(f"{time_s:.2g}"), "s")
