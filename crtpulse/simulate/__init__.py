"""Scenes and channels, with their truth."""

from crtpulse.simulate.scene import Run, Scene
from crtpulse.simulate.synthesis import stream, synthesize

__all__ = ["Run", "Scene", "stream", "synthesize"]
