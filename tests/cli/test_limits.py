"""Input that once took all the time or all the memory. Each runs in a process of 4 GB."""

import json
import re
import resource
import tracemalloc

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.receive import make_receiver
from crtpulse.receive.memory import needed_bytes
from crtpulse.simulate import synthesize
from crtpulse.simulate.draw import draw_scene

PYTHONS_WORDS = re.compile(r"Traceback|recursion|Errno|\wError|int_max_str|Unable to allocate")


@pytest.fixture
def refused(crtpulse, tmp_path):
    np.random.default_rng(0).integers(120, 136, 4_000_000, np.uint8).tofile(tmp_path / "x_2000k.cu8")

    def run(*arguments):
        def limit():
            resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000,) * 2)

        done = crtpulse(*arguments, cwd=tmp_path, preexec_fn=limit)
        assert done.returncode == 2 and not PYTHONS_WORDS.search(done.stderr), done.stderr
        assert len(done.stderr) < 400
        return done.stderr

    return run


@pytest.mark.parametrize("sources", [120, 166])
def test_a_huge_plan_is_warned_of_and_refused(cli, refused, tmp_path, sources):
    needs = "--sources", sources, "--at-once", sources // 2, "--rate", "2M", "--tolerance", "30k"
    done = cli("plan", *needs, "-o", tmp_path / "plan.toml")
    assert done.returncode == 0 and "memory" in done.stdout and "memory" in done.stderr
    assert "memory" in refused("replay", "x_2000k.cu8", "--plan", "plan.toml")


def test_a_modest_plan_is_not(cli):
    done = cli("plan", "--sources", 6, "--rate", "2M", "--json")
    assert done.stderr == "" and 0 < json.loads(done.stdout)["memory_bytes"] < 10**8


def test_a_slot_in_the_wrong_unit(refused):
    assert "under one period" in refused("replay", "x_2000k.cu8", "--p", 7, "--slot", "500ms")


@pytest.mark.parametrize("command", ["simulate z", "identify -", "replay x_2000k.cu8 --slot 10us"])
def test_millions_of_sources(refused, command):
    assert "too many sources" in refused(*command.split(), "--p", 4999999, "--q", 2)


@pytest.mark.parametrize(
    "text",
    [
        ".".join("a" * 30_000) + " = 1",
        "[" + ".".join(['"a"'] * 30_000) + "]",
        "p = " + "[" * 30_000,
        "p = " + "7" * 100_000,
        'p = 7\nq = 99\nslot_s = """' + "1" * 2000 + '\na\nb"""',
        'p = 7\nq = 99\nslot_s = """' + "1" * 999 + '\na\nb"""',
    ],
    ids=range(6),
)
def test_a_plan_file_beyond_reason(refused, tmp_path, text):
    (tmp_path / "plan.toml").write_text(text)
    assert "plan.toml" in refused("plan", "--plan", "plan.toml")


@pytest.mark.parametrize(
    ("plan", "rate"),
    [
        (Plan(13, 339, 50e-6, tolerance_hz=2e3), 2e6),
        (Plan(17, 579, 8e-6, tolerance_hz=2e3), 1e6),
        (Plan(7, 99, 500e-6), 1e6),
    ],
)
def test_the_stated_memory_is_what_a_receiver_allocates(plan, rate):
    samples = synthesize(draw_scene(plan, rate, np.random.default_rng(0), sources=[1, 2], periods=3))
    make_receiver("soft", plan, rate)  # loads the kernels
    tracemalloc.start()
    try:
        events = list(make_receiver("soft", plan, rate).run(np.array_split(samples, 50)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert {event.source for event in events if event.type == "started"} == {1, 2}
    assert 0.5 < peak / needed_bytes(plan, rate) < 1.2


def test_a_plan_of_ten_thousand_sources_runs(cli, tmp_path):
    plan, name = ("--p", 10007, "--q", 2), tmp_path / "many"
    assert cli("simulate", name, *plan, "--slot", "4us", "--sources", 1, "--periods", 1).returncode == 0
    (tmp_path / "slots.txt").write_text("0" * 100)
    assert cli("identify", tmp_path / "slots.txt", *plan).returncode == 0
    assert make_receiver("soft", Plan(10007, 2, 4e-6), 1e6).flush()
