"""Recordings: read whatever a recorder wrote, and write SigMF."""

from crtpulse.io.recordings.opening import open_recording
from crtpulse.io.recordings.recording import Recording
from crtpulse.io.recordings.sigmf_writer import SigmfWriter

__all__ = ["Recording", "SigmfWriter", "open_recording"]
