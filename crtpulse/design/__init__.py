"""Choosing a plan from what is needed, what that plan guarantees, and how far it reaches."""

from crtpulse.design.choosing import Needs, choose_plan
from crtpulse.design.guarantees import describe_plan
from crtpulse.design.link_budget import LinkBudget
from crtpulse.design.presets import preset_plan

__all__ = ["LinkBudget", "Needs", "choose_plan", "describe_plan", "preset_plan"]
