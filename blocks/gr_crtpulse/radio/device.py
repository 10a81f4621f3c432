"""Opening and tuning a gr-soapy or gr-uhd block."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from crtpulse.errors import InputError, LinkError
from crtpulse.io.live.tuning import Tuning
from crtpulse.units import format_quantity
from gr_crtpulse.imports import load
from gr_crtpulse.radio.address import RadioAddress

Range = tuple[float, float]

# A driver rounds to the rates that it can make. Further off, it has clamped a rate that it cannot.
_RATE_TOLERANCE = 0.05


class _Device(ABC):
    """Channel 0 of a radio, with the two modules' differences hidden."""

    block: Any

    @abstractmethod
    def rates(self) -> list[Range]: ...

    @abstractmethod
    def frequencies(self) -> list[Range]: ...

    @abstractmethod
    def gains(self) -> Range: ...

    @abstractmethod
    def antennas(self) -> list[str]: ...

    @abstractmethod
    def tune(self, tuning: Tuning) -> Tuning: ...


class _Soapy(_Device):
    def __init__(self, arguments: str, transmit: bool) -> None:
        soapy = load("soapy")
        self.block = (soapy.sink if transmit else soapy.source)(arguments, "fc32", 1, "", "", [""], [""])
        if transmit:
            # A sink whose radio has gone retries at once, and would print a warning each time.
            self.block.set_log_level("error")

    def rates(self) -> list[Range]:
        return [(span.minimum(), span.maximum()) for span in self.block.get_sample_rate_range(0)]

    def frequencies(self) -> list[Range]:
        return [(span.minimum(), span.maximum()) for span in self.block.get_frequency_range(0)]

    def gains(self) -> Range:
        span = self.block.get_gain_range(0)
        return span.minimum(), span.maximum()

    def antennas(self) -> list[str]:
        return list(self.block.list_antennas(0))

    def tune(self, tuning: Tuning) -> Tuning:
        block = self.block
        if tuning.ppm:
            if not block.has_frequency_correction(0):
                raise _no_correction()
            block.set_frequency_correction(0, tuning.ppm)
        block.set_sample_rate(0, tuning.sample_rate)
        block.set_frequency(0, tuning.frequency_hz)
        if tuning.antenna:
            block.set_antenna(0, tuning.antenna)
        if block.has_gain_mode(0):
            # Automatic gain would follow the pulses.
            block.set_gain_mode(0, False)
        block.set_gain(0, tuning.gain_db)
        frequency_hz = block.get_frequency(0) or tuning.frequency_hz
        rate = block.get_sample_rate(0) or tuning.sample_rate
        return Tuning(frequency_hz, rate, block.get_gain(0), block.get_antenna(0), tuning.ppm)


class _Uhd(_Device):
    """Written from UHD's manual and gr-uhd's bindings. It has never met a USRP."""

    def __init__(self, arguments: str, transmit: bool) -> None:
        uhd = load("uhd")
        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        self.block = (uhd.usrp_sink if transmit else uhd.usrp_source)(arguments, stream)

    def rates(self) -> list[Range]:
        # A B200 lists the rates of its present master clock, but changes that clock to suit.
        return []

    def frequencies(self) -> list[Range]:
        span = self.block.get_freq_range(0)
        return [(span.start(), span.stop())]

    def gains(self) -> Range:
        span = self.block.get_gain_range(0)
        return span.start(), span.stop()

    def antennas(self) -> list[str]:
        return list(self.block.get_antennas(0))

    def tune(self, tuning: Tuning) -> Tuning:
        if tuning.ppm:
            raise _no_correction()
        block = self.block
        block.set_samp_rate(tuning.sample_rate)
        block.set_center_freq(tuning.frequency_hz, 0)
        if tuning.antenna:
            block.set_antenna(tuning.antenna, 0)
        block.set_gain(tuning.gain_db, 0)
        return Tuning(
            block.get_center_freq(0), block.get_samp_rate(), block.get_gain(0), block.get_antenna(0)
        )


def open_radio(address: RadioAddress, tuning: Tuning, *, transmit: bool) -> tuple[Any, Tuning]:
    """Return a radio's source or sink block, tuned but not yet streaming, and the settings that it took."""
    try:
        device = (_Uhd if address.module == "uhd" else _Soapy)(address.arguments, transmit)
        took = device.tune(_checked(device, address.name, tuning, transmit))
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        if "number of channels" in str(error):
            job = "transmit" if transmit else "receive"
            raise InputError(f"{address.name} cannot {job}; choose a radio that can") from None
        finder = "uhd_find_devices" if address.module == "uhd" else "SoapySDRUtil --find"
        raise LinkError(
            f"cannot open {address.name}: {' '.join(str(error).split())}; check that it is plugged in, that "
            f"no other program has it, and that '{finder}' lists it (if not, install its driver)"
        ) from None
    if not math.isclose(took.sample_rate, tuning.sample_rate, rel_tol=_RATE_TOLERANCE):
        raise InputError(
            f"{address.name} cannot run at {_rate(tuning.sample_rate)} and offers {_rate(took.sample_rate)}; "
            "change --rate"
        )
    return device.block, took


def _checked(device: _Device, name: str, tuning: Tuning, transmit: bool) -> Tuning:
    # Drivers clamp or ignore what is out of range, which would put a transmitter on another frequency.
    _within(
        name, "--frequency", tuning.frequency_hz, device.frequencies(), lambda x: format_quantity(x, "Hz")
    )
    _within(name, "--rate", tuning.sample_rate, device.rates(), _rate)
    low_db, high_db = device.gains()
    gain_db = tuning.gain_db
    if gain_db is None:
        gain_db = low_db if transmit else (low_db + high_db) / 2
    _within(name, "--gain", gain_db, [(low_db, high_db)], "{:g} dB".format)
    if tuning.antenna and tuning.antenna not in (antennas := device.antennas()):
        raise InputError(
            f"{name} has no antenna {tuning.antenna!r}; it has {', '.join(antennas) or 'one only'}"
        )
    return Tuning(tuning.frequency_hz, tuning.sample_rate, gain_db, tuning.antenna, tuning.ppm)


def _within(
    name: str, flag: str, value: float, ranges: Sequence[Range], text: Callable[[float], str]
) -> None:
    if ranges and not any(low <= value <= high for low, high in ranges):
        choices = ", ".join(
            text(low) if low == high else f"{text(low)} to {text(high)}" for low, high in ranges
        )
        raise InputError(f"{name} cannot take {flag} {text(value)}; choose from {choices}")


def _rate(sample_rate: float) -> str:
    return format_quantity(sample_rate, "S/s")


def _no_correction() -> InputError:
    return InputError("this radio's driver cannot correct its crystal; leave out --ppm and shift --frequency")
