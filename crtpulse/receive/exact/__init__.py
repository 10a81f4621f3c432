"""The paper's receiver: an energy detector that gives the channel-activity signal, then Algorithm 1."""

from crtpulse.receive.exact.activity import Activity
from crtpulse.receive.exact.detector import EnergyDetector
from crtpulse.receive.exact.receiver import ExactReceiver

__all__ = ["Activity", "EnergyDetector", "ExactReceiver"]
