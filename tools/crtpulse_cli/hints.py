"""Why nothing was found: the likely causes, those with evidence first."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Samples, to_float
from crtpulse.errors import CrtpulseError
from crtpulse.events import Event, Gap, Health
from crtpulse.io.recordings import Recording
from crtpulse.plan import Plan
from crtpulse.units import format_quantity

MUCH_CLIPPING = 0.01
#: Noise alone gives an occupancy of up to about 1%.
_BUSY = 0.025
#: How much of a recording is searched for pulses off the channel.
_SEARCH_SAMPLES = 1 << 22
_MIN_SPECTRA = 200


@dataclass
class Evidence:
    """The worst that a receiver's ``health`` and ``gap`` events have said."""

    occupancy: float = 0.0
    clipping: float = 0.0
    overloaded: bool = False
    gaps: int = 0
    duration_s: float = 0.0

    def add(self, events: Iterable[Event]) -> None:
        """Take the next events."""
        for event in events:
            self.duration_s = max(self.duration_s, event.time_s)
            if isinstance(event, Health):
                self.occupancy = max(self.occupancy, event.occupancy)
                self.clipping = max(self.clipping, event.clipping)
                self.overloaded |= event.overloaded
            elif isinstance(event, Gap):
                self.gaps += 1


def print_causes(plan: Plan, method: str, evidence: Evidence, first: list[str], prefix: str = "") -> None:
    """Say on standard error that no source was found, with the ``first`` causes and then the others."""
    heading = f"{prefix}No source was found in {format_quantity(evidence.duration_s, 's')}. Likely causes:"
    print(heading, *first, *_likely_causes(plan, method, evidence), sep="\n  - ", file=sys.stderr)


def _likely_causes(plan: Plan, method: str, evidence: Evidence) -> list[str]:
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
    band = "anywhere in the band"
    if plan.tolerance_hz is not None:
        band = f"within {format_quantity(plan.tolerance_hz, 'Hz')} of {format_quantity(plan.offset_hz, 'Hz')}"
    schedule = (
        f"The plan may not be the transmitters' (p={plan.p}, q={plan.q}, slots of "
        f"{format_quantity(plan.slot_s, 's')}), or the sample rate may be wrong."
    )
    if evidence.occupancy > _BUSY:
        return [*causes, f"There is energy in the channel, but not on a source's schedule. {schedule}"]
    return [
        *causes,
        f"Little rose above the noise {band}. Check that a transmitter was on, and the frequency, --offset, "
        "--tolerance, gain and antenna.",
        schedule,
    ]


def recording_causes(recording: Recording, plan: Plan) -> list[str]:
    """Return the causes that only a look at the recording shows."""
    causes, facts = [], recording.facts
    if (carrier_hz := _pulses_off_channel(recording, plan)) is not None:
        mirrored = " I and Q may be swapped." if abs(carrier_hz + plan.offset_hz) < _reach_hz(plan) else ""
        offset = format_quantity(carrier_hz, "Hz").replace(" ", "")
        tolerance = format_quantity(_reach_hz(plan), "Hz").replace(" ", "")
        causes.append(
            f"The strongest pulses are off the plan's channel.{mirrored} "
            f"Try --offset {offset} --tolerance {tolerance}."
        )
    if facts.origins["sample_rate"] == "the name":
        causes.append(
            f"{format_quantity(recording.sample_rate, 'S/s')} and {facts.datatype()} were taken from the "
            "file's name. If either is wrong, give --rate or --format."
        )
    if facts.channels() > 1:
        causes.append(f"Only channel {facts.channel} of {facts.channels()} was read. Try another --channel.")
    return causes


def _reach_hz(plan: Plan) -> float:
    return max(plan.tolerance_hz or 0.0, 1 / plan.pulse_s)


def _pulses_off_channel(recording: Recording, plan: Plan) -> float | None:
    """Return the frequency whose power comes and goes the most, if that stands out and is off the channel."""
    if plan.tolerance_hz is None or recording.sample_count is None:
        return None
    size = max(8, round(2 * plan.pulse_s * recording.sample_rate))
    samples = _opening_samples(recording)
    if (count := len(samples) // size) < _MIN_SPECTRA:
        return None
    with np.errstate(all="ignore"):
        power = np.abs(np.fft.fft(samples[: count * size].reshape(count, size) * np.hanning(size))) ** 2
        # Noise has a mean of 1/ln 2 times its median, and a steady carrier has less.
        noise = np.median(power, axis=0) / math.log(2)
        excess = power.mean(axis=0) - noise
    best = int(np.argmax(excess[: size // 2 if recording.real else size]))
    carrier_hz = float(np.fft.fftfreq(size, 1 / recording.sample_rate)[best])
    stands_out = excess[best] > noise[best] * (0.1 + 8 / math.sqrt(count))
    return carrier_hz if stands_out and abs(carrier_hz - plan.offset_hz) > _reach_hz(plan) else None


def _opening_samples(recording: Recording) -> Samples:
    pieces, count = [np.zeros(0, np.float32)], 0
    try:
        for chunk in recording.chunks():
            if isinstance(chunk, np.ndarray):
                pieces.append(to_float(chunk))
                if (count := count + len(chunk)) >= _SEARCH_SAMPLES:
                    break
    except CrtpulseError:
        pass  # The replay itself has reported it.
    return np.concatenate(pieces)
