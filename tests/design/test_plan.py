import codecs
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import InputError, Plan
from crtpulse.design import Needs, choosing, describe_plan
from crtpulse.io import load_plan, save_plan
from crtpulse.receive import SoftReceiver
from crtpulse.sequences.crt import is_prime
from crtpulse.simulate import Run, Scene, stream
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.score import compare

USUAL = Plan(7, 99, 100e-6, 50e-6, 100e3, 2e3)
TEXT = "p = 7  # prime\nq = 99\nslot_s = 100e-6\noffset_hz = 100e3\ntolerance_hz = 2e3\n"


def test_needs_become_a_plan_file(cli, tmp_path):
    path = tmp_path / "plan.toml"
    needs = "--sources 6 --at-once 4 --rate 1M --within 140ms --offset 100k --tolerance 2k"
    done = cli("plan", *needs.split(), "-o", path)
    assert load_plan(path) == USUAL
    for text in (
        "69.3 ms",
        "Guaranteed",
        "at most 4",
        "Not guaranteed",
        "100 us, or 30 km",
        "50 us, or 15 km",
    ):
        assert text in done.stdout
    assert "--force" in cli("plan", "--sources", 2, "-o", path).stderr
    assert load_plan(path) == USUAL
    assert cli("plan", "--sources", 2, "-o", path, "--force").returncode == 0
    assert load_plan(path).p == 3


