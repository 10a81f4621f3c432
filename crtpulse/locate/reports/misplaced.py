"""A survey's blunders, in words."""

import statistics
from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from crtpulse.locate.placing.blunders import Blunder
from crtpulse.locate.placing.survey import Survey, Suspect
from crtpulse.locate.site import Site, Source
from crtpulse.locate.solving import OUTLIER
from crtpulse.units import format_quantity

#: A share of the site's size. A smaller error of a place is not worth naming.
_WORTH_NAMING = 0.005
#: Where more than so many others could be at fault instead, nobody is named.
_MOST_RIVALS = 2


def misplaced_beacons(site: Site, check: Survey) -> dict[Source | None, str]:
    """Say of each beacon how it does not stand where the site says."""
    own = (blunder for blunder in check.blunders if blunder.name.receiver is None)
    return {blunder.name.beacon: fault for blunder in own if (fault := _fault(site, blunder))}


def misplaced_receivers(site: Site, check: Survey) -> dict[int | None, dict[Hashable, str]]:
    """Say of each receiver, by its number, how it does not stand or keep time as the site says."""
    faults: dict[int | None, dict[Hashable, str]] = defaultdict(dict)
    for blunder in check.blunders:
        if fault := _fault(site, blunder):
            faults[blunder.name.receiver][blunder.name] = fault
    late_s = check.offsets_s - statistics.median_low(check.offsets_s)
    least_s = np.maximum(2 * OUTLIER * check.offset_sigmas_s, _WORTH_NAMING * site.size_m / site.speed_mps)
    for number in np.flatnonzero((np.abs(late_s) > least_s) & (not check.own_clocks)).tolist():
        size, how = (
            format_quantity(float(f"{abs(late_s[number]):.2g}"), "s"),
            "late" if late_s[number] > 0 else "early",
        )
        faults[number]["delay"] = f"all its times are {size} {how}, as through another sound card or cable"
    return faults


def _fault(site: Site, blunder: Blunder[Suspect]) -> str | None:
    names, suspect, size_m = list(site.receivers), blunder.name, float(np.linalg.norm(blunder.error_m))
    own, *rest = (
        f"beacon {one.beacon}" if one.receiver is None else names[one.receiver]
        for one in (suspect, *blunder.others)
    )
    rivals = sorted(set(rest) - {own})
    if size_m < _WORTH_NAMING * site.size_m or len(rivals) > _MOST_RIVALS:
        return None
    if suspect.beacon is None or suspect.receiver is None:
        fault = f"its place is at least {size_m:.2f} m out; survey it again"
    else:
        how = "late" if blunder.error_m[0] > 0 else "early"
        fault = (
            f"it hears beacon {suspect.beacon} {size_m:.2f} m {how}; check its place and its line of sight"
        )
    return fault + f" (a fault of {' or '.join(rivals)} would look the same)" * bool(rivals)
