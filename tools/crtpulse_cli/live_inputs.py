"""From what was typed after ``listen`` to an input that is checked but not yet open."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.io.live.driver_process import DriverInput
from crtpulse.io.live.live_input import LiveInput
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.facts import MAX_CHANNELS
from crtpulse.io.sound.cards import SOUND_JOBS, CardAddress
from crtpulse.plan import Plan
from crtpulse_cli.tuning import sound_rate_from, tuning_from
from gr_crtpulse.radio.address import EXAMPLES, RADIO_JOBS, RadioAddress


@dataclass(frozen=True)
class Choice:
    """An input's rate and type of sample as far as they are known before it opens, and the way to open it.

    With ``tells_channels``, the number of channels is known only once it is open.
    """

    sample_rate: float
    datatype: Datatype
    open: Callable[[], LiveInput]
    tells_channels: bool = False


def choose_input(args: argparse.Namespace, plan: Plan) -> Choice:
    """Check ``args.input`` and the flags that go with its kind."""
    scheme = args.input.partition(":")[0].lower()
    if args.channels is not None and not 1 <= args.channels <= MAX_CHANNELS:
        raise InputError(
            f"--channels must be 1 to {MAX_CHANNELS}; give the card's, or the sink's vector length"
        )
    if scheme in ("tcp", "ipc"):
        return _stream(args)
    if card := CardAddress.parse(args.input):
        return _sound_card(args, card, plan)
    if args.channels is not None:
        raise InputError("--channels is for sound cards and ZeroMQ streams of vectors; leave it out")
    if scheme == "rtl_tcp":
        return _rtl_tcp(args, plan)
    if address := RadioAddress.parse(args.input):
        return _radio(args, address, plan)
    if Path(args.input).is_file():
        raise InputError(f"{args.input} is a file; use 'crtpulse replay', with --realtime to pace it")
    raise InputError(
        f"cannot tell what {args.input!r} is; name a microphone (audio), a radio ({EXAMPLES}), a server like "
        "rtl_tcp://127.0.0.1:1234, or a ZMQ PUB Sink like tcp://127.0.0.1:5000"
    )


def _stream(args: argparse.Namespace) -> Choice:
    from crtpulse.io.live.sample_stream import SampleStreamInput

    positive_number("--timeout", args.timeout)
    if args.rate is None:
        raise InputError("a ZeroMQ stream does not say its sample rate; give it, like --rate 1M")
    if args.gain is not None or args.antenna or args.ppm:
        raise InputError("a ZeroMQ stream cannot be tuned; set --gain, --antenna and --ppm in its flowgraph")
    datatype = Datatype.parse(args.format or "cf32")
    return Choice(
        args.rate,
        datatype,
        lambda: SampleStreamInput(
            args.input, args.rate, datatype, host_utc=args.host_utc, channels=args.channels
        ),
    )


def _rtl_tcp(args: argparse.Namespace, plan: Plan) -> Choice:
    from crtpulse.io.live.rtl_tcp import RtlTcpInput

    _refuse_format(args)
    tuning = tuning_from(args, plan)
    return Choice(
        tuning.sample_rate,
        Datatype.parse("cu8"),
        lambda: RtlTcpInput(args.input, tuning, host_utc=args.host_utc, stall_s=args.timeout),
    )


def _radio(args: argparse.Namespace, address: RadioAddress, plan: Plan) -> Choice:
    _refuse_format(args)
    tuning = tuning_from(args, plan)
    return Choice(
        tuning.sample_rate,
        Datatype.parse("cf32"),
        lambda: DriverInput(address.name, RADIO_JOBS, address, tuning, args.host_utc),
    )


def _sound_card(args: argparse.Namespace, address: CardAddress, plan: Plan) -> Choice:
    _refuse_format(args)
    rate = sound_rate_from(args, plan)
    return Choice(
        rate,
        Datatype.parse("rf32"),
        lambda: DriverInput(address.name, SOUND_JOBS, address, rate, plan, args.channels, args.host_utc),
        tells_channels=True,
    )


def _refuse_format(args: argparse.Namespace) -> None:
    if args.format:
        raise InputError("--format is for ZeroMQ streams, and a device has its own; leave it out")
