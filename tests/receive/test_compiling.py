"""When Numba compiles: never once a live input has begun, and always after a change."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import numba.core.event
import numpy as np
from crtpulse import Lost, Plan
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import synthesize
from crtpulse.simulate.draw import draw_scene

SoftReceiver(Plan(3, 19, 1), 100)
with numba.core.event.install_recorder("numba:compiler_lock") as recorder:
    for tolerance_hz, real in [(None, False), (2000, False), (20000, True)]:
        plan = Plan(5, 51, 100e-6, offset_hz=100000, tolerance_hz=tolerance_hz)
        scene = draw_scene(plan, 1000000, np.random.default_rng(0), echoes=[(70e-6, -8)], real=real)
        samples = synthesize(scene)
        chunks = [samples[:90001], Lost(500), samples[90501:120000], Lost(None), samples[130000:]]
        chunks += [np.zeros((9999, 2), kind) for kind in (np.uint8, np.int16)]
        events = SoftReceiver(plan, 1000000, real=real, pulses=True).run(chunks)
        assert any(event.type == "period" for event in list(events))
print(len(recorder.buffer))
"""


CODED = """
import numba.core.event
import numpy as np
from crtpulse import Lost
from crtpulse.design.presets import PRESETS
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import synthesize
from crtpulse.simulate.draw import draw_scene

compiled = 0
for plan, _, rate, real, _ in (PRESETS["sound-ranging"], PRESETS["sdr-ranging"]):
    receiver = SoftReceiver(plan, rate, real=real, pulses=True)
    scene = draw_scene(plan, rate, np.random.default_rng(0), echoes=[(plan.pulse_s, -8)], real=real)
    samples = synthesize(scene)
    with numba.core.event.install_recorder("numba:compiler_lock") as recorder:
        events = list(receiver.run([samples[:90001], Lost(500), samples[90501:]]))
    assert any(event.type == "period" for event in events)
    compiled += len(recorder.buffer)
print(compiled)
"""


@pytest.mark.parametrize("program", [PROGRAM, CODED], ids=["plain", "coded"])
def test_every_kernel_is_ready_before_the_first_sample(program):
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout == "0\n", result.stderr


def test_the_soft_receiver_is_listed_for_help_without_waiting_for_numba():
    program = "import sys, crtpulse.receive as r; print('SoftReceiver' in dir(r), 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True False\n"


KERNELS = """
from crtpulse.receive.compiled import kernel
from trial import far
from trial.far import NAMED, helper

@kernel
def total():
    return NAMED + far.DOTTED + helper()

print(total(), len(total.stats.cache_hits))
"""
FAR = """
from crtpulse.receive.compiled import inlined
NAMED, DOTTED = 1, 10

@inlined
def helper():
    return 100
"""


def test_the_cache_follows_constants_and_helpers_in_other_files(tmp_path):
    (tmp_path / "trial").mkdir()
    (tmp_path / "trial/kernels.py").write_text(KERNELS)

    def result(far):
        (tmp_path / "trial/far.py").write_text(far)
        command = [sys.executable, "-B", "-c", "import trial.kernels"]
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True).split()

    assert [result(FAR), result(FAR)] == [["111", "0"], ["111", "1"]]
    assert result(FAR.replace("= 1, 10", "= 2, 30")) == ["132", "0"]
    assert result(FAR.replace("return 100", "return 400")) == ["411", "0"]
