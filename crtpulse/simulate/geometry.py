"""Scenes with geometry: what each receiver hears follows from where things are and how they move."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from crtpulse.arrays import Floats, Samples
from crtpulse.errors import InputError
from crtpulse.locate.site import Site
from crtpulse.marks import Chunk, Utc
from crtpulse.plan import Plan
from crtpulse.simulate.limits import check_size, unclipped_noise_rms
from crtpulse.simulate.room import Reflections, images_of
from crtpulse.simulate.scene import Run, Scene
from crtpulse.simulate.synthesis import PulseTrain, Reverberant, Signal, amplitude_for, phasors, render
from crtpulse.units import SPEED_OF_LIGHT_MPS

Point = tuple[float, ...]

_LEVEL_CHECKS = 1000
#: A receiver near a source hears it this much louder than the average one.
_REVERBERATION_HEADROOM_DB = 14.0
#: A wall is rough, so each link's reflection is louder or fainter by up to this.
_BUILDING_SPREAD_DB = 6.0
#: A share of ``snr_at_m``. Nearer than this, a source is no point, and gets no louder.
_NEAR_FIELD = 0.1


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
    """Something that is at ``position_m`` at true time 0, and moves at a steady speed.

    Attributes:
        turn_deg_per_s: How fast it turns to the left, as seen from above.
    """

    position_m: Point
    velocity_mps: Point | None = None
    turn_deg_per_s: float = 0.0

    def at(self, true_s: float | Floats) -> Floats:
        """Return the place at each of the true times ``true_s``, with the coordinates on the last axis."""
        velocity_mps = self.velocity_mps or (0.0,) * len(self.position_m)
        places_m: Floats = np.array(self.position_m) + np.multiply.outer(true_s, velocity_mps)
        if turn := math.radians(self.turn_deg_per_s):
            aside_m = complex(*velocity_mps[:2]) * (np.expm1(1j * turn * true_s) / (1j * turn) - true_s)
            places_m[..., :2] += np.stack([aside_m.real, aside_m.imag], axis=-1)
        return places_m


@dataclass(frozen=True, kw_only=True)
class Transmitter(Body):
    """A source with one run, heard at ``snr_db`` by every receiver. A ``known`` one goes into the site.

    Attributes:
        snr_at_m: If given, ``snr_db`` holds at this distance, and the level falls as in free space.
        coherence_s: As in ``Run``.
        echoes: Still echoes at every receiver, as in ``Run``.
        responses: The impulse response from its place to each receiver, in columns, in place of free space.
            ``snr_db`` is then that of a pulse with all its reverberation, averaged over the receivers.
    """

    known: bool = False
    start_s: float
    periods: int
    snr_db: float = 25.0
    snr_at_m: float | None = None
    clock_ppm: float = 0.0
    cfo_hz: float = 0.0
    coherence_s: float | None = None
    echoes: tuple[tuple[float, float], ...] = ()
    responses: Samples | None = field(default=None, repr=False, compare=False)

    def gain(self, station: Station, true_s: Floats) -> Floats:
        """Return its direct pulse's amplitude at each of the true times, against that of ``snr_db``."""
        if self.snr_at_m is None:
            return np.ones_like(true_s)
        distances_m = np.linalg.norm(self.at(true_s) - station.position_m, axis=-1)
        return np.asarray(1 / np.maximum(distances_m / self.snr_at_m, _NEAR_FIELD))


@dataclass(frozen=True, kw_only=True)
class Building:
    """A still reflector. Each link's reflection has its own phase, and a level about ``power_db``."""

    position_m: Point
    power_db: float = -18.0


