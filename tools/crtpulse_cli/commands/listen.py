"""``crtpulse listen``: identify the sources on a live microphone, radio or stream."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from crtpulse.arrays import Samples
from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.events import Event
from crtpulse.io.live.pace import check_pace, limit
from crtpulse.io.live.reconnecting import Reconnecting
from crtpulse.marks import Lost, Utc
from crtpulse_cli.clues import Clues, LatestSamples
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.live_inputs import choose_input
from crtpulse_cli.options import add_plan_flags, plan_from, seconds
from crtpulse_cli.publishing import add_publish_flags, publisher_from
from crtpulse_cli.reading import CHANNEL_HELP, channel
from crtpulse_cli.receiving import add_receiver_flags, begin_trace, receive, receiver_from, receiver_names
from crtpulse_cli.recorder import Recorder
from crtpulse_cli.report import Reports
from crtpulse_cli.terminal import note, warn
from crtpulse_cli.tuning import add_tuning_flags
from gr_crtpulse.radio.address import EXAMPLES


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "input",
        metavar="INPUT",
        help=f"a microphone (audio or audio:NAME), a radio ({EXAMPLES}), rtl_tcp://HOST:PORT, or a ZMQ PUB "
        "Sink at tcp://HOST:PORT",
    )
    parser.add_argument("--duration", type=seconds, metavar="TIME", help="stop after this much signal")
    parser.add_argument("--reconnect", action="store_true", help="when the input fails, try again for ever")
    parser.add_argument("--record", type=Path, metavar="NAME", help="save the samples as SigMF as they come")
    parser.add_argument(
        "--force", action="store_true", help="replace the recording or the trace if it exists"
    )
    parser.add_argument("--format", help="a ZeroMQ stream's samples: cf32 (default), cs16, cs8, cu8 or rf32")
    parser.add_argument(
        "--channels",
        type=int,
        metavar="N",
        help="how many a sound card should open, or a ZeroMQ stream's vector length",
    )
    parser.add_argument("--channel", type=channel, default=0, metavar="N|all", help=CHANNEL_HELP)
    parser.add_argument(
        "--no-host-utc",
        dest="host_utc",
        action="store_false",
        help="leave utc null when the radio has no time, and do not take this computer's",
    )
    add_tuning_flags(parser, "mid-range")
    add_plan_flags(parser)
    add_receiver_flags(parser)
    add_publish_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Receive until ``--duration``, Ctrl-C or a failure. The receiver is flushed in each case."""
    plan = plan_from(args)
    choice = choose_input(args, plan)
    if args.duration is not None:
        positive_number("--duration", args.duration)
    if not choice.tells_channels:
        _check_channel(args.channel, args.channels)
    ctrl_c = CtrlC()
    recorder = args.record and Recorder(args, choice.datatype, plan, ctrl_c)
    names = receiver_names(args, "rx", args.channels or 1)
    begin_trace(args)
    # Made first, so that a bad plan never opens a radio and the radio never waits for the receiver.
    receiver = receiver_from(args, plan, choice.sample_rate, choice.datatype.real, names, args.frequency)
    with ExitStack() as stack:
        publisher = stack.enter_context(publisher_from(args, live=True))
        live = Reconnecting(choice.open, note) if args.reconnect else choice.open()
        stack.push(live.__exit__)
        rate, tuning, channels, _ = live.opened
        _check_channel(args.channel, channels)
        frequency_hz = tuning.frequency_hz if tuning else args.frequency
        assumed, names = (choice.sample_rate, names), receiver_names(args, "rx", channels or 1)
        if (rate, names) != assumed:
            receiver = receiver_from(args, plan, rate, choice.datatype.real, names, frequency_hz)
        chunks = live.chunks(recorder.stopped if recorder else lambda: ctrl_c.pressed, args.timeout)
        chunks = check_pace(chunks, rate, warn)
        if args.duration is not None:
            chunks = limit(chunks, round(args.duration * rate))
        stack.enter_context(ctrl_c)
        if recorder:
            chunks = stack.enter_context(recorder).saving(chunks, live.opened, frequency_hz)
        note(f"listening to {live.name}: {live.opened}; Ctrl-C stops")
        latest = LatestSamples(plan.period_s * rate, all_channels=args.channel == "all")
        clues = Clues(rate, choice.datatype.real, latest.samples, frequency_hz, args.ppm or 0.0)
        report = stack.enter_context(Reports(names, plan, as_json=args.json, method=args.method, clues=clues))

        def deliver(events: list[Event]) -> None:
            if publisher:
                for event in events:
                    publisher.publish(event)
            report.show(events)

        chunks = (
            chunk if isinstance(chunk, Lost | Utc) else _chosen(chunk, args.channel, channels)
            for chunk in chunks
        )
        receive(receiver, latest.keeping(chunks, lambda: not report.proves_plan), deliver)


def _check_channel(wanted: int | str, channels: int | None) -> None:
    if isinstance(wanted, int) and not 0 <= wanted < (channels or 1):
        raise InputError(f"there is no channel {wanted}; the input has {channels or 1}, from 0")


def _chosen(samples: Samples, wanted: int | str, channels: int | None) -> Samples:
    """Return one channel, or all of them along the second axis."""
    frames = samples[:, None] if channels is None else samples
    return frames[:, wanted] if isinstance(wanted, int) else frames
