"""Times under paths that overlap the direct one, and under echoes that come slots later."""

import numpy as np
import pytest

from benchmarks.receiver_rows import count, draw
from benchmarks.receiver_scenes import PLAN, RATE
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import Run, Scene, stream
from crtpulse.simulate.score import compare


def errors_and_sigmas(seed, **run):
    scene = Scene(PLAN, RATE, 0.25, (Run(3, 0.08, 2, 26, cfo_hz=1500, ppm=15, **run),))
    (heard,), _ = compare(scene, SoftReceiver(PLAN, RATE).run(stream(scene, seed)))
    return [(abs(heard.error_s(period)), period.sigma_s) for period in heard.periods]


# A path within the pulse's edge that is in phase, one time in six, looks just like a slower edge.
@pytest.mark.parametrize("echo, share", [((3e-6, -5), 5 / 6), ((8e-6, -8), 0.95), ((20e-6, -10), 0.95)])
def test_sigma_holds_the_pull_of_a_near_path(echo, share):
    errors_s, sigmas_s = np.concatenate([errors_and_sigmas(seed, echoes=(echo,)) for seed in range(40)]).T
    assert np.mean(errors_s < 2 * sigmas_s) >= share
    assert np.median(sigmas_s) < 3 * np.sqrt(np.mean(errors_s**2))


@pytest.mark.parametrize("fault", [{}, {"slide_hz": 3e3}, {"width_s": 60e-6}])
def test_a_transmitters_own_faults_do_not_pass_for_multipath(fault):
    assert max(sigma_s for seed in range(4) for _, sigma_s in errors_and_sigmas(seed, **fault)) < 0.3e-6


@pytest.mark.parametrize("row", ["selective fading", "multipath"])
def test_sigma_holds_in_gnu_radios_channels(gnuradio, row):
    first, second = (count(*draw(row, seed)) for seed in range(2))
    assert (first + second)["within_two_sigma"] >= 0.9 * (first + second)["periods"]


@pytest.mark.parametrize("seed", [1000060, 1000093])
def test_a_late_echos_sidelobe_does_not_pass_for_the_first_arrival(seed):
    counts = count(*draw("image and echo", seed))
    assert (counts["start_right"], counts["certain_and_wrong"]) == (2, 0)
