"""Starter plans for the usual experiments."""

from typing import NamedTuple

from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.units import SPEED_OF_LIGHT_MPS


class Preset(NamedTuple):
    """A plan, with the receiver and the medium that it was made for."""

    plan: Plan
    purpose: str
    sample_rate: float
    real: bool = False
    speed_mps: float = SPEED_OF_LIGHT_MPS


#: A preset is flashed into transmitters, so a released one never changes.
PRESETS = {
    # Under the 20 kHz at which phones and 44.1 kHz cards cut off. The tolerances are for a walk of 1.7 m/s.
    # A slot is no whole number of half cycles, so the tone's image averages out over the pulses.
    "sound": Preset(
        Plan(5, 51, 2e-3, 250e-6, offset_hz=18.1e3, tolerance_hz=100, clock_tolerance_ppm=5000),
        "a speaker and a microphone",
        48e3,
        real=True,
        speed_mps=343.0,
    ),
    # Clear of both radios' spikes at 0 Hz. 30 kHz is 70 ppm at 434 MHz.
    "sdr": Preset(Plan(7, 99, 100e-6, offset_hz=250e3, tolerance_hz=30e3), "two SDRs", 2e6),
    # Modules rise slowly, start up to 120 kHz off and drift by 30 kHz. An RC clock is up to 2% off.
    "module": Preset(
        Plan(5, 51, 1.2e-3, 480e-6, tolerance_hz=150e3, clock_tolerance_ppm=20_000),
        "a microcontroller with an OOK module",
        2e6,
    ),
    # The sweep and the tolerance fill the 1.74 MHz of the 433 MHz band. A spike at 0 Hz takes little.
    "sdr-ranging": Preset(
        Plan(7, 99, 100e-6, tolerance_hz=30e3, sweep_hz=1.6e6, signs=True), "placing radio tags", 2.4e6
    ),
    # It has less power than "sound" under any frequency, aliases and all. The tolerances are for 2 m/s.
    # At this tone the pulses' mirror images cancel over a few dwells, at 44.1 kHz and at 48 kHz.
    "sound-ranging": Preset(
        Plan(5, 51, 2.5e-3, 290e-6, 19.12e3, 120, clock_tolerance_ppm=6000, sweep_hz=2.5e3, signs=True),
        "following sources that move in a room",
        48e3,
        real=True,
        speed_mps=343.0,
    ),
}


def preset_plan(name: str) -> Plan:
    """Return a starter plan by its name.

    ``"sound"`` is for a speaker and a microphone, ``"sdr"`` for two SDRs, and ``"module"`` for a
    microcontroller with an on-off keyed radio module. ``"sdr-ranging"`` and ``"sound-ranging"`` have coded
    pulses, for when the aim is a position.
    """
    if name not in PRESETS:
        raise InputError(f"there is no preset {name!r}; choose from {', '.join(PRESETS)}")
    return PRESETS[name].plan
