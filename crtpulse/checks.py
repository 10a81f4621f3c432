"""Checks on values that come from users' files and programs."""

import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Collection, Iterable
from typing import Any

from crtpulse.errors import InputError

_NUMBER = re.compile(r"[+-]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?")


def as_number(value: Any) -> Any:
    """Undo what people and tables do to a number in a file: ``"5"`` and ``5.0`` are 5. All else is kept."""
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = float(value)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def whole_number(name: str, value: object) -> int:
    """Return ``value`` as an int, or say that ``name`` must be one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    return int(value)


def finite_number(name: str, value: object) -> float:
    """Return ``value`` as a float, or say that ``name`` must be one."""
    if not isinstance(value, bool) and isinstance(value, numbers.Real):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            pass
    raise InputError(f"{name} must be a finite number, not {reprlib.repr(value)}")


def positive_number(name: str, value: object) -> float:
    """Return ``value`` as a float above zero, or say that ``name`` must be one."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above zero, not {number:g}")
    return number


def known_keys(what: str, keys: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse a key that is not allowed, and suggest the one that was probably meant."""
    for key in keys:
        if key not in allowed:
            near = difflib.get_close_matches(key.lower(), list(allowed), n=1)
            cure = f"did you mean {near[0]!r}?" if near else f"the keys are {', '.join(allowed)}"
            raise InputError(f"unknown {what} key {reprlib.repr(key)}; {cure}")
