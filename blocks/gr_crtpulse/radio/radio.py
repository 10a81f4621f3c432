"""Opening and tuning a radio, and refusing what it cannot do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from crtpulse.errors import InputError, LinkError
from crtpulse.io.live.tuning import Tuning
from crtpulse.units import format_quantity
from gr_crtpulse.radio.address import RadioAddress
from gr_crtpulse.radio.device import Range, Soapy, Uhd, at_least

# A driver rounds to the rates that it can make. Further off, it has clamped a rate that it cannot.
_RATE_TOLERANCE = 0.05
# It rounds a frequency too, and may add its crystal's correction to it.
_TUNING_STEP_HZ, _TUNING_TOLERANCE = 1e3, 200e-6
# A Python block is slow unless the block before it has a large buffer.
BUFFER_SAMPLES = 1 << 18

_rate = partial(format_quantity, unit="S/s")
_hertz = partial(format_quantity, unit="Hz")


class Radio:
    """A radio that is tuned but not yet streaming.

    Drivers clamp or ignore a setting that is out of range, which would put a transmitter on another
    frequency. So each is checked first, and the rate and the frequency are read back.

    Attributes:
        block: Its GNU Radio source or sink.
        tuning: The settings that it took.
    """

    def __init__(self, address: RadioAddress, tuning: Tuning, *, transmit: bool) -> None:
        self._address, self._transmit, self.tuning = address, transmit, tuning
        try:
            self._device = (
                Uhd(address.arguments, transmit)
                if address.module == "uhd"
                else Soapy(address.arguments, address.driver, transmit)
            )
            self._set_rate(tuning.sample_rate)
            self.set_frequency(tuning.frequency_hz)
            self._set_antenna(tuning.antenna)
            self.set_gain(tuning.gain_db)
        except InputError:
            raise
        except (RuntimeError, ValueError, LookupError) as error:
            raise self._failure(error) from None
        self.block = self._device.block
        if transmit:
            self.block.set_output_multiple(address.driver.write_samples)
        else:
            self.block.set_log_level("warn")
            self.block.set_min_output_buffer(BUFFER_SAMPLES)

    def set_frequency(self, frequency_hz: float) -> None:
        """Tune it, and keep the correction of its crystal."""
        self._check("`frequency_hz`", frequency_hz, self._device.frequencies(), _hertz)
        took_hz = self._device.set_frequency(frequency_hz, self.tuning.ppm)
        self.tuning = replace(self.tuning, frequency_hz=took_hz)
        if not math.isclose(took_hz, frequency_hz, rel_tol=_TUNING_TOLERANCE, abs_tol=_TUNING_STEP_HZ):
            raise InputError(
                f"{self._address.name} did not tune to {_hertz(frequency_hz)}, and is at {_hertz(took_hz)}; "
                "its range is less than its driver claims, so change `frequency_hz`"
            )

    def set_gain(self, gain_db: float | None) -> None:
        """Set the gain. None is the least to transmit, and the middle with no amplifier to receive."""
        low_db, high_db = self._device.gains()
        if gain_db is None:
            amplifier = self._address.driver.amplifier
            plain_db = high_db - (amplifier.most_db if amplifier else 0)
            gain_db = low_db if self._transmit else (low_db + plain_db) / 2
        self._check("`gain_db`", gain_db, [(low_db, high_db)], "{:g} dB".format)
        self.tuning = replace(self.tuning, gain_db=self._device.set_gain(gain_db))

    def _set_rate(self, sample_rate: float) -> None:
        rates = self._device.rates()
        if self.tuning.any_rate:
            sample_rate = at_least(sample_rate, rates)
        self._check("`sample_rate`", sample_rate, rates, _rate)
        took = self._device.set_rate(sample_rate)
        if not math.isclose(took, sample_rate, rel_tol=_RATE_TOLERANCE) and not self.tuning.any_rate:
            raise InputError(
                f"{self._address.name} cannot run at {_rate(sample_rate)} and offers {_rate(took)}; "
                "change `sample_rate`"
            )
        self.tuning = replace(self.tuning, sample_rate=took)

    def _set_antenna(self, name: str | None) -> None:
        if name and name not in (antennas := self._device.antennas()):
            raise InputError(
                f"{self._address.name} has no antenna {name!r}; it has {', '.join(antennas) or 'one only'}"
            )
        self.tuning = replace(self.tuning, antenna=self._device.set_antenna(name))

    def _check(self, flag: str, value: float, ranges: Sequence[Range], text: Callable[[float], str]) -> None:
        if ranges and not any(low <= value <= high for low, high in ranges):
            choices = ", ".join(
                text(low) if low == high else f"{text(low)} to {text(high)}" for low, high in ranges
            )
            raise InputError(f"{self._address.name} cannot take {flag} {text(value)}; choose from {choices}")

    def _failure(self, error: Exception) -> InputError | LinkError:
        name = self._address.name
        if "number of channels" in str(error):
            return InputError(
                f"{name} cannot {'transmit' if self._transmit else 'receive'}; choose a radio that can"
            )
        finder = "uhd_find_devices" if self._address.module == "uhd" else "SoapySDRUtil --find"
        return LinkError(
            f"cannot open {name}: {' '.join(str(error).split())}; check that it is plugged in, that "
            f"no other program has it, and that '{finder}' lists it (if not, install its driver)"
        )