@dataclass(frozen=True, kw_only=True)
class Target(Body):
    """A silent reflector from ``start_s`` to ``stop_s``.

    Attributes:
        power_db: Its echoes, relative to the direct pulse.
        cross_section_m2: If given, its echoes follow from this by the radar equation instead.
    """

    power_db: float = -15.0
    cross_section_m2: float | None = None
    start_s: float | None = None
    stop_s: float | None = None

    def present(self, true_s: Floats) -> Floats:
        """Return 1 at the true times when the target is there, and 0 at the others."""
        start_s = -math.inf if self.start_s is None else self.start_s
        stop_s = math.inf if self.stop_s is None else self.stop_s
        return ((true_s >= start_s) & (true_s < stop_s)).astype(float)

    def echo_db(self, sender: Body, station: Station, true_s: Floats) -> Floats:
        """Return the level of its echo against the direct pulse at each of the true times."""
        if self.cross_section_m2 is None:
            return np.full_like(true_s, self.power_db)
        places_m = sender.at(true_s), self.at(true_s), np.array(station.position_m)
        out_m, back_m, direct_m = (
            np.linalg.norm(places_m[n] - places_m[(n + 1) % 3], axis=-1) for n in range(3)
        )
        # The bistatic radar equation. Close by, a target can return no more than reaches it.
        spread = np.minimum(
            self.cross_section_m2 / (4 * np.pi * np.maximum(out_m * back_m, 1e-30) ** 2),
            1 / (out_m + back_m + 1e-30) ** 2,
        )
        levels_db: Floats = 10 * np.log10(np.maximum(spread * direct_m**2, 1e-30))
        return levels_db


