"""Every rule of the receiver is needed: on some draw, things go worse without it.

When a change makes a draw stale, ``tools/benchmarks/rules.py`` finds another.
"""

import numpy as np
import pytest

from benchmarks.field_scenes import ANY_CARRIER
from benchmarks.receiver_rows import count, draw
from benchmarks.receiver_scenes import PLAN, RATE
from benchmarks.rules import RULES, faults, without
from crtpulse import Lost
from crtpulse.receive import SoftReceiver
from crtpulse.receive.soft.decision.run import Run as HeldRun
from crtpulse.receive.soft.decision.run import State
from crtpulse.simulate import Run, Scene, synthesize
from helpers.expected import of_type

DRAWS = [
    ("the level of a part of a period", "reverberant", 10, "not start_right"),
    ("aligning again at a higher level", "reverberant", 9, "certain_and_3_us_out"),
    ("the carrier of a candidate", "I and Q swapped", 0, "not told"),
    ("energy for pulses with no carrier", "hopping", 2, "not prompt"),
    ("the true carrier of an alias", "aliased", 0, "told_wrongly"),
    ("the loudest copy", "reverberant", 0, "certain_and_wrong"),
    ("the first arrival", "reverberant", 0, "certain_and_wrong"),
    ("a louder copy outshines a young run", "reverberant", 62, "certain_and_wrong"),
    ("a young run's carrier is checked again", "modules", 5, "certain_and_3_us_out"),
    ("starts that fit only an echo", "late echo", 1, "not stop_right"),
    ("bent clocks", "walking", 2, "certain_and_3_us_out"),
    ("measured widths", "modules", 0, "certain_and_3_us_out"),
    ("hidden slots count half", "reverberant", 85, "certain_and_3_us_out"),
    ("jammed slots count nothing", "bursts", 5, "not start_right"),
    ("no comb may speak against a source", "part of a schedule", 1, "phantoms"),
    ("most pulses must be there", "part of a schedule", 0, "phantoms"),
    ("no one comb may carry the case", "no source: pulse trains", 15, "phantoms"),
    ("a schedule has edges", "swelling", 1, "phantoms"),
    ("a weak run keeps to its carrier", "splatter", 6, "phantoms"),
    ("a period may be broken", "bursts", 3, "certain_and_wrong"),
    ("fitting again after the verdict", "2 dB", 7, "not prompt"),
    ("a period with a hole is uncertain", "reboot", 1000077, "certain_and_wrong"),
    ("a witness has most of its pulses", "silent", 1000153, "started_twice"),
    ("a twin may pass for an echo", "twins", 1000021, "not told"),
    ("no radio echo is so late", "twins", 1000071, "not told"),
    ("a fragment before a start", "silent", 12, "certain_and_wrong"),
    ("counting sidelobes", "reboot", 3, "certain_and_wrong"),
    ("most pulses must be counted", "silent", 0, "started_twice"),
    ("a headless period is uncertain", "silent", 38, "certain_and_wrong"),
    ("a clock that jumps is uncertain", "silent", 2, "started_twice"),
    ("a period that is cut short", "reboot", 0, "not stop_right"),
    ("a fade is no cut", "shadowed", 7, "not stop_right"),
    ("a second look", "bursts", 8, "not stop_right"),
    ("a second look at the carrier", "retuning", 1, "not periods_certain"),
    ("windows on the ends of pulses", "silent", 18, "not kept"),
    ("coasting after a break in mid-period", "silent", 4, "started_twice"),
    ("coasting when the pulses go on", "silent", 0, "started_twice"),
    ("a witness to a reboot", "reboot", 0, "not identified"),
    ("a stop in the last part of a period", "ending at once", 0, "not stop_right"),
    ("a second look for fading", "bursts", 55, "started_twice"),
    ("a misshapen pulse is uncertain", "aliased", 5, "certain_and_3_us_out"),
    ("a weak run may wait longer", "2 dB", 19, "not start_right"),
    ("twins that start apart", "locked twins", 0, "not identified"),
    ("a moving source has no twin", "walking past a wall", 0, "told_wrongly"),
    ("the channel has the better claim", "stray namesake", 0, "not identified"),
    ("the lookout off the channel", "mirrored", 4, "not told"),
    ("an echo is coherent", "image and echo", 0, "told_wrongly"),
    ("a twin needs pairs enough", "image and echo", 51, "told_wrongly"),
    ("steady twins", "steady twins", 0, "not told"),
    ("a twin is on beside its source", "silent", 0, "started_twice"),
    ("a run may have been on before it seemed", "Rician fading", 51, "not start_right"),
    ("a copy must stand over the silent slots", "reverberant", 428, "not start_right"),
    ("a burst is no cut", "bursts", 3, "not stop_right"),
]


def test_every_rule_has_a_draw():
    assert sorted(rule for rule, *_ in DRAWS) == sorted(RULES)


@pytest.mark.parametrize("rule, row, seed, fault", DRAWS, ids=[rule for rule, *_ in DRAWS])
def test_a_draw_goes_worse_without_the_rule(request, rule, row, seed, fault):
    if "fading" in row:
        request.getfixturevalue("gnuradio")
    with without(rule):
        worse = faults(row, seed)
    assert faults(row, seed)[fault] < worse[fault]


def receive(chunks, plan=PLAN):
    trace = []
    events = list(SoftReceiver(plan, RATE, trace=trace.append).run(chunks))
    return events, [record["why"] for record in trace if record["state"] == "dropped"]


def test_runs_that_cannot_pass_yet_are_dropped_before_the_costly_review():
    samples = synthesize(Scene(PLAN, RATE, 1.0, (Run(2, 0.135, 4, 25.0),)))
    assert "too little of it has been heard" in receive([samples])[1]
    assert any(reason.startswith("its LLR is about") for reason in receive([samples], ANY_CARRIER)[1])


@pytest.mark.parametrize("seed", [48, 68, 74])
def test_an_echo_that_nearly_touches_is_no_part_of_the_width(seed):
    counts = count(*draw("two sources with strong echoes", seed))
    assert counts["width_right"] == counts["periods"] == counts["periods_sent"]


def test_after_a_few_samples_are_lost_unnoticed_the_old_times_are_forgotten():
    samples, cut = synthesize(Scene(PLAN, RATE, 1.0, (Run(2, 0.1, 12, 28.0),))), 515_700
    periods = of_type("period", receive([samples[:cut], samples[cut + 10 :]])[0])
    expected = 0.1 + np.arange(6, 12) * PLAN.period_s - 10e-6
    assert [period.time_s for period in periods[6:]] == pytest.approx(expected, abs=0.3e-6)


def test_the_tail_of_a_run_after_a_gap_tells_when_it_stopped():
    samples, cut = synthesize(Scene(PLAN, RATE, 0.8, (Run(2, 0.1, 4, 28.0),))), 350_000
    [stopped] = of_type("stopped", receive([samples[:cut], Lost(None), samples[cut:]])[0])
    assert stopped.time_s == pytest.approx(0.1 + 4 * PLAN.period_s, abs=5e-6)


def test_a_run_moves_only_along_its_transitions():
    run = HeldRun(1, None, begin=0)
    assert run.to(State.CONFIRMED, "it passed").state is State.CONFIRMED
    with pytest.raises(AssertionError):
        run.to(State.LOCKED, "it was never confirmed")
