"""Rare and awkward scenes, judged by how often each goes wrong over its seeds."""

from collections import Counter
from functools import partial

import numpy as np
import pytest

from benchmarks import odd_scenes as odd
from benchmarks.receiver_rows import count, draw
from benchmarks.receiver_scenes import PLAN, RATE
from crtpulse import Keyer, Lost
from crtpulse.design import preset_plan
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import Run, Scene, synthesize
from helpers.expected import of_type

DRAWS = 20


def sample(scene, draws=DRAWS):
    return sum((count(*scene(np.random.default_rng(seed))) for seed in range(draws)), Counter())


def receive(chunks):
    return list(SoftReceiver(PLAN, RATE).run(chunks))


@pytest.mark.parametrize(
    "scene",
    [
        odd.short_schedules,
        odd.reverberant,
        odd.late_echo,
        odd.shadowed,
        odd.bursts,
        odd.hopping,
        odd.retuning,
        odd.walking_past_a_wall,
        odd.ending_at_once,
    ],
)
def test_nearly_every_run_starts_once_and_stops_on_time(scene):
    counts = sample(scene)
    assert counts["identified"] == counts["runs"] and counts["phantoms"] == 0
    assert min(counts["start_right"], counts["stop_right"]) >= 0.95 * counts["runs"]
    assert (
        counts["certain_and_wrong"] + counts["started_twice"] + counts["told_wrongly"]
        <= 0.05 * counts["runs"]
    )


def test_a_faint_source_is_found_and_is_certain_only_when_right():
    counts = sample(odd.faint)
    assert counts["identified"] == counts["runs"] and counts["start_right"] >= 0.75 * counts["runs"]
    assert counts["certain_and_wrong"] == 0


@pytest.mark.parametrize(
    "scene", [odd.steady_twins, partial(odd.steady_twins, locked=True), odd.stray_namesake]
)
def test_a_second_transmitter_with_one_number_is_told(scene):
    counts = sample(scene)
    assert counts["told"] >= 0.85 * counts["to_tell"] > 0 == counts["told_wrongly"] == counts["phantoms"]


def test_an_aliased_source_is_never_certain_and_wrong():
    counts = sample(odd.aliased)
    assert counts["identified"] == counts["runs"] and counts["certain_and_wrong"] == 0


@pytest.mark.parametrize("scene, most", [(odd.swelling, 0), (odd.part_of_a_schedule, 0.5), (odd.splatter, 1)])
def test_the_phantoms_in_a_draw_that_mimics_a_schedule_are_few(scene, most):
    assert sample(scene, 10)["phantoms"] <= 10 * most


@pytest.mark.parametrize("seed", [48, 68, 74])
def test_an_echo_that_nearly_touches_is_no_part_of_the_width(seed):
    counts = count(*draw("two sources with strong echoes", seed))
    assert counts["width_right"] == counts["periods"] == counts["periods_sent"]


def test_after_a_few_samples_are_lost_unnoticed_the_old_times_are_forgotten():
    samples, cut = synthesize(Scene(PLAN, RATE, 1.0, (Run(2, 0.1, 12, 28.0),))), 515_700
    periods = of_type("period", receive([samples[:cut], samples[cut + 10 :]]))
    expected = 0.1 + np.arange(6, 12) * PLAN.period_s - 10e-6
    assert [period.time_s for period in periods[6:]] == pytest.approx(expected, abs=0.3e-6)


def test_the_tail_of_a_run_after_a_gap_tells_when_it_stopped():
    samples, cut = synthesize(Scene(PLAN, RATE, 0.8, (Run(2, 0.1, 4, 28.0),))), 350_000
    [stopped] = of_type("stopped", receive([samples[:cut], Lost(None), samples[cut:]]))
    assert stopped.time_s == pytest.approx(0.1 + 4 * PLAN.period_s, abs=5e-6)


@pytest.mark.parametrize("slots", [0, 1, 3, 17])
def test_digital_silence_tells_the_starts_of_sources_whose_slots_coincide(slots):
    plan, samples = preset_plan("sound"), np.zeros(3 * 48_000)
    for source, start_s in (1, 1.3 + slots * plan.slot_s), (3, 1.3):
        keyer = Keyer(plan, source, 48_000, amplitude=0.25, real=True)
        keyer.start(at_s=start_s, periods=3)
        samples += keyer.read(len(samples))
    starts = of_type("started", list(SoftReceiver(plan, 48_000, real=True).run([samples])))
    assert [(one.certain, one.onset_heard) for one in starts] == [(True, True)] * 2
