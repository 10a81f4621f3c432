"""Choosing a plan from what is needed, and what that plan guarantees."""

from crtpulse.design.choosing import Needs, choose_plan
from crtpulse.design.guarantees import describe_plan

__all__ = ["Needs", "choose_plan", "describe_plan"]
