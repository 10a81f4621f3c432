"""Scenes with geometry: what each receiver hears follows from where things are and how they move."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.locate.site import Site
from crtpulse.marks import Chunk, Utc
from crtpulse.plan import Plan
from crtpulse.simulate.limits import check_size, unclipped_noise_rms
from crtpulse.simulate.scene import Run, Scene
from crtpulse.simulate.synthesis import PulseTrain, amplitude_for, render
from crtpulse.units import SPEED_OF_LIGHT_MPS

Point = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Station:
    """A receiver. Its ``time_s`` reads ``clock_offset_s`` at true time 0, and gains ``clock_ppm``."""

    position_m: Point
    clock_offset_s: float = 0.0
    clock_ppm: float = 0.0

    def reading_s(self, true_s: Floats) -> Floats:
        """Return what this receiver's clock shows at the true times ``true_s``."""
        return self.clock_offset_s + true_s * (1 + self.clock_ppm * 1e-6)


@dataclass(frozen=True, kw_only=True)
class Body:
    """Something that is at ``position_m`` at true time 0, and moves in a straight line."""

    position_m: Point
    velocity_mps: Point | None = None

    def at(self, true_s: float | Floats) -> Floats:
        """Return the place at each of the true times ``true_s``, with the coordinates on the last axis."""
        velocity_mps = self.velocity_mps or (0.0,) * len(self.position_m)
        places_m: Floats = np.array(self.position_m) + np.multiply.outer(true_s, velocity_mps)
        return places_m


@dataclass(frozen=True, kw_only=True)
class Transmitter(Body):
    """A source with one run, heard at ``snr_db`` by every receiver. A ``known`` one goes into the site."""

    known: bool = False
    start_s: float
    periods: int
    snr_db: float = 25.0
    clock_ppm: float = 0.0
    cfo_hz: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Target(Body):
    """A silent reflector from ``start_s`` to ``stop_s``. ``power_db`` is relative to the direct pulse."""

    power_db: float = -15.0
    start_s: float | None = None
    stop_s: float | None = None

    def present(self, true_s: Floats) -> Floats:
        """Return 1 at the true times when the target is there, and 0 at the others."""
        start_s = -math.inf if self.start_s is None else self.start_s
        stop_s = math.inf if self.stop_s is None else self.stop_s
        return ((true_s >= start_s) & (true_s < stop_s)).astype(float)


@dataclass(frozen=True, kw_only=True)
class GeometricScene:
    """Receivers, transmitters and targets in free space, with single bounces.

    Attributes:
        frequency_hz: The centre of the recordings, which sets how an echo's phase turns with its path.
        utc_ns: The UTC of true time 0. With it, each recording says exactly when it began.
    """

    plan: Plan
    sample_rate: float
    duration_s: float
    receivers: Mapping[str, Station]
    transmitters: Mapping[int, Transmitter]
    targets: tuple[Target, ...] = ()
    speed_mps: float = SPEED_OF_LIGHT_MPS
    bounds_m: tuple[Point, Point] | None = None
    real: bool = False
    frequency_hz: float | None = None
    utc_ns: int | None = None

    def __post_init__(self) -> None:
        self.plan.check_sample_rate(self.sample_rate, real=self.real)
        periods = sum(transmitter.periods for transmitter in self.transmitters.values())
        check_size(self.duration_s * self.sample_rate, periods * self.plan.q * (1 + len(self.targets)))
        self.site()

    def site(self) -> Site:
        """Return what a user would know of this scene."""
        return Site(
            {name: station.position_m for name, station in self.receivers.items()},
            {source: sender.position_m for source, sender in self.transmitters.items() if sender.known},
            self.speed_mps,
            self.bounds_m,
        )

    def heard_at(self, name: str) -> Scene:
        """Return the truth of one receiver's recording. The echoes are those of each run's first pulse."""
        station = self.receivers[name]
        runs = []
        for source, sender in self.transmitters.items():
            sent_s = self._true_s(sender, np.array([0.0, self.plan.period_s]))
            first_s, second_s = station.reading_s(sent_s + self._flight_s(sender, None, station, sent_s))
            echoes = tuple(
                (station.reading_s(sent_s + self._flight_s(sender, target, station, sent_s))[0] - first_s, db)
                for target, db in ((target, target.power_db) for target in self.targets)
                if target.present(sent_s)[0]
            )
            ppm = (self.plan.period_s / (second_s - first_s) - 1) * 1e6
            runs.append(Run(source, first_s, sender.periods, sender.snr_db, sender.cfo_hz, ppm, echoes))
        scene = Scene(self.plan, self.sample_rate, self.duration_s, tuple(runs), real=self.real)
        gains_db = [0.0, *(target.power_db for target in self.targets)]
        levels_db = [run.snr_db + gain_db for run in runs for gain_db in gains_db]
        return replace(scene, noise_rms=unclipped_noise_rms(scene, levels_db))

    def chunks(self, name: str, seed: int = 0) -> Iterator[Chunk]:
        """Yield the recording of one receiver."""
        station, scene = self.receivers[name], self.heard_at(name)
        rng = np.random.default_rng([seed, list(self.receivers).index(name)])
        trains = [train for run in scene.runs for train in self._trains(run, station, scene, rng)]
        if self.utc_ns is not None:
            yield Utc(self.utc_ns - round(station.clock_offset_s / (1 + station.clock_ppm * 1e-6) * 1e9))
        yield from render(scene, trains, rng)

    def _true_s(self, sender: Transmitter, own_s: Floats) -> Floats:
        return sender.start_s + own_s / (1 + sender.clock_ppm * 1e-6)

    def _flight_s(self, sender: Transmitter, via: Target | None, station: Station, sent_s: Floats) -> Floats:
        origin_m = place_m = sender.at(sent_s)
        first_leg_s = np.zeros_like(sent_s)
        if via is not None:
            # The target moves on while the pulse is on its way.
            for _ in range(6):
                place_m = via.at(sent_s + first_leg_s)
                first_leg_s = np.linalg.norm(place_m - origin_m, axis=-1) / self.speed_mps
        flight_s: Floats = (
            first_leg_s + np.linalg.norm(place_m - station.position_m, axis=-1) / self.speed_mps
        )
        return flight_s

    def _trains(
        self, run: Run, station: Station, scene: Scene, rng: np.random.Generator
    ) -> Iterator[PulseTrain]:
        plan, sender = self.plan, self.transmitters[run.source]
        own_s = np.arange(run.periods)[:, None] * plan.period_s + plan.pulse_times_s(run.source)
        sent_s = self._true_s(sender, own_s.ravel())
        amplitudes = amplitude_for(scene, run.snr_db) * np.exp(2j * np.pi * rng.random(len(sent_s)))
        carrier_hz = plan.offset_hz + run.cfo_hz
        for via in (None, *self.targets):
            flight_s = self._flight_s(sender, via, station, sent_s)
            gain = np.exp(-2j * np.pi * (((self.frequency_hz or 0.0) + carrier_hz) * flight_s % 1))
            if via is not None:
                gain *= 10 ** (via.power_db / 20) * via.present(sent_s)
            yield PulseTrain(
                station.reading_s(sent_s + flight_s), amplitudes * gain, carrier_hz, plan.pulse_s
            )