@dataclass(frozen=True, kw_only=True)
class GeometricScene:
    """Receivers, transmitters and targets in free space, with single bounces, or in a room.

    Attributes:
        reverberation_s: If given, ``bounds_m`` are the walls of a room, in which sound dies by 60 dB so fast.
        frequency_hz: The centre of the recordings, which sets how an echo's phase turns with its path.
        utc_ns: The UTC of true time 0. With it, each recording says exactly when it began.
    """

    plan: Plan
    sample_rate: float
    duration_s: float
    receivers: Mapping[str, Station]
    transmitters: Mapping[int, Transmitter]
    targets: tuple[Target, ...] = ()
    buildings: tuple[Building, ...] = ()
    reverberation_s: float | None = None
    speed_mps: float = SPEED_OF_LIGHT_MPS
    bounds_m: tuple[Point, Point] | None = None
    real: bool = False
    frequency_hz: float | None = None
    utc_ns: int | None = None

    def __post_init__(self) -> None:
        self.plan.check_sample_rate(self.sample_rate, real=self.real)
        paths = 1 + len(self.targets) + len(self.buildings)
        periods = sum(sender.periods * (paths + len(sender.echoes)) for sender in self.transmitters.values())
        check_size(self.duration_s * self.sample_rate, periods * self.plan.q)
        self.site()  # refuses places that make no site
        if self.reverberation_s is not None:
            self._check_room()

    def _check_room(self) -> None:
        if self.bounds_m is None or len(self.bounds_m[0]) != 3:
            raise InputError("reverberation_s needs a room; give its two corners in 3D, as bounds_m")
        times_s, (low_m, high_m) = np.linspace(0, self.duration_s, _LEVEL_CHECKS), self.bounds_m
        places = {f"receiver {name}": np.array(one.position_m) for name, one in self.receivers.items()}
        places |= {f"transmitter {source}": one.at(times_s) for source, one in self.transmitters.items()}
        for name, places_m in places.items():
            if (places_m < low_m).any() or (places_m > high_m).any():
                raise InputError(f"{name} does not stay in the room; move it, or widen bounds_m")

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
            echoes = sender.echoes + tuple(
                (
                    station.reading_s(sent_s + self._flight_s(sender, target, station, sent_s))[0] - first_s,
                    float(target.echo_db(sender, station, sent_s)[0]),
                )
                for target in self.targets
                if target.present(sent_s)[0]
            )
            ppm = (self.plan.period_s / (second_s - first_s) - 1) * 1e6
            snr_db = sender.snr_db + 20 * math.log10(sender.gain(station, sent_s)[0])
            run = Run(source, first_s, sender.periods, snr_db, sender.cfo_hz, ppm, echoes)
            runs.append(replace(run, coherence_s=sender.coherence_s))
        scene = Scene(self.plan, self.sample_rate, self.duration_s, tuple(runs), real=self.real)
        return replace(scene, noise_rms=unclipped_noise_rms(scene, self._loudest_db(station)))

    def _loudest_db(self, station: Station) -> Iterator[float]:
        """Yield the SNR of each path at its loudest."""
        times_s = np.linspace(0, self.duration_s, _LEVEL_CHECKS)
        for sender in self.transmitters.values():
            is_dry = sender.responses is None and self.reverberation_s is None
            gains_db = [0.0 if is_dry else _REVERBERATION_HEADROOM_DB]
            gains_db += [building.power_db + _BUILDING_SPREAD_DB for building in self.buildings]
            gains_db += [float(target.echo_db(sender, station, times_s).max()) for target in self.targets]
            snr_db = sender.snr_db + 20 * math.log10(sender.gain(station, times_s).max())
            yield from (snr_db + gain_db for gain_db in gains_db + [db for _, db in sender.echoes])

    def chunks(self, name: str, seed: int = 0) -> Iterator[Chunk]:
        """Yield the recording of one receiver."""
        station, scene = self.receivers[name], self.heard_at(name)
        rng = np.random.default_rng([seed, list(self.receivers).index(name)])
        trains = [train for run in scene.runs for train in self._trains(run, name, scene, rng, seed)]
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
        self, run: Run, name: str, scene: Scene, rng: np.random.Generator, seed: int
    ) -> Iterator[Signal]:
        plan, sender, station = self.plan, self.transmitters[run.source], self.receivers[name]
        own_s = (np.arange(run.periods)[:, None] * plan.period_s + plan.pulse_times_s(run.source)).ravel()
        sent_s, carrier_hz = self._true_s(sender, own_s), plan.offset_hz + run.cfo_hz
        # An oscillator's wander is the same for every receiver.
        own_rng = rng if sender.coherence_s is None else np.random.default_rng([seed, run.source, 1])
        amplitudes = phasors(plan, run, carrier_hz * own_s, own_s, own_rng) * sender.gain(station, sent_s)
        amplitudes *= amplitude_for(scene, sender.snr_db)
        if sender.responses is not None:
            train = PulseTrain(station.reading_s(sent_s), amplitudes, carrier_hz, plan.pulse_s, plan.sweep_hz)
            response = sender.responses[:, list(self.receivers).index(name)]
            yield Reverberant(train, response / self._gain(sender.responses, carrier_hz))
            return
        centre_hz = self.frequency_hz or 0.0
        walls = [
            Target(
                position_m=one.position_m, power_db=one.power_db + rng.uniform(-1, 1) * _BUILDING_SPREAD_DB
            )
            for one in self.buildings
        ]
        for via in (None, *self.targets, *walls):
            flight_s = self._flight_s(sender, via, station, sent_s)
            receding = (self._flight_s(sender, via, station, sent_s + plan.slot_s) - flight_s) / plan.slot_s
            gain = np.exp(-2j * np.pi * (centre_hz * flight_s % 1))
            if via is not None:
                gain *= 10 ** (via.echo_db(sender, station, sent_s) / 20) * via.present(sent_s)
                gain *= np.exp(2j * np.pi * rng.random()) if via in walls else 1
            heard_hz = (centre_hz + carrier_hz) / (1 + receding) - centre_hz
            train = PulseTrain(
                station.reading_s(sent_s + flight_s), amplitudes * gain, heard_hz, plan.pulse_s, plan.sweep_hz
            )
            yield train
            if via is None and self.reverberation_s:
                corners_m, reach_m = np.array(self.bounds_m), self.reverberation_s * self.speed_mps
                images = images_of(np.array(station.position_m), corners_m, reach_m, rng)
                yield Reflections(train, sender.at(sent_s), images, self.speed_mps, centre_hz)
            for delay_s, db in sender.echoes if via is None else ():
                echo = 10 ** (db / 20) * np.exp(2j * np.pi * rng.random())
                yield replace(train, edges_s=train.edges_s + delay_s, amplitudes=train.amplitudes * echo)

    def _gain(self, responses: Samples, carrier_hz: float) -> float:
        """Return by what factor the responses raise a pulse's RMS amplitude, over all receivers."""
        time_s = np.arange(math.ceil(self.plan.pulse_s * self.sample_rate)) / self.sample_rate
        sweep_hz = self.plan.sweep_hz * (time_s / self.plan.pulse_s - 1) / 2
        wave = np.exp(2j * np.pi * (carrier_hz + sweep_hz) * time_s)
        size = 1 << (len(responses) + len(time_s)).bit_length()
        sent = np.abs(np.fft.fft(wave, size)) ** 2
        passed = sum(sent @ np.abs(np.fft.fft(response, size)) ** 2 for response in responses.T)
        return math.sqrt(passed / sent.sum() / responses.shape[1])
