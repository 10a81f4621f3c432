"""Why no source was found: the likely causes, those with evidence first."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass

from crtpulse.events import Event, Gap, Health, Period
from crtpulse.plan import Plan
from crtpulse.units import format_quantity
from crtpulse_cli.advice import what_would_fit
from crtpulse_cli.clues import Clues
from crtpulse_cli.empty_band import empty_band

MUCH_CLIPPING = 0.01
#: Noise alone gives an occupancy of up to about 1%.
_BUSY = 0.025
#: Once certain periods lead the others by this many, the plan is beyond doubt.
_CLEAR_LEAD = 10


@dataclass
class Evidence:
    """The worst that a receiver's ``health`` and ``gap`` events have said, and how well it has heard.

    Attributes:
        lead: How many more of the periods were certain than not. Under a wrong plan, most are not.
    """

    occupancy: float = 0.0
    clipping: float = 0.0
    overloaded: bool = False
    is_miscoded: bool = False
    gaps: int = 0
    duration_s: float = 0.0
    lead: int = 0

    @property
    def proves_plan(self) -> bool:
        """Whether so much has been heard well that no later event could call for a hint."""
        return self.lead >= _CLEAR_LEAD

    def add(self, events: Iterable[Event]) -> None:
        """Take the next events."""
        for event in events:
            self.duration_s = max(self.duration_s, event.time_s)
            if isinstance(event, Health):
                self.occupancy = max(self.occupancy, event.occupancy)
                self.clipping = max(self.clipping, event.clipping)
                self.overloaded |= event.overloaded
                self.is_miscoded |= bool(event.miscoded_sources)
            elif isinstance(event, Gap):
                self.gaps += 1
            elif isinstance(event, Period) and not self.proves_plan:
                self.lead += 1 if event.certain else -1


def print_causes(plan: Plan, method: str, evidence: Evidence, clues: Clues | None, prefix: str = "") -> None:
    """Say on standard error that no source was found, and why that may be."""
    fits = [*filter(None, (empty_band(plan, clues), what_would_fit(plan, clues)))] if clues else []
    heading = f"{prefix}No source was found in {format_quantity(evidence.duration_s, 's')}. Likely causes:"
    # What has been seen to fit needs no guesses beside it.
    guesses = [] if fits else _guesses(plan, evidence, real=bool(clues and clues.real))
    faults = [*(clues.causes if clues else ()), *_faults(plan, method, evidence)]
    print(heading, *fits, *faults, *guesses, sep="\n  - ", file=sys.stderr)


def _faults(plan: Plan, method: str, evidence: Evidence) -> list[str]:
    causes, duration_s = [], evidence.duration_s
    if duration_s < 2 * plan.period_s:
        causes.append(
            f"There is only {format_quantity(duration_s, 's')} of signal, and a source must be heard for a "
            f"whole period of {format_quantity(plan.period_s, 's')}. Record for three periods or more."
        )
    if evidence.gaps > max(1, duration_s / plan.period_s / 2):
        causes.append(f"Samples were lost {evidence.gaps:,} times. Lower the sample rate.")
    elif evidence.overloaded:
        causes.append(
            "The channel was too full to judge. Move to a quieter frequency, or narrow --tolerance."
        )
    if evidence.clipping > MUCH_CLIPPING:
        causes.append(f"Up to {evidence.clipping:.0%} of the samples were clipped. Lower the gain.")
    if method == "exact":
        causes.append("--method exact needs strong pulses on one slot grid. Try --method soft.")
    return causes


def _guesses(plan: Plan, evidence: Evidence, *, real: bool) -> list[str]:
    band = "anywhere in the band"
    if plan.tolerance_hz is not None:
        band = f"within {format_quantity(plan.tolerance_hz, 'Hz')} of {format_quantity(plan.offset_hz, 'Hz')}"
    schedule = (
        f"The plan may not be the transmitters' (p={plan.p}, q={plan.q}, slots of "
        f"{format_quantity(plan.slot_s, 's')}), or the sample rate may be wrong."
    )
    if evidence.occupancy > _BUSY:
        return [f"There is energy in the channel, but not on a source's schedule. {schedule}"]
    checks = (
        "its volume, --offset, and that the microphone is neither muted nor behind noise suppression"
        if real
        else "the frequency, --offset, --tolerance, gain and antenna"
    )
    return [
        f"Little rose above the noise {band}. Check that a transmitter was on, and {checks}.",
        schedule,
    ]
