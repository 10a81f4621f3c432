"""A live input cannot wait for Numba, so nothing may be compiled once a receiver is made."""

import subprocess
import sys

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


def test_every_kernel_is_ready_before_the_first_sample():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.stdout == "0\n", result.stderr
