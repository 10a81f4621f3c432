"""Telling when a recording of sound holds nothing as high as the plan's tone, whatever its sample rate."""

import numpy as np

from crtpulse.io.sound.cards import lower_tone
from crtpulse.plan import Plan
from crtpulse.units import format_quantity
from crtpulse_cli.clues import Clues
from crtpulse_cli.terminal import with_flags

_WINDOW = 1024
#: A filter falls by this much in power within ``_STEEP`` of the frequency, and a room's noise does not.
_DROP, _STEEP = 100.0, 1.2


def empty_band(plan: Plan, clues: Clues) -> str | None:
    """Say where the sound ends, if a filter has cut it off below the tone."""
    if not clues.real or not (count := len(samples := clues.samples()) // _WINDOW):
        return None
    frames = samples[: count * _WINDOW].reshape(count, _WINDOW) * np.blackman(_WINDOW)
    power = (np.abs(np.fft.rfft(frames)) ** 2).mean(axis=0)
    hertz = np.fft.rfftfreq(_WINDOW, 1 / clues.sample_rate)
    floor = np.median(power[hertz >= min(plan.offset_hz, hertz[-1])])
    edge_hz = hertz[power > _DROP * floor].max(initial=0.0)
    below = (hertz > edge_hz / 2) & (hertz <= edge_hz)
    above = power[(hertz >= min(_STEEP * edge_hz, plan.offset_hz))]
    # One loud tone is no edge, and nor is a slope.
    if not (
        0 < edge_hz < plan.offset_hz and np.median(power[below]) > _DROP * floor and above[0] < 3 * floor
    ):
        return None
    edge, tone = (format_quantity(float(f"{hz:.2g}"), "Hz") for hz in (edge_hz, plan.offset_hz))
    return (
        f"The sound holds nothing above {edge}, and the tone is at {tone}: the microphone, a headset or a "
        f"codec cuts it off. Use another, or give both ends {with_flags(lower_tone(edge_hz))}."
    )
