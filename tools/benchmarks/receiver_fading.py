"""Scenes whose sources pass through GNU Radio's own fading and multipath channels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.receiver_scenes import RATE, Draw, Rng, heard, scene_of, trains_of

_RICIAN_K = 4.0


def rician(rng: Rng) -> Draw:
    """Flat Rician fading with K = 4, at a Doppler spread of 2 to 200 Hz."""
    doppler = 2 * 100 ** rng.random() / RATE
    return _through(rng, lambda channels, seed: channels.fading_model(8, doppler, True, _RICIAN_K, seed))


def selective(rng: Rng) -> Draw:
    """Two Rician paths, 2.3 us apart, at a Doppler spread of 20 Hz."""
    paths = ((1, 3.3), (1, 0.5), 6)
    return _through(
        rng,
        lambda channels, seed: channels.selective_fading_model(4, 20 / RATE, True, _RICIAN_K, seed, *paths),
        first_path=1,
    )


def multipath(rng: Rng) -> Draw:
    """Still paths 8 us and 70 us after the direct one, and 8 and 12 dB under it."""

    def channel(channels: Any, _: int) -> Any:
        taps = np.zeros(71, complex)
        taps[[0, 8, 70]] = [1, 0.4, 0.25] * np.exp(2j * np.pi * rng.random(3))
        return channels.channel_model(taps=taps.tolist())

    return _through(rng, channel, first_path=-3)


def _through(rng: Rng, make_channel: Callable[[Any, int], Any], first_path: int = 0) -> Draw:
    """Each source has a channel of its own, and the noise comes after.

    A block delays its first path by ``first_path`` samples, which is taken out again.
    """
    from gr_crtpulse.imports import gr, load

    blocks, channels = load("blocks"), load("channels")
    scene = scene_of(rng)
    _, samples = heard(replace(scene, runs=()), rng)
    for train in trains_of(scene, rng):
        clean = np.zeros(scene.sample_count, np.complex64)
        train.add_to(clean, 0, RATE)
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        graph.connect(
            blocks.vector_source_c(clean), make_channel(channels, int(rng.integers(1, 1 << 30))), sink
        )
        graph.run()
        faded = np.roll(np.array(sink.data(), np.complex64), -first_path)[: len(samples)]
        samples[: len(faded)] += faded
    return scene, samples
