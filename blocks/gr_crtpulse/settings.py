"""Block arguments, in the forms that Companion can write."""

import os
from collections.abc import Mapping
from typing import Any

from crtpulse.io.toml_file import load_plan
from crtpulse.plan import Plan

#: A plan, the keys of a plan file, or the path of one.
PlanLike = Plan | Mapping[str, Any] | str | os.PathLike[str]


def as_plan(plan: PlanLike) -> Plan:
    """Return the plan that a block was given."""
    if isinstance(plan, Plan):
        return plan
    return Plan.from_dict(plan) if isinstance(plan, Mapping) else load_plan(plan)
