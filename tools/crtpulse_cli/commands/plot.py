"""``crtpulse plot``: draw a recording and what was found in it."""

import argparse
import math
from pathlib import Path

from crtpulse.errors import InputError
from crtpulse.io.recordings.opening import recording_name
from crtpulse.plan import Plan
from crtpulse.units import format_quantity
from crtpulse_cli import figures
from crtpulse_cli.clues import clues_of
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.hints import print_causes
from crtpulse_cli.options import add_plan_flags, seconds, whole_plan_from
from crtpulse_cli.plotting.channel import ChannelPicture
from crtpulse_cli.plotting.overview import Overview
from crtpulse_cli.plotting.picture import draw
from crtpulse_cli.plotting.search import SearchLog, draw_search
from crtpulse_cli.reading import FILE_HELP, SampleBar, add_recording_flags, recording_from
from crtpulse_cli.receiving import add_integrate_flag, add_method_flags, receive, receiver_from
from crtpulse_cli.replaying.job import plan_for
from crtpulse_cli.terminal import plain

_CLOSE_UP_SLOTS = 80
_CLOSE_UP_PULSES = 160
_MAX_CLOSE_UP_SLOTS = 5000


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument("file", type=Path, metavar="FILE", help=FILE_HELP)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f"the picture ({', '.join(figures.FORMATS)}; default: NAME.png in this folder)",
    )
    parser.add_argument("--force", action="store_true", help="replace the picture if it exists")
    parser.add_argument(
        "--at", type=seconds, metavar="TIME", help="where the close-up begins (default: where most are on)"
    )
    parser.add_argument(
        "--span",
        type=seconds,
        metavar="TIME",
        help=f"the close-up's length (default: up to {_CLOSE_UP_SLOTS} slots)",
    )
    other = parser.add_argument_group("other pictures").add_mutually_exclusive_group()
    other.add_argument("--search", action="store_true", help="the receiver's search and its decisions")
    other.add_argument("--response", type=int, metavar="SOURCE", help="a source's channel response, at --at")
    other.add_argument(
        "--doppler", type=int, metavar="SOURCE", help="its delay-Doppler map, with --integrate"
    )
    add_recording_flags(parser)
    add_plan_flags(parser)
    add_integrate_flag(add_method_flags(parser))
    parser.set_defaults(name=None, pulses=True, remove_clutter=False, trace=None)


def run(args: argparse.Namespace) -> None:
    """Write the picture. After Ctrl-C it shows what had been read."""
    recording = recording_from(args, args.file, given := whole_plan_from(args))
    plan, rate, name = plan_for(recording, args, given), recording.sample_rate, recording_name(args.file)
    output = args.output or Path(f"{name}.png")
    figures.check_path(args, output, recording.layout.path)
    span_s = args.span
    if span_s is None:
        # Short pulses need a closer look, but each source should still pulse a few times in it.
        span_s = min(
            _CLOSE_UP_SLOTS * plan.slot_s, max(_CLOSE_UP_PULSES * plan.pulse_s, 4 * plan.p * plan.slot_s)
        )
    if not plan.slot_s <= span_s <= _MAX_CLOSE_UP_SLOTS * plan.slot_s:
        raise InputError(
            f"--span must be from {format_quantity(plan.slot_s, 's')} to "
            f"{format_quantity(_MAX_CLOSE_UP_SLOTS * plan.slot_s, 's')}, in which pulses can be told apart"
        )
    if args.at is not None and not 0 <= args.at < (recording.duration_s or math.inf):
        raise InputError(f"--at {args.at:g} s is outside the recording; 'crtpulse info' gives its length")
    search, channel = SearchLog(), _channel_picture(args, plan)
    overview = Overview(plan, rate, recording.real, args.at, span_s)
    settings = {"trace": search.add} if args.search else {"tap": channel.add} if channel else {}
    receiver = receiver_from(args, plan, rate, recording.real, [name], recording.frequency_hz, **settings)
    with CtrlC() as ctrl_c:
        with SampleBar(name, recording.sample_count) as bar:
            receive(
                receiver, overview.watch(bar.count(ctrl_c.guard(recording.chunks()))), overview.add_events
            )
        title = (
            f"{name}: p={plan.p}, q={plan.q}, {format_quantity(plan.slot_s, 's')} slots, "
            f"{format_quantity(rate, 'S/s')}"
        )
        if channel:
            figure = channel.draw(title)
        else:
            figure = draw_search(search, overview.log.end_s, title) if args.search else draw(overview, title)
        figures.save(figure, output)
        print(f"wrote {plain(str(output))}")
        if not overview.log.count:
            print_causes(plan, args.method, overview.evidence, clues_of(recording))


def _channel_picture(args: argparse.Namespace, plan: Plan) -> ChannelPicture | None:
    """Return what ``--response`` or ``--doppler`` asks for."""
    if (source := args.doppler if args.response is None else args.response) is None:
        return None
    plan.pulse_times_s(source)  # refuses a source that the plan does not have
    if args.method != "soft":
        raise InputError("the exact method keeps no phase, and so has no response; leave out --method")
    if args.integrate is None and args.response is None:
        raise InputError("a delay-Doppler map needs a dwell; give one, like --integrate 100ms")
    return ChannelPicture(plan, source, args.at, doppler=args.response is None)
