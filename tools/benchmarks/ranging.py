"""Measure placing and tracking with coded pulses, through the command line.

python tools/benchmarks/ranging.py [ROW...] [--share 0.1] [--seed 0] [--living-room FOLDER]
"""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.aircraft_scenes import DWELL_S, drone_scene
from benchmarks.locating_scenes import source_misses, track_misses
from benchmarks.physics import Outcome, Score, main, score_room, through_commands
from benchmarks.ranging_scenes import ROBOT_MPS, SOUND, WALK_MPS, campus_scene, movers_scene
from benchmarks.room_scenes import living_room
from crtpulse import Started
from crtpulse.locate import Track
from crtpulse.simulate.geometry import GeometricScene


def score_sources(scene: GeometricScene, outcome: Outcome, far_m: float) -> Score:
    """Score every position, and count those that are over ``far_m`` out."""
    misses = [miss for some in source_misses(scene, outcome.results).values() for miss in some]
    starts = [one.source in scene.transmitters for one in outcome.events if isinstance(one, Started)]
    counts = Counter(
        links=len(scene.transmitters) * len(scene.receivers),
        starts=sum(starts),
        phantoms=len(starts) - sum(starts),
        periods=sum(sender.periods for sender in scene.transmitters.values() if not sender.known),
        positions=len(misses),
        covered=sum(miss.covered for miss in misses),
        tracks=len({one.track for one in outcome.results if isinstance(one, Track)}),
        far_out=sum(miss.distance_m > far_m for miss in misses),
    )
    errors = {"position_m": [one.distance_m for one in misses], "radius_m": [one.radius_m for one in misses]}
    return Score(counts, errors)


def score_drone(scene: GeometricScene, outcome: Outcome) -> Score:
    """The drone is tracked if it has one track, whose median error is under 3 m."""
    tracks = list(track_misses(scene.targets, outcome.results).values())
    misses = [miss for track in tracks for miss in track]
    errors_m = [miss.distance_m for miss in misses]
    counts = Counter(draws=1, tracks=len(tracks), tracked=len(tracks) == 1 and bool(np.median(errors_m) < 3))
    counts.update(positions=len(misses), covered=sum(miss.covered for miss in misses))
    return Score(counts, {"position_m": errors_m})


def _sources(scene: GeometricScene, seed: int, far_m: float) -> Score:
    return score_sources(scene, through_commands(scene, seed), far_m)


def _living_room(seed: int, folder: Path) -> Score:
    scene = living_room(folder, seed, plan=SOUND.plan)
    return score_room(scene, set(), through_commands(scene, seed))


def _drone(seed: int, _: Path) -> Score:
    return score_drone(scene := drone_scene(seed), through_commands(scene, seed, f"--integrate={DWELL_S}"))


#: Each row as a function of the seed and the living room's folder, and its number of draws.
ROWS: dict[str, tuple[Callable[[int, Path], Score], int]] = {
    "field": (lambda seed, _: _sources(campus_scene(seed, 0), seed, 10.0), 10),
    "buildings": (lambda seed, _: _sources(campus_scene(seed, 4), seed, 10.0), 10),
    "crowd": (
        lambda seed, _: _sources(movers_scene(seed, [WALK_MPS, ROBOT_MPS] * 2, 8, 0.18), seed, 0.1),
        10,
    ),
    "hard-walls": (
        lambda seed, _: _sources(movers_scene(seed, [WALK_MPS, ROBOT_MPS], 6, 0.3), seed, 0.1),
        10,
    ),
    "living-room": (_living_room, 10),
    "drone": (_drone, 20),
}

if __name__ == "__main__":
    main(ROWS, __doc__)
