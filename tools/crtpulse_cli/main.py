"""The entry point: choose a command, import only that one, and turn errors into exit statuses."""

import argparse
import gc
import importlib
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from crtpulse_cli.terminal import plain, with_flags

COMMANDS = {
    "demo": "show the live page of a simulated room, with no hardware",
    "plan": "choose p, q and timing from your needs, and see what is guaranteed",
    "range": "work out how far a radio's power will reach",
    "simulate": "write a simulated recording with its truth",
    "replay": "identify the sources in recordings",
    "listen": "identify the sources on a live microphone, radio or stream",
    "transmit": "key a source on a speaker or a radio, or to a file",
    "devices": "list the sound cards",
    "info": "show what a recording holds and where each fact came from",
    "plot": "draw a recording and what was found in it",
    "watch": "show what receivers publish, as a live table or a web page",
    "locate": "find positions and tracks from receivers' events, or from a table of arrival times",
    "export": "write events as CSV or GeoJSON",
    "keys": "make CURVE keys for publishing across hosts",
    "sequence": "print one period of a source's schedule",
    "identify": "run the paper's Algorithm 1 on a text of 0, 1 and *",
    "analyse": "reproduce the paper's analyses",
    "grc": "open GNU Radio Companion with the blocks on its path",
}

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        # Lets "--offset -100k" through, which argparse would take for two flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"{self.prog}: {plain(message)}; see '{self.prog} --help'\n")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="crtpulse", description="Identify and track energy pulses keyed on CRT schedules.")
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if argv and argv[0] == name:
            module = importlib.import_module(f"crtpulse_cli.commands.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    if args.version:
        print(f"crtpulse {importlib.import_module('crtpulse').__version__}")
        parser.exit()
    if args.command is None:
        parser.print_help(sys.stderr)
        parser.exit(EXIT_BAD_INPUT)
    return args


def _run(args: argparse.Namespace) -> int:
    from crtpulse.errors import CrtpulseError, exit_status

    try:
        status: int | None = args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except (CrtpulseError, OSError) as error:
        print(f"crtpulse {args.command}: {plain(with_flags(_words(error)), lines=True)}", file=sys.stderr)
        return exit_status(error)
    except MemoryError:
        print(
            f"crtpulse {args.command}: out of memory; choose a smaller plan or less at once", file=sys.stderr
        )
        return EXIT_BAD_INPUT
    return status or 0


def _words(error: Exception) -> str:
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    return f"{error.filename}: {error.strerror}" if error.filename else error.strerror


def program() -> int:
    """Run ``main`` as the whole of a process."""
    # Numba's imports make a great many objects that last. Collecting among them takes a third of start-up.
    gc.set_threshold(200_000)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a half-written file is taken away
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # GNU Radio logs to standard output, which --json keeps for events.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    # The matrices here are small: BLAS threads only spin, and take the core that the receiver needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return _run(_parse(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more at exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
