"""Quantities as people write them: ``100us``, ``2.4M``, ``433.92 MHz``."""

import math
import re
import reprlib
from decimal import Decimal

from crtpulse.errors import InputError

SPEED_OF_LIGHT_MPS = 299_792_458.0

_EXPONENTS = {"n": -9, "u": -6, "\N{MICRO SIGN}": -6, "\N{GREEK SMALL LETTER MU}": -6, "m": -3, "": 0}
_EXPONENTS |= {"k": 3, "K": 3, "M": 6, "G": 9}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)")
_MAX_LETTERS = 100


def _parse(text: str, units: tuple[str, ...], exponents: dict[str, int], example: str) -> float:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if len(text) <= _MAX_LETTERS and (match := _QUANTITY.fullmatch(text)):
        number, suffix = match.groups()
        prefix = next((suffix[: -len(unit)] for unit in units if suffix.lower().endswith(unit)), suffix)
        if prefix in exponents and math.isfinite(value := float(Decimal(number).scaleb(exponents[prefix]))):
            return value
    raise InputError(f"cannot read {reprlib.repr(text)}; write it like {example}")


def parse_seconds(text: str) -> float:
    """Read a duration such as ``100us``, ``1.5 ms`` or ``2``."""
    exponents = {prefix: exponent for prefix, exponent in _EXPONENTS.items() if exponent <= 0}
    return _parse(text, ("s",), exponents, "100us, 1.5ms or 2s")


def parse_hertz(text: str) -> float:
    """Read a frequency or sample rate such as ``2.4M``, ``250ksps`` or ``433.92 MHz``."""
    # Nobody tunes in millihertz, so a small m is a slip for mega.
    exponents = {"": 0, "k": 3, "K": 3, "m": 6, "M": 6, "g": 9, "G": 9}
    return _parse(text, ("hz", "sps", "s/s"), exponents, "250k, 2.4M or 433.92MHz")


def parse_watts(text: str) -> float:
    """Read a power such as ``10mW``, ``2 W`` or ``14dBm``."""
    if text.strip().lower().endswith("dbm"):
        return 10 ** (min(_parse(text, ("dbm",), {"": 0}, "14dBm"), 300.0) / 10 - 3)
    return _parse(text, ("w",), _EXPONENTS, "10mW, 2W or 14dBm")


def format_quantity(value: float, unit: str) -> str:
    """Write a value with an SI prefix: ``format_quantity(1e-4, "s")`` is ``100 us``."""
    prefixes = [("G", 1e9), ("M", 1e6), ("k", 1e3)] if unit != "s" else []
    for prefix, scale in [*prefixes, ("", 1.0), ("m", 1e-3), ("u", 1e-6), ("n", 1e-9)]:
        if abs(value) >= scale * (1 - 1e-9):
            return f"{value / scale:.6g} {prefix}{unit}"
    return f"{value:.6g} {unit}"


def format_bytes(count: float) -> str:
    """Write a size that is only an estimate: ``8.7 GB``."""
    return format_quantity(float(f"{count:.2g}"), "B")


def decibels(ratio: float) -> float:
    """Return a ratio of powers in dB, to a hundredth."""
    return round(1000 * math.log10(max(float(ratio), 1e-300))) / 100
