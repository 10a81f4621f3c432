"""Keyers and GNU Radio's own channel model, wired to play a scene. The demo and the recordings use it."""

from dataclasses import replace

from crtpulse import Plan
from crtpulse.simulate import Run, Scene
from crtpulse.simulate.synthesis import amplitude_for
from gr_crtpulse import Keyer
from gr_crtpulse.imports import gr, load

blocks, channels = load("blocks"), load("channels")

PLAN = Plan(7, 99, 100e-6, offset_hz=40e3, tolerance_hz=2e3)
SAMPLE_RATE = 250e3

# The channel model's resampler begins at its fourth input sample.
_RESAMPLER_LEAD = 3

#: The paper's setting. The levels are far enough apart that pulses in one slot cannot cancel.
ONE_GRID = Scene(
    PLAN,
    SAMPLE_RATE,
    0.8,
    (Run(3, 0.0900, 4, 22.0), Run(1, 0.1234, 6, 29.0), Run(6, 0.2001, 2, 36.0), Run(6, 0.4567, 3, 36.0)),
)

#: Each source has its own slot phase, clock and carrier, and one is far too weak for Algorithm 1.
FREE_RUNNING = Scene(
    PLAN,
    SAMPLE_RATE,
    0.8,
    (
        Run(3, 0.090012, 4, 24.0, cfo_hz=900.0, ppm=12.0),
        Run(1, 0.123456, 6, 18.0, cfo_hz=-1500.0, ppm=-18.0),
        Run(5, 0.160080, 6, 9.0, cfo_hz=300.0, ppm=5.0),
        Run(6, 0.200132, 2, 28.0, cfo_hz=-400.0, ppm=-7.0),
        Run(6, 0.456732, 3, 28.0, cfo_hz=-400.0, ppm=-7.0),
    ),
)


class Air(gr.top_block):  # type: ignore[misc]
    """A flowgraph whose ``output`` block gives the samples of a scene, and then ends.

    Each run is a keyer, delayed to its slot phase, and a channel model with its carrier and clock errors.
    One more channel model adds the noise.

    Attributes:
        truth: The scene with each start as it is heard, which is within a sample or so of the one asked for.
    """

    def __init__(self, scene: Scene, seed: int = 1) -> None:
        super().__init__("air")
        self._scene = scene
        self._keyers: list[Keyer] = []  # GNU Radio keeps no reference to a Python block
        self._sum = blocks.add_cc()
        self.truth = replace(scene, runs=tuple(self._add(run) for run in scene.runs))
        self.output = blocks.head(gr.sizeof_gr_complex, scene.sample_count)
        noise = channels.channel_model(noise_voltage=scene.noise_rms, noise_seed=seed)
        self.connect(self._sum, noise, self.output)

    def _add(self, run: Run) -> Run:
        plan, rate, clock = self._scene.plan, self._scene.sample_rate, 1 + run.ppm * 1e-6
        wanted_s = ((run.start_s * rate + _RESAMPLER_LEAD) * clock + _RESAMPLER_LEAD) / rate
        keyer = Keyer(
            plan,
            run.source,
            rate,
            amplitude=amplitude_for(self._scene, run.snr_db),
            runs=[(wanted_s - plan.slot_s, run.periods)],
        )
        delay = round((wanted_s - keyer.starts_s[0]) * rate)
        path = channels.channel_model(frequency_offset=run.cfo_hz / rate, epsilon=clock)
        self.connect(keyer, blocks.delay(gr.sizeof_gr_complex, delay), path, (self._sum, len(self._keyers)))
        self._keyers.append(keyer)
        sent = keyer.starts_s[0] * rate + delay
        return replace(run, start_s=((sent - _RESAMPLER_LEAD) / clock - _RESAMPLER_LEAD) / rate)
