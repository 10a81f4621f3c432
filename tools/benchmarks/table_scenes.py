"""Arrival tables as loggers in the field give them, with their truth. They share no code with the locator."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.locating_scenes import Miss
from crtpulse import Event
from crtpulse.arrays import Floats
from crtpulse.locate import ArrivalTable, Position, Site
from crtpulse.simulate.geometry import Body

SOURCE = 99


@dataclass(frozen=True)
class Deployment:
    """What a table is drawn from. Intervals are drawn evenly between two limits.

    Attributes:
        survey_m: The standard deviation of each coordinate in the site.
        misplaced_m: How far the first receiver is from its place in the site, beyond that.
        missed: The share of arrivals that are lost. ``false`` more are added, and ``late`` are echoes.
        apart_s: How far apart the clocks may start.
        steps: For some receivers by number, the share of the time at which the clock steps, and by how much.
    """

    box_m: tuple[float, ...]
    receivers: int
    speed_mps: float
    duration_s: float
    beacon_interval_s: tuple[float, float]
    source_interval_s: tuple[float, float]
    source_speed_mps: float
    noise_s: float
    decimals: int
    beacons: int = 3
    speed_error: float = 0.0
    survey_m: float = 0.0
    misplaced_m: float = 0.0
    missed: float = 0.1
    false: float = 0.05
    late: float = 0.02
    apart_s: float = 1000.0
    drift_ppm: float = 30.0
    wander_ppm: float = 0.005
    steps: dict[int, tuple[float, float]] = field(default_factory=dict)


#: Acoustic tags in shallow water, on hydrophones that a handheld GPS surveyed.
BAY = Deployment(
    (300, 250), 15, 1545, 20_000, (400, 600), (80, 140), 0.3, 2e-4, 3, speed_error=0.03, survey_m=1
)
#: Sound in a room, on separate sound cards that a tape surveyed.
ROOM = Deployment(
    (6, 5, 2.8), 8, 353.3, 60, (0.7, 1.3), (0.7, 1.3), 0.3, 1e-5, 6, speed_error=0.03, survey_m=3e-3
)
#: A source that is carried about a room whose microphones, on one sound card, were only sketched.
WALK = replace(
    ROOM, receivers=10, speed_mps=343, source_interval_s=(0.5, 0.5), source_speed_mps=1, noise_s=2e-5
)
WALK = replace(
    WALK, beacons=0, speed_error=0, survey_m=0.3, false=0, late=0.1, apart_s=0, drift_ppm=0, wander_ppm=0
)
#: Radio tags in a 4 km field.
FIELD = Deployment((4000, 4000), 6, 299_792_458, 120, (0.5, 1.5), (1, 3), 15, 2e-8, 9, survey_m=2)


@dataclass(frozen=True)
class TableScene:
    """A table, the site as it was surveyed, and each ping of the source: when and where it truly was.

    Attributes:
        clocks_s: What each receiver's clock read at each of those pings.
        receivers_m: Where the receivers truly are.
    """

    rows: list[tuple[str, int, float]]
    site: Site
    sent_s: Floats
    places_m: Floats
    clocks_s: Floats
    receivers_m: Floats

    @property
    def table(self) -> ArrivalTable:
        """The rows as the library takes them."""
        return ArrivalTable(*zip(*self.rows, strict=True))

    def csv(self) -> str:
        """Return the rows as a file's text."""
        return "receiver,source,time_s\n" + "".join(
            f"{name},{source},{at_s!r}\n" for name, source, at_s in self.rows
        )

    def pings_of(self, positions: list[Position]) -> list[int]:
        """Return the ping that each position is of, by the receiver's clock that their times are on."""
        time_s = np.array([one.time_s for one in positions])
        after = np.clip([np.searchsorted(own_s, time_s) for own_s in self.clocks_s], 1, len(self.sent_s) - 1)
        early_s, late_s = (
            np.abs(np.take_along_axis(self.clocks_s, after - back, 1) - time_s) for back in (1, 0)
        )
        best = np.median(np.minimum(early_s, late_s), axis=1).argmin()
        return list(after[best] - (early_s[best] < late_s[best]))

    def misses(self, results: Iterable[Event]) -> list[Miss]:
        """Score the source's positions."""
        if not (positions := [one for one in results if isinstance(one, Position)]):
            return []
        truths = [Body(position_m=tuple(place_m)) for place_m in self.places_m[self.pings_of(positions)]]
        return list(map(Miss.of, positions, truths))


