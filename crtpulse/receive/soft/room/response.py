"""The model of one source in a room: its track's pulses on a steady carrier, through an impulse response."""

import math
from dataclasses import dataclass, field

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.soft.room.arrival import Arrival, through_pulse
from crtpulse.receive.soft.room.band import Band
from crtpulse.receive.soft.signal.decimator import Window
from crtpulse.receive.soft.signal.track import Track, position_at


@dataclass(eq=False)
class Fitted:
    """A track's response. The track's clock is that of the first arrival, and its periods begin at slot 0.

    Attributes:
        pulses: The slots of a period's pulses.
        taps: The response, for one period. What comes later is folded onto its beginning.
        carrier: In cycles a sample.
        phase: The carrier's at the ``origin``, in cycles.
        moved: How far the first arrival has moved within the response since a period was last timed.
    """

    band: Band
    track: Track
    pulses: Floats
    taps: Complexes
    carrier: float
    arrival: Arrival = field(default_factory=Arrival)
    phase: float = 0.0
    moved: float = 0.0

    @property
    def slot(self) -> float:
        """The length of a slot."""
        return float(self.track.spacing) / self.band.step

    @property
    def origin(self) -> float:
        """Where the middle of a pulse in slot 0 arrives by tap 0."""
        return self.arrives(0) - self.arrival.tap

    def arrives(self, slot: float) -> float:
        """Return where the middle of a slot's pulse first arrives."""
        return self.band.place(float(position_at(self.track, slot))) + self.band.pulse / 2

    def periods_in(self, window: Window) -> range:
        """Return the first slots of the periods that can reach into a window, be it on in them or not."""
        period, origin = self.band.grid.plan.period_slots, self.origin
        low, high = (window.first - len(self.taps) - origin) / self.slot, (window.end - origin) / self.slot
        return range(math.floor(low / period) * period, math.ceil(high), period)

    def train(self, window: Window, size: int) -> Complexes:
        """Return its pulses, from the length of the response before a window."""
        band, slots = self.band, (np.array(self.periods_in(window))[:, None] + self.pulses).ravel()
        elapsed = slots[(self.track.begin <= slots) & (slots < self.track.end)] * self.slot
        middles = elapsed + self.origin - window.first + len(self.taps)
        inside = (middles > band.reach + 1) & (middles < len(self.taps) + len(window.samples) + band.reach)
        return band.pulses(
            middles[inside], np.exp(2j * np.pi * (self.phase + self.carrier * elapsed[inside])), size
        )

    def heard(self) -> tuple[Floats, Complexes]:
        """Return delays from the first arrival, in fine samples, and what is heard there of one pulse."""
        values, tap = through_pulse(self.band, self.taps), round(self.arrival.tap)
        scale = np.exp(-1j * np.angle(values[tap])) / math.sqrt(self.arrival.power + 1e-30)
        return (np.arange(len(values), dtype=float) - self.arrival.tap) * self.band.step, values * scale

    def arrive(self, arrival: Arrival) -> None:
        """Take another arrival for the first. The clock moves with it, and the pulses stay."""
        self.track.position += (arrival.tap - self.arrival.tap) * self.band.step
        self.arrival, self.moved = arrival, self.moved + arrival.tap - self.arrival.tap

    def roll(self, count: int) -> None:
        """Let the response begin ``count`` taps later."""
        index, period = np.arange(len(self.taps)) + count, self.slot * self.band.grid.plan.period_slots
        turns = np.exp(2j * np.pi * self.carrier * period * (index // len(self.taps)))
        self.taps = (self.taps[index % len(self.taps)] * turns).astype(np.complex64)
        self.arrival = self.arrival._replace(tap=self.arrival.tap - count)

    def steer(self, at: float, turn: float, faster: float, later: float, slower: float) -> None:
        """Put its phase ``turn`` ahead, and its pulses ``later``, at the place ``at``.

        ``faster`` and ``slower`` are the slopes of those two, in a sample.
        """
        track, elapsed = self.track, at - self.origin
        slot = elapsed / self.slot
        track.position, track.slot = position_at(track, slot) + later * self.band.step, slot
        track.spacing *= 1 + slower
        # The phases belong to the pulses, and move with them.
        self.carrier, self.phase = (
            (self.carrier + faster) / (1 + slower),
            (self.phase + turn - faster * elapsed) % 1,
        )
