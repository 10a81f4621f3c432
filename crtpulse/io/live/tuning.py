"""How a radio is set."""

from dataclasses import dataclass

from crtpulse.checks import finite_number, positive_number
from crtpulse.errors import InputError
from crtpulse.units import format_quantity

#: Within the range of an RTL-SDR, a HackRF, a LimeSDR, a Pluto and a USRP.
DEFAULT_SAMPLE_RATE = 2e6
# Under this, the number was surely meant in megahertz.
_LOWEST_HZ = 10e3


@dataclass(frozen=True)
class Tuning:
    """The settings asked of a radio, or those that it took.

    Attributes:
        frequency_hz: The centre of the band. A plan's carrier is ``offset_hz`` from it.
        sample_rate: Samples a second.
        gain_db: None is the middle of the range for receiving, and the least for transmitting.
        antenna: The driver's name for a port. None keeps the driver's choice.
        ppm: How fast the radio's crystal runs, for its driver to correct. None leaves it as it is.
        any_rate: Nobody chose the sample rate, so the next that the radio has will do.
    """

    frequency_hz: float
    sample_rate: float = DEFAULT_SAMPLE_RATE
    gain_db: float | None = None
    antenna: str | None = None
    ppm: float | None = None
    any_rate: bool = False

    def __post_init__(self) -> None:
        if positive_number("the frequency", self.frequency_hz) < _LOWEST_HZ:
            raise InputError(
                f"the frequency is in hertz, and {self.frequency_hz:.10g} Hz is too low for a radio; "
                f"did you mean {self.frequency_hz:.10g}M?"
            )
        positive_number("the sample rate", self.sample_rate)
        finite_number("the gain", self.gain_db or 0.0)
        finite_number("ppm", self.ppm or 0.0)

    def __str__(self) -> str:
        parts = [f"{self.frequency_hz / 1e6:.10g} MHz", format_quantity(self.sample_rate, "S/s")]
        if self.gain_db is not None:
            parts.append(f"gain {self.gain_db:g} dB")
        if self.antenna:
            parts.append(f"antenna {self.antenna}")
        return ", ".join(parts)
