"""What a soft receiver measures on its way to the events, as it is given to ``tap``."""

from collections.abc import Callable
from dataclasses import dataclass

from crtpulse.arrays import Complexes, Flags, Floats
from crtpulse.events import Echo


@dataclass(frozen=True, kw_only=True, eq=False)
class PulseGains:
    """The complex gain of each pulse of one period.

    Attributes:
        source: The source's number.
        time_s: The period's time, as in its ``period`` event.
        times_s: The leading edge of each pulse.
        gains: The matched filter's output for each. Its squared magnitude is the pulse's E/N0, plus 1 for
            the noise. Its phase is the carrier's in the middle of the pulse, against a steady one at
            ``offset_hz``, with any sign taken off. It is 0 for a pulse that was lost.
        collided: Whether a known pulse of another source overlaps it.
    """

    source: int
    time_s: float
    times_s: Floats
    gains: Complexes
    collided: Flags


@dataclass(frozen=True, kw_only=True, eq=False)
class Response:
    """What is heard of one lone pulse of a source, at each delay: the pulse through its channel.

    Attributes:
        source: The source's number.
        time_s: The time of the period in which it was measured.
        delays_s: Even steps from the middle of the first arrival.
        values: The complex amplitude at each, where the first arrival has about 1.
        is_fitted: It was fitted for a whole period, in reverberation. Otherwise it is the mean, in phase, of
            the slot after each pulse, and is NaN where other pulses always hide that.
    """

    source: int
    time_s: float
    delays_s: Floats
    values: Complexes
    is_fitted: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class DopplerMap:
    """A source's moving echoes in one dwell, with the still ones cancelled. It needs ``integrate_s``.

    Attributes:
        source: The source's number.
        time_s: The middle of the dwell.
        delays_s: The delay of each row, behind the direct pulse.
        dopplers_hz: The shift of each column, against the direct pulse.
        values: The complex map. The noise in each row has a mean power of 1.
        threshold: The power that an echo must pass.
        echoes: Those that were found in it.
    """

    source: int
    time_s: float
    delays_s: Floats
    dopplers_hz: Floats
    values: Complexes
    threshold: float
    echoes: tuple[Echo, ...]


Measurement = PulseGains | Response | DopplerMap
Tap = Callable[[Measurement], None]
