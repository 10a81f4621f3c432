"""Sources of sound in reverberant rooms: a measured living room, and shoeboxes by the image method."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from crtpulse import Plan
from crtpulse.arrays import Floats
from crtpulse.io.site_file import load_site
from crtpulse.simulate.geometry import GeometricScene, Point, Station, Transmitter

RATE = 48_000
SOUND_MPS = 343.0
PERIODS = 10

#: Where the living room's responses were measured from.
_PLACES_M = ((3.6, 0.72, 1.5), (2.62, 2.68, 1.5))
#: What blocks the direct path takes away this much of the response after it too.
_SHADOW_S = 1.5e-3
_OVERSAMPLING = 4


def living_room(folder: Path, seed: int, sources: int = 2, plan: Plan | None = None) -> GeometricScene:
    """Sources and 15 microphones, by the responses and the survey in ``folder``.

    Two places were measured. A third source has the first one's responses, each at another microphone, so it
    can be heard but not placed.
    """
    from scipy.io import wavfile

    site = load_site(folder / "site.toml")
    assert site.bounds_m is not None
    responses = [wavfile.read(folder / f"responses-{number}.wav")[1] for number in (1, 2)]
    microphones_m = [tuple(place_m) for place_m in site.receivers.values()]
    rng = np.random.default_rng([seed, 7])
    placed = [*zip(_PLACES_M, responses, strict=True), ((2.0, 2.0, 1.5), np.roll(responses[0], 7, axis=1))]
    return _scene(rng, tuple(site.bounds_m[1]), microphones_m, dict(placed[:sources]), plan)


def shoebox(seed: int, microphones: int = 12) -> GeometricScene:
    """Three sources in a room of 30-170 m3 that reverberates for 0.3-0.8 s, with microphones by its walls."""
    rng = np.random.default_rng([seed, 8])
    size_m, decay_s = rng.uniform([3.5, 3.5, 2.5], [8, 6.5, 3.2]), rng.uniform(0.3, 0.8)
    microphones_m = rng.uniform(0.3, size_m - 0.3, (microphones, 3))
    for number, place_m in enumerate(microphones_m):
        axis, side = divmod((0, 1, 2, 3, 5)[number % 5], 2)  # any wall, or the ceiling
        place_m[axis] = size_m[axis] * side + (1 - 2 * side) * rng.uniform(0.05, 0.3)
    places_m = rng.uniform(0.7, size_m - 0.7, (3, 3))
    responses = {tuple(place_m): _responses(size_m, decay_s, place_m, microphones_m) for place_m in places_m}
    return _scene(rng, tuple(size_m), list(map(tuple, microphones_m)), responses)


def shadowed(scene: GeometricScene, seed: int) -> tuple[GeometricScene, set[tuple[int, str]]]:
    """Remove each source's direct path to a quarter of the microphones, and return those paths too."""
    rng, names = np.random.default_rng([seed, 9]), list(scene.receivers)
    transmitters, hidden = {}, set()
    for source, sender in scene.transmitters.items():
        assert sender.responses is not None
        responses = sender.responses.copy()
        for column in rng.choice(len(names), round(len(names) / 4), replace=False):
            flight_s = math.dist(sender.position_m, scene.receivers[names[column]].position_m) / SOUND_MPS
            responses[: round((flight_s + _SHADOW_S) * RATE), column] = 0
            hidden.add((source, names[column]))
        transmitters[source] = replace(sender, responses=responses)
    return replace(scene, transmitters=transmitters), hidden


def lead_s(scene: GeometricScene, source: int) -> float:
    """Return how much later than the survey says a source's responses begin, by their median."""
    sender = scene.transmitters[source]
    assert sender.responses is not None
    sizes = np.abs(sender.responses[: RATE // 10])
    flights_s = [math.dist(sender.position_m, one.position_m) / SOUND_MPS for one in scene.receivers.values()]
    leads_s = (sizes > 0.3 * sizes.max(axis=0)).argmax(axis=0) / RATE - flights_s
    return float(np.median(leads_s[np.abs(leads_s) < _SHADOW_S]))


def _scene(
    rng: np.random.Generator,
    size_m: Point,
    microphones_m: list[Point],
    responses: dict[Point, Floats],
    plan: Plan | None = None,
) -> GeometricScene:
    """Sound cards within 50 ppm, at 6-20 kHz and 25-45 dB, which start within a period of each other."""
    plan = plan or Plan(5, 51, 2e-3, 250e-6, round(rng.uniform(6e3, 20e3)), 50.0)
    sources, snr_db = rng.choice(plan.sources, len(responses), replace=False), rng.uniform(28, 42)
    return GeometricScene(
        plan=plan,
        sample_rate=RATE,
        duration_s=(PERIODS + 3.5) * plan.period_s,
        real=True,
        speed_mps=SOUND_MPS,
        bounds_m=((0.0, 0.0, 0.0), size_m),
        receivers={f"room.{n}": Station(position_m=place_m) for n, place_m in enumerate(microphones_m)},
        transmitters={
            int(source): Transmitter(
                position_m=place_m,
                start_s=rng.uniform(0.7, 1.7) * plan.period_s,
                periods=PERIODS,
                snr_db=snr_db + rng.uniform(-3, 3),
                clock_ppm=rng.uniform(-50, 50),
                coherence_s=1e3,
                responses=response,
            )
            for source, (place_m, response) in zip(sources, responses.items(), strict=True)
        },
    )


def _responses(size_m: Floats, decay_s: float, source_m: Floats, microphones_m: Floats) -> Floats:
    """Return Allen and Berkley's responses, with the walls' absorption from Eyring's formula."""
    from scipy.signal import resample_poly

    area_m2 = 2 * sum(a * b for a, b in itertools.combinations(size_m, 2))
    reflection = math.exp(-0.161 * math.prod(size_m) / area_m2 / decay_s / 2)
    reach_m, length = 0.75 * decay_s * SOUND_MPS, round(0.75 * decay_s * RATE) * _OVERSAMPLING
    orders = [np.arange(-(most := math.ceil(reach_m / side_m)), most + 1) for side_m in size_m]
    images_m = [
        order * side_m + np.where(order % 2, side_m - at_m, at_m)
        for order, side_m, at_m in zip(orders, size_m, source_m, strict=True)
    ]
    gains = reflection ** sum(np.ix_(*map(np.abs, orders)))
    responses = []
    for microphone_m in microphones_m:
        offsets_m = np.ix_(*(axis_m - at_m for axis_m, at_m in zip(images_m, microphone_m, strict=True)))
        distances_m = np.sqrt(sum(offset_m**2 for offset_m in offsets_m))
        taps = np.rint(distances_m * (RATE * _OVERSAMPLING / SOUND_MPS)).astype(int)
        responses.append(np.bincount(taps.ravel(), (gains / distances_m).ravel(), length)[:length])
    return np.asarray(resample_poly(np.array(responses).T, 1, _OVERSAMPLING), np.float32)
