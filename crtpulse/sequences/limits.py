"""What keeps an analysis within its conditions and within a person's patience."""

from collections.abc import Callable

from crtpulse.checks import whole_number
from crtpulse.errors import InputError
from crtpulse.sequences.crt import MAX_PERIOD_SLOTS, check_parameters

#: Work is refused when a rough estimate puts it above this. The estimate is the same on every machine.
MAX_WORK_S = 600

#: Called now and then with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], object]


def unreported(done: float) -> None:
    """The ``Progress`` of a caller who wants none."""


def at_least(name: str, value: object, least: int) -> int:
    """Return ``value`` as an int that is not below ``least``."""
    number = whole_number(name, value)
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}")
    return number


def weight_near_multiple(p: int, k: int, excess: int) -> int:
    """Return q = k*p + excess, once p and k are known to give CRT sequences."""
    q = at_least("p", p, 2) * at_least("k", k, 1) + excess
    if p * q > MAX_PERIOD_SLOTS:
        raise InputError(
            f"a period of about k*p^2 slots may be at most {MAX_PERIOD_SLOTS:,}; choose a smaller p or k"
        )
    check_parameters(p, q)
    return q


def check_users(users: int, most: int, p: int) -> None:
    """Refuse more users than there are sequences."""
    if at_least("users", users, 1) > most:
        raise InputError(
            f"p = {p} gives sequences for at most {most} users, not {users}; use fewer users or a larger p"
        )


def check_repeats(name: str, count: int, each_s: float) -> None:
    """Refuse ``count`` repeats of a step that takes about ``each_s``, and say how many would do."""
    most = int(MAX_WORK_S / each_s)
    if at_least(name, count, 1) > most:
        fewer = f"at most {most:,} {name}, or " if most else ""
        raise InputError(
            f"too large to compute in about {MAX_WORK_S // 60} minutes; "
            f"use {fewer}fewer users or shorter sequences"
        )
