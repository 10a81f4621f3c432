"""Positions from coded pulses: radio tags among buildings, and sources that move through a room."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import locating
from benchmarks.locating_scenes import coverage, source_misses
from crtpulse.io.scene_file import load_scene
from crtpulse.locate import BatchLocator, Locator

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def room():
    scene = replace(load_scene(EXAMPLES / "room.toml"), duration_s=5.0)
    return scene, locating.receive(scene, {name: scene.chunks(name) for name in scene.receivers})


def test_tags_among_buildings_are_placed_to_a_few_metres():
    scene = replace(load_scene(EXAMPLES / "campus.toml"), duration_s=0.65)
    results = locating.locate(scene, 0)
    assert "track" not in {one.type for one in results}  # the buildings' echoes meet only by chance
    for misses in source_misses(scene, results).values():
        assert len(misses) >= 6 and coverage(misses) > 0.85
        assert np.median([miss.distance_m for miss in misses]) < 4


def test_movers_are_placed_ten_times_a_second_to_a_centimetre(room):
    scene, events = room
    placed = source_misses(scene, BatchLocator(scene.site(), scene.plan, same_clock=True).run(events))
    for source in 1, 2:
        distances_m = [miss.distance_m for miss in placed[source]]
        assert len(distances_m) > 8 * (scene.duration_s - scene.transmitters[source].start_s)
        assert np.median(distances_m) < 0.01 and max(distances_m) < 0.1 and coverage(placed[source]) > 0.85


def test_a_live_position_waits_little_for_a_microphone_that_has_lost_its_source(room):
    scene, events = room
    arrivals = [one for one in events if one.type == "arrival"]
    arrivals = [one for one in arrivals if (one.receiver, one.source) != ("lamp", 2) or one.time_s < 3]
    locator = Locator(scene.site(), scene.plan, same_clock=True, patience_s=5, wall_clock=lambda: 0.0)
    waits_s = [
        event.time_s - position.time_s
        for event in sorted(arrivals, key=lambda one: one.time_s)
        for position in locator.take(replace(event, seq=round(event.time_s * 1e6)))
        if position.time_s > 2
    ]
    assert len(waits_s) > 2 * 8 * 2.5 and max(waits_s) < 0.25


def test_microphones_on_their_own_clocks_are_lined_up_by_a_beacon(room):
    scene = room[0]
    beacon = replace(scene.transmitters[1], velocity_mps=None, turn_deg_per_s=0.0, known=True)
    receivers = {
        name: replace(station, clock_offset_s=0.02 * n, clock_ppm=15.0 * n - 40)
        for n, (name, station) in enumerate(scene.receivers.items())
    }
    scene = replace(scene, receivers=receivers, transmitters={1: beacon, 2: scene.transmitters[2]})
    # Positions are timed by a receiver's clock, so they are held against the source's whole path.
    path_m = scene.transmitters[2].at(np.linspace(0, 6, 6000))
    positions = [one for one in locating.locate(scene, 0) if one.type == "position"]
    assert len(positions) > 25
    assert np.median([np.linalg.norm(path_m - one.position_m, axis=1).min() for one in positions]) < 0.01
