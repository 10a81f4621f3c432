"""The plan: what transmitters and receivers agree on."""

import reprlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats
from crtpulse.checks import as_number, finite_number, known_keys, positive_number
from crtpulse.errors import InputError
from crtpulse.sequences.crt import check_parameters, pulse_slots
from crtpulse.units import format_quantity, parse_hertz, parse_seconds

MAX_SAMPLES_PER_SLOT = 10_000_000
MAX_SLOT_S = 3600.0
MAX_SOURCES = 1_000_000
CRYSTAL_PPM = 120.0
MAX_CLOCK_PPM = 30_000.0


@dataclass(frozen=True, init=False)
class Plan:
    """What transmitters and receivers must agree on: the schedules, the pulse and the carrier.

    Time is cut into slots, and p times q slots make a period. Each source pulses in q slots of every period,
    and which slots those are tells its number. Values that cannot work raise ``InputError``.

    Args:
        p: A prime. The sources are numbered 1 to p-1.
        q: Pulses a period. It must not be a multiple of p.
        slot_s: The length of a slot. A pulse's leading edge is at the start of its slot.
        pulse_s: The width of a pulse at half amplitude. Default: half a slot.
        offset_hz: The carrier, from the recording's centre; for real-valued samples, the tone.
        tolerance_hz: How far off a source's carrier may be. None: anywhere in the band.
        clock_tolerance_ppm: How far off a source's slot rate may be, from its clock or its motion.
        sweep_hz: Each pulse's carrier rises evenly through this span, centred on the offset.
        signs: Each pulse has a fixed sign, on a carrier that runs on from pulse to pulse.
    """

    p: int
    q: int
    slot_s: float
    pulse_s: float
    offset_hz: float
    tolerance_hz: float | None
    clock_tolerance_ppm: float
    sweep_hz: float
    signs: bool

    def __init__(
        self,
        p: int,
        q: int,
        slot_s: float,
        pulse_s: float | None = None,
        offset_hz: float = 0.0,
        tolerance_hz: float | None = None,
        clock_tolerance_ppm: float = CRYSTAL_PPM,
        sweep_hz: float = 0.0,
        signs: bool = False,
    ) -> None:
        check_parameters(p, q)
        slot_s = positive_number("slot_s", slot_s)
        pulse_s = slot_s / 2 if pulse_s is None else positive_number("pulse_s", pulse_s)
        if slot_s > MAX_SLOT_S:
            raise InputError(
                f"a slot of {slot_s:g} s is too long (over an hour); check its unit (100us is 100e-6)"
            )
        if pulse_s > slot_s:
            raise InputError(
                f"the pulse ({format_quantity(pulse_s, 's')}) is longer than its slot "
                f"({format_quantity(slot_s, 's')}); shorten pulse_s or lengthen slot_s"
            )
        if tolerance_hz is not None and (tolerance_hz := finite_number("tolerance_hz", tolerance_hz)) < 0:
            raise InputError("tolerance_hz cannot be negative; leave it out to allow any carrier in the band")
        if not 0 <= (ppm := finite_number("clock_tolerance_ppm", clock_tolerance_ppm)) <= MAX_CLOCK_PPM:
            raise InputError(
                f"clock_tolerance_ppm must be from 0 to {MAX_CLOCK_PPM:,.0f}, not {ppm:g}; 1% is 10,000"
            )
        if (sweep_hz := finite_number("sweep_hz", sweep_hz)) < 0:
            raise InputError("sweep_hz cannot be negative, since a pulse's carrier rises; give its span")
        if signs not in (True, False):
            raise InputError(f"signs must be true or false, not {reprlib.repr(signs)}")
        carrier = finite_number("offset_hz", offset_hz), tolerance_hz
        values = (int(p), int(q), slot_s, pulse_s, *carrier, ppm, sweep_hz, bool(signs))
        for field, value in zip(fields(self), values, strict=True):
            object.__setattr__(self, field.name, value)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Plan":
        """Make a plan from the keys of a plan file. Times and frequencies may be text, like ``"100us"``."""
        known_keys("plan", table, [field.name for field in fields(cls)])
        if missing := [key for key in ("p", "q", "slot_s") if key not in table]:
            raise InputError(f"the plan lacks {', '.join(missing)}; it needs p, q and slot_s")
        values = dict(table)
        for key, value in table.items():
            if not key.endswith(("_s", "_hz")):
                values[key] = as_number(value)
            elif isinstance(value, str):
                try:
                    values[key] = parse_seconds(value) if key.endswith("_s") else parse_hertz(value)
                except InputError as error:
                    raise InputError(f"{key}: {error}") from None
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of this plan's file. A tolerance or a coding that has its default is left out."""
        defaults = {"tolerance_hz": None, "clock_tolerance_ppm": CRYSTAL_PPM, "sweep_hz": 0, "signs": False}
        return {key: value for key, value in asdict(self).items() if value != defaults.get(key)}

    @property
    def sources(self) -> range:
        """The numbers that sources may have, 1 to p-1."""
        return range(1, self.p)

    @property
    def period_slots(self) -> int:
        """The length of a period in slots."""
        return self.p * self.q

    @property
    def period_s(self) -> float:
        """The length of a period in seconds."""
        return self.period_slots * self.slot_s

    @property
    def duty_cycle(self) -> float:
        """The share of the time that a source's carrier is on."""
        return self.pulse_s / self.slot_s / self.p

    @property
    def echo_resolution_s(self) -> float:
        """The least delay at which an echo stands apart from the direct pulse or from another echo."""
        return self.pulse_s / max(self.sweep_hz * self.pulse_s, 1.0)

    @property
    def reach_hz(self) -> float | None:
        """How far from the offset a source's carrier may get, or None if the plan has no tolerance."""
        return None if self.tolerance_hz is None else self.tolerance_hz + self.sweep_hz / 2

    @property
    def unambiguous_delay_s(self) -> float:
        """The longest echo delay that is reported. Pulses can be one slot apart, so longer ones alias."""
        return self.slot_s

    def pulse_times_s(self, source: int) -> Floats:
        """Return the leading edges of a source's q pulses, in seconds from the start of its period."""
        return pulse_slots(self.p, self.q, source) * self.slot_s

    def pulse_signs(self, source: int) -> Floats:
        """Return the sign of each of a source's q pulses, 1 or -1. Without ``signs`` all are 1."""
        return pulse.signs(source, self.q) if self.signs else np.ones(self.q)

    def check_sample_rate(self, sample_rate: float, *, real: bool = False) -> None:
        """Raise ``InputError`` if so many samples a second cannot carry this plan's pulses or its carrier.

        ``real`` says that the samples are real-valued, as sound is, and not complex.
        """
        rate = format_quantity(positive_number("the sample rate", sample_rate), "S/s")
        if self.pulse_s * sample_rate < 1 - 1e-9:
            raise InputError(
                f"the pulse ({format_quantity(self.pulse_s, 's')}) is shorter than a sample at {rate}; "
                "lengthen pulse_s or raise the sample rate"
            )
        if self.slot_s * sample_rate > MAX_SAMPLES_PER_SLOT:
            raise InputError(
                f"a slot of {format_quantity(self.slot_s, 's')} is over {MAX_SAMPLES_PER_SLOT:,} samples at "
                f"{rate}; check the slot's unit (100us is 100e-6) or lower the sample rate"
            )
        low, high = (0.0 if real else -sample_rate / 2), sample_rate / 2
        ends = sorted({self.offset_hz - self.sweep_hz / 2, self.offset_hz + self.sweep_hz / 2})
        if not low <= ends[0] <= ends[-1] < high:
            raise InputError(
                f"the carrier ({' to '.join(format_quantity(end, 'Hz') for end in ends)}) is outside the "
                f"band, which is {format_quantity(low, 'Hz')} to {format_quantity(high, 'Hz')} at {rate}; "
                f"change offset_hz{' or sweep_hz,' * bool(self.sweep_hz)} or raise the sample rate"
            )


def check_source_count(plan: Plan) -> None:
    """Refuse a plan with more sources than can be gone through one by one in a minute."""
    if plan.p - 1 > MAX_SOURCES:
        raise InputError(
            f"p = {plan.p:,} has too many sources to simulate or receive; choose a p under {MAX_SOURCES:,}"
        )
