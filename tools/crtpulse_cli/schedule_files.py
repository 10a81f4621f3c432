"""The files that ``transmit`` writes for other transmitters, and what to do with each."""

import argparse
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path

from crtpulse.errors import InputError
from crtpulse.io.output import written_whole
from crtpulse.io.schedules.c_array import c_header
from crtpulse.io.schedules.loop_file import Loop
from crtpulse.io.schedules.sketch import arduino_sketch, module_doubts
from crtpulse.io.sound.sides import DEFAULT_SIDE
from crtpulse.plan import Plan
from crtpulse.units import format_quantity
from crtpulse_cli.options import check_outputs
from crtpulse_cli.terminal import warn
from crtpulse_cli.tuning import SOUND_CAUTION, speaker_rate_from, tuning_from

_HACKRF_RATES = 2e6, 20e6
_HACKRF_GAINS_DB = 0, 47
# Many players pause between repeats, which a receiver takes for lost samples.
_WAV_S = 60.0


def _write_hackrf_loop(args: argparse.Namespace, plan: Plan, path: Path) -> list[str]:
    tuning = tuning_from(args, plan)
    rate, gain_db = round(tuning.sample_rate), tuning.gain_db or 0
    if not _HACKRF_GAINS_DB[0] <= gain_db <= _HACKRF_GAINS_DB[1]:
        raise InputError(f"hackrf_transfer cannot take --gain {gain_db:g} dB; choose from 0 dB to 47 dB")
    loop = Loop(plan, args.source, rate, args.amplitude)
    if not _HACKRF_RATES[0] <= rate <= _HACKRF_RATES[1]:
        warn(f"a HackRF is made for 2 to 20 MS/s, and this loop is at {format_quantity(rate, 'S/s')}")
    _save(args, path, loop.blocks())
    command = ["hackrf_transfer", "-t", str(path), "-R"]
    command += f"-f {tuning.frequency_hz:.0f} -s {rate} -a 0 -x {gain_db:.0f}".split()
    return [
        f"Wrote {loop.periods} period{'s' * (loop.periods > 1)} of source {args.source} to {path}.",
        "Into a cable, or in a band where you are permitted to transmit, loop it with:",
        f"  {shlex.join(command)}",
    ]


def _write_wav(args: argparse.Namespace, plan: Plan, path: Path) -> list[str]:
    rate = round(speaker_rate_from(args, plan))
    least_s = args.periods * plan.period_s if args.periods else _WAV_S
    loop = Loop(plan, args.source, rate, args.amplitude, wav_s=least_s, side=args.side or DEFAULT_SIDE)
    _save(args, path, loop.blocks())
    return [
        f"Wrote {loop.periods} period{'s' * (loop.periods > 1)} of source {args.source} to {path}: "
        f"{loop.sample_count / rate:.3g} s of pulses at {format_quantity(plan.offset_hz, 'Hz')}.",
        "Play it on repeat. Copy it as a file, since messaging apps compress the pulses away.",
        SOUND_CAUTION,
    ]


def _write_sketch(args: argparse.Namespace, plan: Plan, path: Path) -> list[str]:
    _save(args, path, [arduino_sketch(plan, args.source).encode()])
    if doubts := module_doubts(plan):
        warn(f"this plan may not be heard, since {', and '.join(doubts)}; --preset module allows for that")
    return [
        f"Wrote a sketch for source {args.source} to {path}. Upload it with the Arduino IDE.",
        "Wire the module's VCC to 5V, GND to GND and DATA to pin 9 (4 on an ESP32 or ESP8266).",
        "It transmits whenever it has power, so check that the band permits that: see 'crtpulse plan'.",
    ]


def _write_header(args: argparse.Namespace, plan: Plan, path: Path) -> list[str]:
    _save(args, path, [c_header(plan, args.source).encode()])
    return [f"Wrote source {args.source}'s {plan.q} pulses to {path}."]


#: By the name's ending. Each writes the file and returns what to tell the user.
WRITERS: dict[str, Callable[[argparse.Namespace, Plan, Path], list[str]]] = {
    ".cs8": _write_hackrf_loop,
    ".wav": _write_wav,
    ".ino": _write_sketch,
    ".h": _write_header,
}


def _save(args: argparse.Namespace, path: Path, blocks: Iterable[bytes]) -> None:
    check_outputs(args, path)
    with written_whole(path) as (draft,), draft.open("wb") as file:
        file.writelines(blocks)
