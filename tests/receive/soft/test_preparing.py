"""Filtering ahead against filtering in turn."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import receiver_scenes as scenes
from crtpulse import Lost, Plan
from crtpulse.receive import SoftReceiver
from crtpulse.receive.channel.ahead import stand_in

SMALL = Plan(5, 51, 100e-6, offset_hz=100e3, tolerance_hz=2e3)


def long_draw(seed, plan=SMALL, periods=70, snr_db=(8, 28)):
    """Two sources, of which one stops half way."""
    rng = np.random.default_rng(seed)
    scene = scenes.scene_of(rng, snr_db, 2, plan)
    runs = replace(scene.runs[0], periods=periods), replace(scene.runs[1], periods=periods // 2)
    return scenes.heard(replace(scene, runs=runs, duration_s=(periods + 9) * plan.period_s), rng)


def receive(scene, chunks, prepare=lambda receiver, samples: samples):
    receiver = SoftReceiver(scene.plan, scene.sample_rate)
    return list(
        receiver.run([each if isinstance(each, Lost) else prepare(receiver, each) for each in chunks])
    )


def test_the_cuts_of_the_input_do_not_matter_to_a_long_run():
    scene, samples = long_draw(4)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(samples), 150))
    assert receive(scene, np.split(samples, cuts)) == receive(scene, [samples])


@pytest.mark.parametrize("gap", [Lost(777), Lost(None)])
def test_samples_that_were_prepared_past_a_gap_are_filtered_again(gap):
    scene, samples = long_draw(5, periods=30)
    chunks = np.array_split(samples, 7)
    chunks.insert(3, gap)
    assert receive(scene, chunks, SoftReceiver.prepare) == receive(scene, chunks)


def test_prepared_samples_may_be_dropped_or_stood_in_for():
    scene, samples = long_draw(6, periods=30)
    chunks, receiver = np.array_split(samples, 7), SoftReceiver(scene.plan, scene.sample_rate)
    prepared = [stand_in(receiver.prepare(chunk)) for chunk in chunks]
    assert not any(np.shares_memory(each, samples) for each in prepared)
    assert list(receiver.run(prepared[:4])) == receive(scene, chunks[:4])


def test_preparing_starts_again_after_a_gap_but_not_among_shreds():
    scene, samples = long_draw(7, periods=30)
    first, second, shred, third, last = np.split(samples, [200_000, 400_000, 400_002, 600_000])
    chunks = [first, Lost(777), second, Lost(5), shred, Lost(5), third, last]
    receiver, events, is_filtered = SoftReceiver(scene.plan, scene.sample_rate), [], []
    for chunk in chunks:
        if not isinstance(chunk, Lost):
            chunk = stand_in(receiver.prepare(chunk, is_next=True))
            is_filtered.append(not np.shares_memory(chunk, samples))
        events += receiver.take(chunk)
    assert events + receiver.flush() == receive(scene, chunks)
    assert is_filtered == [True, True, True, False, True]
