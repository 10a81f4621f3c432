"""The scenes that locating is measured on, and the scoring of results against their truth."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from crtpulse import Event, Plan, pulse
from crtpulse.arrays import Floats
from crtpulse.events import Estimate
from crtpulse.locate import Position, Track
from crtpulse.locate.solving import chi_square_limit, ranges, widest_sigma
from crtpulse.simulate.geometry import Body, GeometricScene, Point, Station, Target, Transmitter

FIELD_PLAN = Plan(7, 99, 50e-6, 20e-6, 200e3, 2e3)
RADAR_PLAN = Plan(5, 51, 25e-6, 2e-6, 1e6, 2e3)
SOUND_PLAN = Plan(5, 51, 4e-3, 250e-6, 40e3, 200.0)

FIELD = {"north": (0, 2000), "east": (2100, 100), "south": (-100, -1900), "west": (-2000, 0)}
ILLUMINATORS = ((-2500.0, -300.0), (2400.0, -500.0), (100.0, -2600.0))


def _transmitter(
    rng: np.random.Generator, plan: Plan, place_m: Point, periods: int, snr_db: float, *, known: bool
) -> Transmitter:
    return Transmitter(
        position_m=place_m,
        known=known,
        start_s=rng.uniform(1.1, 2.1) * plan.period_s,
        periods=periods,
        snr_db=snr_db,
        clock_ppm=rng.uniform(-20, 20),
        cfo_hz=rng.uniform(-2e3, 2e3),
    )


def field_scene(seed: int, periods: int = 8) -> GeometricScene:
    """Four receivers with clocks up to 10 ms and 20 ppm apart; a beacon and two sources at 20-28 dB."""
    rng = np.random.default_rng([seed, 1])
    receivers = {
        name: Station(position_m=place, clock_offset_s=rng.uniform(0, 0.01), clock_ppm=rng.uniform(-10, 10))
        for name, place in FIELD.items()
    }
    transmitters = {
        int(source): _transmitter(
            rng, FIELD_PLAN, tuple(rng.uniform(-1000, 1000, 2)), periods, rng.uniform(20, 28), known=not index
        )
        for index, source in enumerate(rng.choice(FIELD_PLAN.sources, 3, replace=False))
    }
    return GeometricScene(
        plan=FIELD_PLAN,
        sample_rate=2e6,
        duration_s=(periods + 4) * FIELD_PLAN.period_s,
        receivers=receivers,
        transmitters=transmitters,
    )


def radar_scene(seed: int, targets: Sequence[Target], periods: int = 12) -> GeometricScene:
    """One receiver, three known transmitters at 33 dB, and the given targets."""
    rng = np.random.default_rng([seed, 2])
    sources = rng.choice(RADAR_PLAN.sources, 3, replace=False)
    return GeometricScene(
        plan=RADAR_PLAN,
        sample_rate=10e6,
        duration_s=(periods + 4) * RADAR_PLAN.period_s,
        receivers={"rx": Station(position_m=(0.0, 0.0))},
        transmitters={
            int(source): _transmitter(rng, RADAR_PLAN, place_m, periods, 33.0, known=True)
            for source, place_m in zip(sources, ILLUMINATORS, strict=True)
        },
        targets=tuple(targets),
        frequency_hz=433.82e6,
    )


def one_target_scene(seed: int) -> GeometricScene:
    """One still target, 1.2-2.2 km north of the receiver, whose echoes are 18 dB down."""
    rng = np.random.default_rng([seed, 3])
    place_m = rng.uniform(-700, 700), rng.uniform(1200, 2200)
    return radar_scene(seed, [Target(position_m=place_m, power_db=-18.0)])


def crossing_scene(seed: int, duration_s: float = 4.0, speed_mps: float = 250.0) -> GeometricScene:
    """Two targets that are at one place at half time, one flying towards the receiver and one away."""
    rng = np.random.default_rng([seed, 4])
    meeting_m = np.array([rng.uniform(-300, 300), rng.uniform(1600, 1900)])
    targets = []
    for heading in np.radians([rng.uniform(60, 120), rng.uniform(240, 300)]):
        velocity_mps = speed_mps * np.array([np.cos(heading), np.sin(heading)])
        start_m = meeting_m - velocity_mps * duration_s / 2
        targets.append(Target(position_m=tuple(start_m), velocity_mps=tuple(velocity_mps), power_db=-18.0))
    return radar_scene(seed, targets, round(duration_s / RADAR_PLAN.period_s))


def bound_m2(scene: GeometricScene, source: int) -> float:
    """Return the Cramer-Rao bound on the mean squared error of a position from one period.

    One pulse of unknown phase has a timing variance of at least 1 / (2 SNR b^2), where b^2 is the integral
    of its squared slope over its energy (Kay, Estimation Theory, example 3.13). The bound grants all q pulses
    free of collisions and perfect clocks; only the time of sending is unknown.
    """
    plan, sender = scene.plan, scene.transmitters[source]
    bandwidth2 = math.pi**2 / (4 * pulse.EDGE * pulse.ENERGY * plan.pulse_s**2)
    variance_m2 = scene.speed_mps**2 / (2 * 10 ** (sender.snr_db / 10) * bandwidth2 * plan.q)
    _, directions = ranges(sender.at(0.0), np.array([one.position_m for one in scene.receivers.values()]))
    directions -= directions.mean(axis=0)
    return float(variance_m2 * np.trace(np.linalg.inv(directions.T @ directions)))


@dataclass(frozen=True)
class Miss:
    """How far an estimate is from the truth, and whether its 95% ellipse holds the truth."""

    distance_m: float
    covered: bool
    radius_m: float

    @property
    def is_false(self) -> bool:
        """Whether the truth is over twice as far as the ellipse reaches."""
        return self.distance_m > 2 * self.radius_m

    @classmethod
    def of(cls, estimate: Estimate, truth: Body) -> "Miss":
        """Score one estimate."""
        error_m: Floats = estimate.position_m - truth.at(estimate.time_s)
        chi_square = error_m @ np.linalg.solve(np.array(estimate.covariance_m2), error_m)
        limit, sigma_m = chi_square_limit(len(error_m), 0.05), widest_sigma(np.array(estimate.covariance_m2))
        return cls(math.hypot(*error_m), bool(chi_square <= limit), math.sqrt(limit) * sigma_m)


def rms_m(misses: Iterable[Miss]) -> float:
    """Return the root of the mean squared distance, which is not a number when there is none."""
    squares = [miss.distance_m**2 for miss in misses]
    return math.sqrt(sum(squares) / len(squares)) if squares else math.nan


def coverage(misses: Sequence[Miss]) -> float:
    """Return the share of the ellipses that hold the truth."""
    return sum(miss.covered for miss in misses) / len(misses) if misses else math.nan


def source_misses(scene: GeometricScene, results: Iterable[Event]) -> dict[int, list[Miss]]:
    """Score the positions of each source at an unknown place."""
    misses: dict[int, list[Miss]] = {key: [] for key, one in scene.transmitters.items() if not one.known}
    for result in results:
        if isinstance(result, Position):
            misses[int(result.source)].append(Miss.of(result, scene.transmitters[int(result.source)]))
    return misses


def track_misses(targets: Sequence[Body], results: Iterable[Event]) -> dict[int, list[Miss]]:
    """Score each track against the target that it began nearest to, so that a swap shows as an error."""
    followed: dict[int, Body] = {}
    misses = defaultdict(list)
    for result in results:
        if isinstance(result, Track):
            if result.track not in followed:
                distances_m = [Miss.of(result, target).distance_m for target in targets]
                followed[result.track] = targets[int(np.argmin(distances_m))]
            misses[result.track].append(Miss.of(result, followed[result.track]))
    return dict(misses)