@given(st.integers(1, 80), st.data(), st.floats(1e4, 6e7), st.floats(1, 1000))
def test_a_chosen_plan_meets_the_needs_with_the_least_prime(sources, data, rate, slack):
    at_once = data.draw(st.integers(1, sources))
    p = choosing.choose_p(Needs(sources, at_once, rate, None))
    fits = [n for n in range(3, p + 1) if is_prime(n) and n > sources and (n + 1) // 2 >= at_once]
    assert fits == [p]
    slots = p * (2 * p * p + 1)
    needs = Needs(sources, at_once, rate, 2 * slots * 4 / rate * slack)
    plan = Plan(p, slots // p, choosing.choose_slot_s(needs, slots, None))
    choosing.check_needs(plan, needs, real=False)
    assert 0.9 * needs.within_s < 2 * plan.period_s < needs.within_s * (1 + 1e-8)
    assert plan.slot_s * rate > 4 - 1e-6


def test_nothing_is_promised_for_a_small_q_or_for_too_many_sources(cli):
    facts = json.loads(cli("plan", "--p", 5, "--q", 26, "--slot", "1ms", "--speed", 343, "--json").stdout)
    assert facts["guaranteed"] == [] and "q = 51" in facts["not_guaranteed"][0]
    assert (facts["unambiguous_range_m"], facts["range_resolution_m"]) == pytest.approx((0.343, 0.1715))
    facts = json.loads(cli("plan", "--p", 7, "--at-once", 6, "--json").stdout)
    assert facts["guaranteed_at_once"] == 4 and "p of 11" in facts["not_guaranteed"][0]


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("", "say what you need"),
        ("--p 9", "must be prime"),
        ("--p 7 --q 98", "7 divides 98"),
        ("--p 7 --slot 100us --pulse 101us", "longer than its slot"),
        ("--p 7 --slot 1us --rate 1M", "shorter than a sample"),
        ("--p 7 --rate 1M --offset 600k", "outside the band"),
        ("--p 7 --rate 48k --real", "need a tone"),
        (f"--p {10**40 + 121}", "at most 10,000,000"),
        (f"--sources {10**400}", "--sources must be"),
        ("--sources 1000000000000", "at most 166 sources"),
        ("--sources 0", "above zero"),
        ("--sources 3 --at-once 4", "raise --sources"),
        ("--sources 8 --p 7", "has 6 sources"),
        ("--sources 4 --duty 5", "one percent is 0.01"),
        ("--preset sdr --duty 1% --slot 100us --pulse 50us", "on 7.14% of the time"),
        ("--sources 6 --duty 0.1% --rate 250k --within 100ms", "under two samples"),
        ("--sources 4 --rate 250k --within 10ms", "soonest answer takes 22.176 ms"),
        ("--p 7 --slot 1ms --within 1s", "answers within 1.386 s"),
        ("--p 7 --slot soon", "like 100us"),
        ("--p 7 --slot 1e308", "too long"),
        ("--p 7 --speed nan", "--speed"),
        ("--p 7 -o /absent/plan.toml", "cannot write"),
    ],
)
def test_a_refusal_is_one_line_that_names_the_cause(cli, flags, cause):
    done = cli("plan", *flags.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("# prime", "# Zo\xeb's 50 \xb5s pulses").encode("cp1252"),
        TEXT.replace("100e-6", '"100 \N{MICRO SIGN}s"').replace("100e3", '"0.1MHz"').encode(),
        TEXT.replace("p = 7", 'p = "7"').replace("q = 99", "q = 99.0").encode(),
        TEXT.replace(" = ", "\N{NO-BREAK SPACE}=\N{THIN SPACE}\N{ZERO WIDTH SPACE}").encode(),
        TEXT.replace("100e-6", "100e\N{MINUS SIGN}6").replace("2e3", "\u201c2k\u201d").encode(),
    ],
)
def test_a_plan_file_however_it_was_saved(tmp_path, data):
    (tmp_path / "plan.toml").write_bytes(data)
    assert load_plan(tmp_path / "plan.toml") == USUAL


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("slot_s", "slot", "did you mean 'slot_s'"),
        ("q = 99\n", "", "lacks q"),
        ("p = 7", "p = 7.5", "whole number"),
        ("p = 7", "p = true", "whole number"),
        ("100e-6", "100us", "not valid TOML"),
        ("100e-6", "nan", "finite"),
        ("100e-6", "1\N{MULTIPLICATION SIGN}10", "has a multiplication sign"),
        ("q = 99", "q = 99\nq = 98", "repeats a key"),
        ("2e3", '""', "tolerance_hz: cannot read"),
        ("2e3", "-1", "cannot be negative"),
        ("# prime", "#" * 2_000_000, "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_plan_file_is_refused(tmp_path, old, new, cause):
    (tmp_path / "plan.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize("value", ['"100 \xb5s"', '"# \xb5"', "1 \xb5s"])
def test_a_code_page_is_not_guessed_outside_comments(tmp_path, value):
    (tmp_path / "plan.toml").write_bytes(f"p = 7 # \xe9\nq = 99\nslot_s = {value}\n".encode("cp1252"))
    with pytest.raises(InputError, match="line 3; save it as UTF-8"):
        load_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize("plan", [USUAL, Plan(2, 1, 1 / 3, offset_hz=-1e22)])
def test_a_saved_plan_comes_back(tmp_path, plan):
    save_plan(plan, tmp_path / "plan.toml")
    assert load_plan(tmp_path / "plan.toml") == plan


def test_the_library_chooses_the_plan_of_the_command(cli):
    needs = Needs(sources=6, at_once=4, sample_rate=1e6, within_s=0.14)
    told = json.loads(
        cli("plan", "--sources", 6, "--at-once", 4, "--rate", "1M", "--within", "140ms", "--json").stdout
    )
    assert choosing.choose_plan(needs) == Plan(7, 99, 100e-6)
    assert describe_plan(Plan(7, 99, 100e-6), needs)["memory_bytes"] == told["memory_bytes"]


@pytest.mark.parametrize("name", ["sources", "at_once"])
@pytest.mark.parametrize("count", [4.0, 2.5])
def test_a_count_of_sources_must_be_whole(name, count):
    with pytest.raises(InputError, match=f"`{name}` must be a whole number"):
        choosing.choose_plan(Needs(**{name: count}))


@pytest.mark.parametrize(
    ("sources", "at_once", "q"), [(40, 10, 206), (40, 19, 411), (100, 2, 203), (6, 2, 99), (40, 21, 3363)]
)
def test_few_of_many_sources_get_a_short_period(cli, sources, at_once, q):
    assert json.loads(cli("plan", "--sources", sources, "--at-once", at_once, "--json").stdout)["q"] == q


@pytest.mark.parametrize("at_once", [10, 19])
def test_a_short_period_still_gives_every_period_of_every_source(at_once):
    plan = choosing.choose_plan(Needs(40, at_once), offset_hz=20e3, tolerance_hz=2e3)
    rng = np.random.default_rng(at_once)
    sources = (1 + rng.choice(40, at_once, replace=False)).tolist()
    scene = draw_scene(plan, 2e5, rng, sources=sources, periods=3, snr_db=(12, 28))
    runs, phantoms = compare(scene, SoftReceiver(plan, 2e5).run(stream(scene)))
    assert phantoms == []
    assert [sum(one.certain and run.is_right(one) for one in run.periods) for run in runs] == [3] * at_once


@pytest.mark.parametrize(
    ("flags", "slot_s", "pulse_s"),
    [
        ("--preset sdr --duty 10%", 100e-6, 50e-6),
        ("--preset sdr --duty 0.01", 720e-6, 50e-6),
        ("--preset sdr --duty 0.1% --within 1s", 720e-6, 5e-6),
        ("--preset sdr --duty 1% --slot 100us", 100e-6, 7e-6),
        ("--sources 40 --at-once 10 --duty 0.1%", 1.3e-3, 50e-6),
    ],
)
def test_a_duty_lengthens_the_slot_and_only_then_shortens_the_pulse(cli, flags, slot_s, pulse_s):
    facts = json.loads(cli("plan", *flags.split(), "--json").stdout)
    assert (facts["slot_s"], facts["pulse_s"]) == pytest.approx((slot_s, pulse_s))


def test_a_tag_may_send_one_period_and_sleep():
    runs = tuple(Run(g, start_s + 0.01 * g, 1, 15.0) for start_s in (0.3, 10.3, 20.3) for g in (2, 5))
    plan = Plan(7, 99, 100e-6, offset_hz=20e3, tolerance_hz=2e3)
    scored, phantoms = compare(
        scene := Scene(plan, 1e5, 21.0, runs), SoftReceiver(plan, 1e5).run(stream(scene))
    )
    assert phantoms == []
    assert [(len(run.periods), run.ends_certain) for run in scored] == [(1, True)] * 6