def draw_table(kind: Deployment, seed: int) -> TableScene:
    """Draw receivers around the box, beacons inside it, and a source that loops through it."""
    rng, box_m = np.random.default_rng([seed, 14]), np.array(kind.box_m, float)
    receivers_m = _around(rng, box_m, kind.receivers)
    beacons_m = 0.2 * box_m + 0.6 * _around(rng, box_m, kind.beacons)
    pings = {}
    for number, place_m in enumerate(beacons_m, 1):
        sent_s = _sendings_s(rng, kind.beacon_interval_s, kind.duration_s)
        pings[number] = sent_s, np.tile(place_m, (len(sent_s), 1))
    sent_s = _sendings_s(rng, kind.source_interval_s, kind.duration_s)
    turns = rng.uniform(0.6, 1.4, len(box_m)) * kind.source_speed_mps / (0.35 * box_m[0])
    pings[SOURCE] = (
        sent_s,
        box_m * (0.5 + 0.35 * np.sin(turns * sent_s[:, None] + rng.uniform(0, 7, len(box_m)))),
    )
    rows, clocks_s, grid_s = [], [], np.linspace(0, 1.01 * kind.duration_s, 4000)
    for number, here_m in enumerate(receivers_m):
        rates = 1e-6 * np.cumsum(rng.normal(0, kind.wander_ppm * grid_s[1] ** 0.5, len(grid_s)))
        rates += 1e-6 * rng.uniform(-kind.drift_ppm, kind.drift_ppm)
        ahead_s = rng.uniform(0, kind.apart_s) + np.cumsum(rates) * grid_s[1]
        share, step_s = kind.steps.get(number, (0, 0))

        def read(
            true_s: Floats, ahead_s: Floats = ahead_s, share: float = share, step_s: float = step_s
        ) -> Floats:
            return np.asarray(
                true_s + np.interp(true_s, grid_s, ahead_s) + step_s * (true_s > share * kind.duration_s)
            )

        clocks_s.append(read(sent_s))
        for source, (source_s, there_m) in pings.items():
            count = len(source_s)
            paths_m = np.linalg.norm(there_m - here_m, axis=1)
            paths_m += (rng.random(count) < kind.late) * rng.uniform(0.05, 0.6, count) * box_m[0]
            heard_s = (source_s + paths_m / kind.speed_mps + rng.normal(0, kind.noise_s, count))[
                rng.random(count) >= kind.missed
            ]
            heard_s = np.append(heard_s, rng.uniform(0, kind.duration_s, rng.binomial(count, kind.false)))
            rows += [(f"r{number}", source, round(at_s, kind.decimals)) for at_s in read(heard_s).tolist()]
    surveyed_m = receivers_m + rng.normal(0, kind.survey_m, receivers_m.shape)
    direction = rng.normal(size=len(box_m))
    surveyed_m[0] += kind.misplaced_m * direction / np.linalg.norm(direction)
    site = Site(
        {f"r{number}": place_m for number, place_m in enumerate(surveyed_m)},
        dict(enumerate(beacons_m + rng.normal(0, kind.survey_m, beacons_m.shape), 1)),
        kind.speed_mps / (1 + kind.speed_error),
    )
    return TableScene(rows, site, *pings[SOURCE], np.array(clocks_s), receivers_m)


def shape_error_m(site: Site, true_m: Floats) -> float:
    """Return the RMS error of a site's receivers, after the turn and the shift that fit best."""
    found_m, true_m = (one - one.mean(axis=0) for one in (np.array(list(site.receivers.values())), true_m))
    return float(Rotation.align_vectors(true_m, found_m)[1] / np.sqrt(len(true_m)))


def _around(rng: np.random.Generator, box_m: Floats, count: int) -> Floats:
    """Return places spread round the middle of the box, and in 3D alternately low and high."""
    angles = (np.arange(count) + rng.uniform(0, 0.6, count)) * 2 * np.pi / max(count, 1) + rng.uniform(0, 7)
    across = 0.5 + rng.uniform(0.3, 0.5, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    heights = np.arange(count) % 2 * 0.6 + rng.uniform(0.05, 0.35, count)
    return np.asarray(np.column_stack([across, heights])[:, : len(box_m)] * box_m)


def _sendings_s(rng: np.random.Generator, interval_s: tuple[float, float], duration_s: float) -> Floats:
    sent_s = np.cumsum(rng.uniform(*interval_s, int(duration_s / interval_s[0]) + 2)) - rng.uniform(
        0, interval_s[0]
    )
    return np.asarray(sent_s[sent_s < duration_s])
