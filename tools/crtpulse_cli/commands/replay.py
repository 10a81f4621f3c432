"""``crtpulse replay``: identify the sources in recordings."""

import argparse
from pathlib import Path

from crtpulse.errors import InputError
from crtpulse_cli.options import add_plan_flags
from crtpulse_cli.publishing import add_publish_flags, publisher_from
from crtpulse_cli.reading import FILE_HELP, add_recording_flags
from crtpulse_cli.receiving import add_receiver_flags
from crtpulse_cli.replaying.batch import Batch
from crtpulse_cli.workers import add_worker_flags


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help=FILE_HELP)
    parser.add_argument(
        "--realtime", action="store_true", help="go at the pace of the signal, all files at once"
    )
    parser.add_argument("--gnuradio", action="store_true", help="run through the GNU Radio blocks")
    parser.add_argument("--annotate", action="store_true", help="write the runs to NAME.crtpulse.sigmf-meta")
    parser.add_argument(
        "--force", action="store_true", help="replace earlier annotations, or an earlier trace"
    )
    add_recording_flags(parser, all_channels=True)
    add_plan_flags(parser)
    add_receiver_flags(parser)
    add_publish_flags(parser)
    add_worker_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Replay the files. One that fails is reported, and the others go on."""
    if args.realtime and args.cluster:
        raise InputError("--realtime runs on this machine; leave out --cluster")
    if args.channel == "all" and args.gnuradio:
        raise InputError("a receiver block takes one channel; leave out --gnuradio, or give one --channel")
    batch = Batch(args)
    if batch.files:
        with publisher_from(args, live=args.realtime and not args.wait_for) as publisher:
            batch.replay(publisher)
    batch.finish()
