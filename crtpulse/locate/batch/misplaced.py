"""A survey's blunders, in words."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from crtpulse.locate.batch.blunders import Blunder
from crtpulse.locate.batch.survey import Survey, Suspect
from crtpulse.locate.site import Site

#: A share of the site's size. A smaller error of a place is not worth naming.
_WORTH_NAMING = 0.005
#: Where more than so many others could be at fault instead, nobody is named.
_MOST_RIVALS = 2


def misplaced_beacons(site: Site, check: Survey) -> Iterator[str]:
    """Name the beacons that do not stand where the site says."""
    for blunder in check.blunders:
        if blunder.name.receiver is None and (fault := _fault(site, blunder)):
            yield f"beacon {blunder.name.beacon} does not fit: {fault}"


def misplaced_receivers(site: Site, check: Survey) -> dict[int | None, list[str]]:
    """Say of each receiver, by its number, how it does not stand where the site says."""
    faults = defaultdict(list)
    for blunder in check.blunders:
        if fault := _fault(site, blunder):
            faults[blunder.name.receiver].append(fault)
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
